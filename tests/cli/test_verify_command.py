import re
import shutil

import pytest
from cbgen.sim_tb.scoreboard import Outcome

from cbgen import load_core
from cbgen.analog.signals import Dc, Sine
from cbgen.analog.simulation import simulate
from cbgen.cli.main import main
from cbgen.cli.verify import _figures
from cbgen.flows.verify import VerifyResult


def test_a_capture_with_a_header_is_played_and_its_tone_reported(small_core, tmp_path, capsys):
    folder = shutil.copytree(small_core(fs=8000.0), tmp_path / "my core")
    words = simulate(load_core(folder).system, 20000, [Sine(125, 0.4), Dc(0.1)]).words
    (tmp_path / "a capture.adc").write_bytes(b"# from the bench\n# five volts\n" + (words | 0x40).tobytes())
    before = sorted(folder.iterdir())
    assert main(["verify", str(folder), "--capture", str(tmp_path / "a capture.adc")]) == 0
    printed = capsys.readouterr().out
    assert re.search(r"capture +20000 +199\d\d +0 ", printed) and re.search(r"mismatches +0\n", printed)
    error, steps = (
        float(re.search(rf"\n{label} +(\S+)", printed)[1]) for label in ("largest error", "in output steps")
    )
    assert steps == pytest.approx(error * 2 ** load_core(folder).output_frac_bits, rel=0.01)
    assert 0 < float(re.search(r"nearest value +(\S+)%", printed)[1]) < 100
    tone = re.search(r"tone of (\S+) at (\S+) Hz on (\S+) of DC", printed)
    assert list(map(float, tone.groups())) == pytest.approx([0.4, 125, 0.1], rel=0.02)
    assert sorted(folder.iterdir()) == before


def test_a_failed_check_is_exit_1_and_a_missing_file_exit_2(small_core, tmp_path, capsys):
    folder = shutil.copytree(small_core(), tmp_path / "core")
    (folder / "cb_filter.v").write_text("module")
    assert main(["verify", str(folder)]) == 1
    assert "FAIL" in capsys.readouterr().out
    (folder / "cb_filter.v").unlink()
    assert main(["verify", str(folder)]) == 2
    assert "cb_filter.v is missing" in capsys.readouterr().err


def test_inputs_are_numbered_from_1():
    lines = _figures(VerifyResult("core", "icarus", [], [], 1.0, None, None, [None, None]))
    assert [line[:16] for line in lines[-2:]] == ["capture, input 1", "capture, input 2"]


def test_a_share_is_100_percent_only_if_it_is_all():
    outcome = Outcome("play", values=10_000, nearest=9_999)
    lines = _figures(VerifyResult("core", "icarus", [outcome], [], 1.0, None, None, []))
    assert "nearest value     99.9% of the outputs" in lines
