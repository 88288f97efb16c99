"""Cores for an FPGA under a tool that ignores `initial`. Icarus then starts every register and memory at X."""

import re
import subprocess

import designs
import pytest

from cbgen.verilog.memories import ARRAY_MACRO

FIXED = [name for name in designs.EVERY_BLOCK if "loadable" not in name]
QUICK = ("direct hybrid", "scan in beats")


def remove_initial_values(path):
    text, blocks = re.subn(r"(?ms)^  initial begin$.*?^  end$", "", path.read_text())
    text = re.sub(r"(?m)^  initial [^;\n]*;(.*\)\n.*;)?$|^  initial for .*\n.*;$", "", text)
    text = re.sub(r"(?m)^(\s*(?:output )?reg [^;=]*?) = [^;]*", r"\1", text)
    assert blocks and not re.search(r"\binitial\b|\breg\b[^;]*=[^;]*;", re.sub(r"//.*|\(\*.*\*\)", "", text))
    path.write_text(text)


def verdict(icarus, folder, *options):
    subprocess.run([icarus, *options, "-o", "tb.vvp", "cb_filter_tb.v", "cb_filter.v"], cwd=folder, check=True)
    return subprocess.run(["vvp", "tb.vvp"], cwd=folder, capture_output=True, text=True).stdout


@pytest.mark.parametrize(
    "name", [name if name in QUICK else pytest.param(name, marks=pytest.mark.thorough) for name in FIXED]
)
def test_a_fixed_core_needs_no_initial_value(name, icarus, tmp_path):
    designs.example(name).write(tmp_path)
    remove_initial_values(tmp_path / "cb_filter.v")
    assert verdict(icarus, tmp_path).startswith("PASS")


def test_the_array_of_a_rom_holds_the_same_words_and_does_need_them(icarus, tmp_path):
    designs.example("scan in beats").write(tmp_path)
    assert verdict(icarus, tmp_path, f"-D{ARRAY_MACRO}").startswith("PASS")
    remove_initial_values(tmp_path / "cb_filter.v")
    assert "FAIL" in verdict(icarus, tmp_path, f"-D{ARRAY_MACRO}")
