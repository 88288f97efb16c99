"""Every command on delta-sigma modulators."""

import json
import re

import contract
import modulators
import numpy as np
import pytest

import cbgen
from cbgen.cli.main import main


def files(name):
    return str(modulators.DATA / name / "levels.npy"), "--system", str(modulators.DATA / name / "system.json")


def figure(pattern, text):
    return float(re.search(pattern + r" +([-\d.e]+)", text)[1])


@pytest.mark.parametrize("name, decimation", [("crfb5", 16), ("bandpass6", 10), ("mash22_leaky", 32)])
def test_estimate_and_the_core_reach_the_table(name, decimation, tmp_path, capsys):
    capture, *system = files(name)
    assert main([*system, "--decimate", str(decimation), "-o", str(tmp_path)]) == 0
    for converter in (system, ["--core", str(tmp_path)]):
        capsys.readouterr()
        assert main(["estimate", capture, *converter]) == 0
        out, err = capsys.readouterr()
        assert figure("amplitude", out) == pytest.approx(modulators.recorded(name)[2].amplitude, rel=0.0057)
        assert figure("SNR", out) >= modulators.RECORDED[name] - 0.5 and not err


@pytest.mark.parametrize(
    "name, options",
    [
        ("direct mash", {"arch": "hybrid"}),
        ("17 levels", {"decimate": 4, "loadable": True}),
        ("mixed mash", {"decimate": 4, "trimmable": True}),
        ("error feedback", {"decimate": 4, "faithful": True, "output_bits": 10}),
        ("late", {"decimate": 4, "samples_per_clock": 2}),
    ],
)
def test_codes_go_into_a_core_as_words(name, options):
    system = modulators.system(name)
    core = cbgen.design_core(system, **options)
    assert core.controls == sum((levels - 1).bit_length() for levels in system.nlev)
    contract.assert_keeps_contract(core)
    if core.loadable:
        assert core.with_coefficients(system).image() == core.image()
        with pytest.raises(cbgen.CbgenError, match="use this core's own converter"):
            core.with_coefficients(system.replace(nlev=[*system.nlev[:-1], system.nlev[-1] + 1]))


def test_a_core_verifies_and_says_how_it_is_made(icarus, tmp_path, capsys):
    cbgen.save_system(modulators.system("direct mash"), tmp_path / "m.toml")
    folder = str(tmp_path / "core")
    assert main(["--system", str(tmp_path / "m.toml"), "--decimate", "8", "--no-flat", "-o", folder]) == 0
    header = (tmp_path / "core" / "cb_filter.v").read_text()
    assert "--no-flat" in header and "bits 4:3 are the code 0 to 2 of quantiser 2, whose level is 2*code - 2" in header
    assert main(["verify", folder, "--sim", "icarus"]) == 0
    assert main(["report", "--core", folder, "--flat", "-o", str(tmp_path / "r.html")]) == 2
    assert "was not made with --flat" in capsys.readouterr().err


def test_calibration_finds_a_mash_s_leaks(tmp_path, capsys):
    capture, fitted = files("mash22_leaky")[0], str(tmp_path / "unit.toml")
    assert main(["estimate", capture, *files("mash22")[1:]]) == 0
    out = capsys.readouterr().out
    assert figure("SNR", out) < 100 and "mismatch is likely" in out
    assert main(["calibrate", capture, *files("mash22")[1:], "--tone", "0.0023", "-o", fitted]) == 0
    capsys.readouterr()
    assert main(["estimate", capture, "--system", fitted]) == 0
    assert figure("SNR", capsys.readouterr().out) > 144.9
    core = cbgen.design_core(modulators.recorded("mash22")[0], decimate=16, trimmable=True)
    lanes = core.with_coefficients(cbgen.load_system(fitted)).run(modulators.recorded("mash22_leaky")[1])
    assert cbgen.measure(lanes[:, 0] * 2.0**-core.output_frac_bits, 1 / 16, core.system.band).snr > 144


@pytest.mark.parametrize("tone, message", [(["--tone", "0.0045"], "has only one"), ([], "give --tone")])
def test_a_single_loop_has_nothing_to_calibrate(tone, message, tmp_path, capsys):
    assert main(["calibrate", *files("crfb5"), *tone, "-o", str(tmp_path / "unit.toml")]) == 2
    assert message in capsys.readouterr().err


def test_calibration_with_pulses_and_levels():
    nominal = cbgen.chain(3, 64, feedback=True).replace(pulse_delay=[0, 0.2, 0.4], sample_delay=[0, 0.2, 0.4])
    nominal = nominal.replace(nlev=[2, 3, 2], Gamma=nominal.Gamma * [1, 0.5, 1], Gamma_tildeT=np.diag([1, 4, 1]))
    built = cbgen.with_mismatch(nominal, 0.05, 2)
    words = cbgen.simulate(built, 60_000, cbgen.Sine(0.00113, 0.6)).words
    before, after, best = (
        cbgen.measure(cbgen.estimate(it, words)[2000:-2000], 1, nominal.band).snr
        for it in (nominal, cbgen.calibrate(words, nominal, 0.0011).system, built)
    )
    assert before + 5 < best < after + 1


def test_a_report_leaves_out_what_has_no_meaning(tmp_path):
    capture, *system = files("mash22")
    quick = ["--samples", "8192", "--runs", "2", "--capture", capture]
    assert main(["report", *system, *quick, "-o", str(tmp_path / "r.json")]) == 0
    report = json.loads((tmp_path / "r.json").read_text())
    values = report["values"]
    assert report["format"] == 2
    assert values["flat"] and values["nlev"] == "9, 9" and not {"state_bound", "thermal_snr_db"} & values.keys()
    assert values["white_noise_db"] == pytest.approx(values["sine_noise_db"], abs=1.5)
    assert values["mismatch_noise_db"] == pytest.approx(values["mismatch_noise_simulated_db"], abs=3)
    assert list(report["figures"]["impulse"]["series"]) == ["v1", "v2"]
    assert main(["report", *system, "--resistance", "1e3", "-o", str(tmp_path / "r.html")]) == 2


def test_pulses_by_flags_are_in_the_command_that_regenerates(tmp_path):
    assert main(["--n", "2", "--osr", "8", "--pulse-delay", "0,0.25", "-o", str(tmp_path)]) == 0
    assert "--pulse-delay 0,0.25" in json.loads((tmp_path / "cb_filter.json").read_text())["command"]
    assert cbgen.load_core(tmp_path).system.timing == {"pulse_delay": (0, 0.25)}


@pytest.mark.filterwarnings("ignore:the converter's own gain")
def test_an_output_word_spans_the_largest_input_and_says_when_it_clips(tmp_path, capsys):
    system = modulators.system("two inputs").replace(nlev=[2, 9], osr=16)
    cbgen.design_core(system, decimate=4, output_bits=6).write(tmp_path)
    assert cbgen.load_core(tmp_path).output_frac_bits == 2
    for amplitude, clips in ((4, False), (11, True)):
        cbgen.simulate(system, 8000, cbgen.Sine(0.0043, amplitude, input=1)).words.tofile(tmp_path / "c.bin")
        assert main(["estimate", str(tmp_path / "c.bin"), "--core", str(tmp_path)]) == 0
        out, err = capsys.readouterr()
        assert ("outputs saturate at ±8" in err) == clips and (clips or "dB more" not in out.split("input 2")[1])
