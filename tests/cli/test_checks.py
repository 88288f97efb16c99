import json
import re

import faults
import numpy as np
import pytest

import cbgen
from cbgen.captures.wiring import Wiring
from cbgen.cli.main import main

FLAGS, SYSTEM = ["--n", "5", "--osr", "32"], cbgen.chain(5, 32)
STRAIGHT = Wiring.straight(5)


@pytest.fixture(scope="module")
def words():
    return cbgen.simulate(SYSTEM, 40_000, cbgen.Sine(0.004, 0.7)).words


@pytest.fixture
def run(tmp_path, capsys):
    def run(command, words, *options):
        words.tofile(tmp_path / "capture.bin")
        capture = ["--capture"] * (command in ("report", "verify")) + [str(tmp_path / "capture.bin")]
        assert main([command, *capture, *map(str, options)]) == 0
        return capsys.readouterr()

    return run


def figure(label, text):
    return float(re.search(rf"^\s*{label} +(\S+) dB", text, re.MULTILINE)[1])


@pytest.mark.parametrize(
    ("wiring", "given", "finding", "remedy"),
    [
        (STRAIGHT.inverted(2), "", "s3 inverted", "try --invert 3"),
        (STRAIGHT.inverted(1, 3), "", "s2 and s4 inverted", "try --invert 2,4"),
        (STRAIGHT.swapped(3, 4), "", "s4 and s5 swapped", "try --swap 4,5"),
        (STRAIGHT.shifted(1, 1), "", "s2 a tick late", "try --shift 2:-1"),
        (STRAIGHT.shifted(1, -2), "", "s2 2 ticks early", "try --shift 2:2"),
        (STRAIGHT.reversed(), "", "bit order reversed", "try --reverse-bits"),
        (STRAIGHT.inverted(1).reversed(), "", "reversed, and s2 inverted", "try --reverse-bits --invert 2"),
        (STRAIGHT.swapped(1, 2).swapped(2, 3), "", "in another order", "try --swap 2,4 --swap 3,4"),
        (STRAIGHT, "--swap 2,3", "s2 and s3 swapped", "drop --swap 2,3"),
        (STRAIGHT, "--swap 5,1 --swap 2,4", "bit order reversed", "drop --swap 5,1 --swap 2,4"),
        (
            STRAIGHT.inverted(1).swapped(1, 2),
            "--invert 3",
            "swapped",
            "try --swap 2,3 --invert 2 in place of --invert 3",
        ),
    ],
)
def test_the_named_option_undoes_the_wiring(run, words, wiring, given, finding, remedy):
    faulty = faults.wired(words, wiring)
    [line] = run("estimate", faulty, *FLAGS, *given.split()).err.splitlines()
    assert finding in line
    assert line.endswith(f"; {remedy}")
    options = remedy.split(" in place")[0].split()[1:] if remedy.startswith("try") else []
    mended = run("estimate", faulty, *FLAGS, *options)
    assert mended.err == ""
    assert figure("SNR", mended.out) > 102


@pytest.mark.parametrize("options", [[], ["--range", "5000:39000", "--decimate", "16"]])
def test_a_glitch_has_the_files_sample_number_and_a_range_without_it(run, words, options):
    faulty = np.delete(words, 15_000)
    spoilt = run("estimate", faulty, *FLAGS, *options)
    assert int(re.search(r"near sample ([\d,]+)", spoilt.err)[1].replace(",", "")) == pytest.approx(15_000, abs=16)
    assert "calibrate" not in spoilt.out
    span = re.search(r"--range (\S+)", spoilt.err)[1]
    mended = run("estimate", faulty, *FLAGS, "--range", span)
    assert mended.err == ""
    assert f"from sample {span.split(':')[0]}" in mended.out
    assert figure("SNR", mended.out) > 101 > 60 > figure("SNR", spoilt.out)


