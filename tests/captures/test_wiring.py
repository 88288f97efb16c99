import numpy as np
import pytest
from checked_reading import read_capture

from cbgen.base.arrays import pack, unpack
from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.reader import open_capture, plan_capture
from cbgen.captures.wiring import spelled_together
from cbgen.cli.main import main


def written(tmp_path, controls):
    signs = np.random.default_rng(controls).choice([-1.0, 1.0], (300, controls))
    pack(signs).tofile(tmp_path / "capture.bin")
    return tmp_path / "capture.bin", signs


@pytest.mark.parametrize("controls", [5, 8, 11, 32])
def test_the_options_apply_in_their_order_to_every_slice(tmp_path, controls):
    path, signs = written(tmp_path, controls)
    signs = signs[10:200, ::-1].copy()
    signs[:, [0, 1, 3]] = signs[:, [3, 0, 1]]
    signs[:, [0, controls - 1]] *= -1
    expected = signs[2:-1].copy()
    expected[:, 0], expected[:, 2] = signs[:-3, 0], signs[3:, 2]
    options = {"swap": ["1,2", "s1,s4"], "invert": f"1,s{controls}", "shift": ["1:2", "s3:-1"], "range": "10:200"}
    given = CaptureOptions(reverse_bits=True, **options)
    record = open_capture(plan_capture(path, controls, given), given)
    assert record.samples == range(12, 199)
    for span in (slice(None), slice(5, 50), slice(-7, None), slice(150, 999), slice(9, 3)):
        assert np.array_equal(record[span], pack(expected)[span])

    together = spelled_together(record.wiring.as_options())
    assert together.with_flags() == " ".join(option.as_flag() for option in record.wiring.as_options())
    named = {option.keyword: option.value for option in together.options}
    assert np.array_equal(read_capture(path, controls, range="10:200", **named), record[:])


@pytest.mark.parametrize(
    ("option", "text", "forms"),
    [
        ("invert", "1,2,3,4,5", [True, "all"]),
        ("invert", "3", [3, [3], "S3"]),
        ("swap", "4,5", [(4, 5), [(5, 4)], ("s4", "s5")]),
        ("shift", "3:-1", [(3, -1), {3: -1}, [("s3", -1)]]),
        ("range", "20:", [(20, None), range(20, 300), slice(20, None)]),
    ],
)
def test_python_forms(tmp_path, option, text, forms):
    path, signs = written(tmp_path, 5)
    expected = read_capture(path, 5, **{option: text})
    assert not np.array_equal(unpack(expected, 5), signs)
    for form in forms:
        assert np.array_equal(read_capture(path, 5, **{option: form}), expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("FILE --invert 6", "the controls are 1 to 5"),
        ("FILE --invert 2 --invert 2,3", "s2 twice"),
        ("--invert FILE", "write --invert all"),
        ("FILE --swap 1,2,3", "two controls"),
        ("FILE --swap 2,2", "twice"),
        ("FILE --shift 3", "a control and its ticks"),
        ("FILE --shift 3:0.5", "whole number"),
        ("FILE --shift 3:300", "leaves none"),
        ("FILE --range 5", "give A:B"),
        ("FILE --range 5:5", "no samples"),
        ("FILE --range 0:1,000", "300 samples"),
    ],
)
def test_refusals(tmp_path, capsys, arguments, message):
    path, _ = written(tmp_path, 5)
    given = [str(path) if word == "FILE" else word for word in arguments.split()]
    assert main(["estimate", *given, "--n", "5", "--osr", "32"]) == 2
    assert message in capsys.readouterr().err
