from dataclasses import fields
from pathlib import Path

import pytest
from checked_reading import read_capture, refused

from cbgen.captures import formats
from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.converter import Converter
from cbgen.captures.format_table import FORMAT_NAMES, FORMATS
from cbgen.captures.planning.choices import Choices
from cbgen.captures.planning.shape import choose_format

ROWS = b"0,1\n1,0\n"
DUMP = b"$timescale 1ns $end\n0\n1\n0\n1\n0\n1\n"


def test_each_module_has_its_row_and_each_row_real_options():
    assert sorted(path.stem for path in Path(formats.__file__).parent.glob("[!_]*.py")) == sorted(FORMAT_NAMES)
    for row in FORMATS:
        assert row.read.__module__ == f"{formats.__name__}.{row.name}"
        assert row.options <= {field.name for field in fields(CaptureOptions)}


@pytest.mark.parametrize(
    ("name", "head", "options", "expected"),
    [
        ("a.npy", b"MATLAB 5.0", {}, "mat"),
        ("a.vcd", b"\x93NUMPY", {}, "npy"),
        ("a.NPZ", b"PK\x03\x04", {}, "npy"),
        ("a.vcd", ROWS, {"word_bytes": 1}, "vcd"),
        ("a.csv", ROWS, {"header_bytes": 0}, "packed"),
        ("a.txt", DUMP, {}, "vcd"),
        ("a.bin", ROWS, {}, "text"),
        ("a.bin", b"# 0 1\n# 1 0\n\x01\x02", {}, "packed"),
    ],
)
def test_the_surer_sign_of_a_format_wins(name, head, options, expected):
    assert choose_format(Path(name), head, Choices(Converter(2), CaptureOptions(**options))).name == expected


def test_an_unknown_format_is_refused_with_the_known_ones(tmp_path):
    with refused(f"--capture-format is 'mp3'; use one of {', '.join(FORMAT_NAMES)}"):
        read_capture(tmp_path / "a.bin", 2, capture_format="mp3")