@pytest.mark.parametrize(("mismatch", "noise"), [(0, 0), (0.02, 0), (0, 1e-3)])
def test_the_ideal_noise_and_calibrate_only_for_mismatch(run, words, mismatch, noise):
    unit = cbgen.with_mismatch(SYSTEM, mismatch, 1)
    printed = run("estimate", cbgen.simulate(unit, 40_000, cbgen.Sine(0.004, 0.7), noise=noise).words, *FLAGS)
    assert printed.err == ""
    assert figure("ideal", printed.out) == pytest.approx(-108.7, abs=1)
    assert ("dB more" in printed.out) == bool(mismatch or noise)
    assert ("cbgen calibrate" in printed.out) == bool(mismatch)


def test_no_ideal_noise_from_a_loop_that_runs_away_and_a_guess_is_called_one(run, words, tmp_path):
    cbgen.save_system(SYSTEM.replace(Gamma_tildeT=-np.eye(5)), tmp_path / "wrong.json")
    printed = run("estimate", words, "--system", tmp_path / "wrong.json")
    assert re.search("^ideal +not known", printed.out, re.MULTILINE)
    assert printed.err.count("capture.bin") == 0
    real = faults.with_amplifiers(cbgen.leapfrog(4, 16, gamma=0.4))
    cbgen.save_system(real.replace(Gamma_tildeT=None), tmp_path / "guessed.json")
    recorded = cbgen.simulate(real, 20_000, cbgen.Sine(0.007, 0.5)).words
    assert "with guessed comparators" in run("estimate", recorded, "--system", tmp_path / "guessed.json").out


def test_a_short_record_is_called_uncertain(run, words):
    assert re.search(r"SNR +\S+ dB ± 1\.\d dB", run("estimate", words, *FLAGS).out)
    assert "the SNR is uncertain by" in run("estimate", words[:2600], *FLAGS).err


@pytest.mark.parametrize("places", [[20_000], [60_000, 45_000, 30_000, 16_000, 15_000]])
def test_calibrate_leaves_glitches_out(places):
    nominal = cbgen.chain(4, 32, feedback=True)
    unit = cbgen.with_mismatch(nominal, 0.02, 1)
    sound, other = (cbgen.simulate(unit, 65_536, cbgen.Sine(tone, 0.5)).words for tone in (0.00213, 0.0051))
    with pytest.warns(cbgen.CbgenWarning, match="glitch"):
        result = cbgen.calibrate(np.delete(sound, places), nominal, 0.002)
    assert not any(at in part for at in places for part in (*result.fitted_parts, result.held_out))
    assert sum(map(len, result.fitted_parts)) > 40_000
    systems = result.system, cbgen.calibrate(sound, nominal, 0.002).system
    snrs = [cbgen.measure(cbgen.estimate(it, other)[1000:-1000], 1, it.band).snr for it in systems]
    assert snrs[0] == pytest.approx(snrs[1], abs=0.2)
    assert result.verdict.after.snr > result.verdict.before.snr + 8


def test_a_core_its_report_and_verify_warn_once_and_the_report_marks_the_glitch(run, small_core, tmp_path):
    core = small_core(3, 16)
    words = np.delete(cbgen.simulate(cbgen.chain(3, 16), 9000, cbgen.Sine(0.0073, 0.6)).words, 5000)
    for printed in (run("estimate", words, "--core", core), run("verify", words, core)):
        assert printed.err.count("a glitch near sample") == 1
        assert figure("ideal", printed.out) < figure("noise", printed.out) - 6
    options = "--core", core, "--range", "1000:", "--runs", 2, "-o", tmp_path / "report.json"
    assert run("report", words, *options).err.count("a glitch near sample") == 1
    report = json.loads((tmp_path / "report.json").read_text())
    drawn = report["figures"]["capture_glitches"]
    [curve] = drawn["series"].values()
    assert drawn["marks"]["glitch"]["x"] == pytest.approx([5000], abs=40)
    assert curve["x"][np.argmax(curve["y"])] == pytest.approx(5000, abs=80)
    assert report["values"]["capture_glitch_count"] == 1
    assert report["figures"]["capture_waveform"]["series"]["estimate"]["x"][0] >= 1000
    assert any("glitch" in notice and "use --range " in notice for notice in report["notices"])


def test_make_report_warns(words):
    with pytest.warns(cbgen.CbgenWarning, match="s3 is stuck"):
        cbgen.make_report(cbgen.chain(3, 8), capture=words[:4000] & 7 | 4, runs=2)
