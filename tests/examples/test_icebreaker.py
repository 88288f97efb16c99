import runpy
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[2] / "examples" / "icebreaker"


def run(script, folder, *arguments):
    return subprocess.run([sys.executable, EXAMPLE / script, *arguments], cwd=folder, capture_output=True, text=True)


@pytest.mark.thorough
def test_the_host_receives_the_input_with_the_analog_model_closing_the_loop(tmp_path):
    simulation = run("simulate.py", tmp_path)
    assert simulation.returncode == 0 and "0.5000 V at 72.40 Hz" in simulation.stdout, simulation.stdout


@pytest.mark.thorough
def test_one_command_builds_a_bitstream_that_meets_its_clock(tmp_path):
    # A low OSR keeps place and route short; benchmarks/integration.py builds the prototype itself.
    (tmp_path / "small.toml").write_text('topology = "chain"\nn = 5\nosr = 16\nT = 54e-6\nbeta = 3000\n')
    build = run("build.py", tmp_path, "--system", "small.toml")
    assert build.returncode == 0 and "(12 MHz needed)" in build.stdout, build.stderr
    assert b"\x7e\xaa\x99\x7e" in (tmp_path / "build" / "icebreaker" / "board.bin").read_bytes()[:16]


def test_the_reader_joins_in_mid_frame_and_tells_of_losses():
    decode = runpy.run_path(str(EXAMPLE / "read_samples.py"))["decode"]
    frames = [[5, 5, 5, 5], [0xBF, 1, 1, 0], [0x80, 0x7F, 0x7F, 3], [0x81, 9], [0x82, 0, 0, 2], [0xC3, 0, 0, 0]]
    assert list(decode(sum(frames, []), 16)) == [(129, False), (-1, False), (-32768, True), (0, True)]
