import os
import re
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import references
from scipy.io import loadmat, wavfile

from cbgen.analog.signals import Dc, Sine
from cbgen.analog.simulation import simulate
from cbgen.analog.system_file import load_system
from cbgen.analog.topologies import chain
from cbgen.cli.main import main
from cbgen.core import load_core

ROOT = Path(__file__).parents[2]
CHAIN = "--n 3 --osr 16"


@pytest.fixture
def cbgen(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / "known").symlink_to(references.DATA / "reference")

    def run(command, status=0):
        assert main(command.split()) == status
        return capsys.readouterr()

    return run


def known(name):
    return f"known/{name}/controls.bin --system known/{name}/system.json"


def figure(label, text):
    return float(re.search(rf"^{label} +(\S+)", text, re.MULTILINE)[1])


@pytest.mark.parametrize("name", references.NAMES)
def test_estimate_matches_the_references(cbgen, name):
    printed = cbgen(f"estimate {known(name)} -o u.npy")
    np.testing.assert_allclose(np.load("u.npy"), np.load(f"known/{name}/estimate.npy"), rtol=0, atol=1e-9, strict=True)
    assert figure("SNDR", printed.out) == pytest.approx(references.expected(name)["snr_db"], abs=0.3)
    assert figure("tone", printed.out) == pytest.approx(references.expected(name)["tone_frequency_hz"], rel=1e-5)
    assert printed.err == ""


@pytest.mark.parametrize("name", ["bandpass_n6_l2", "leapfrog_n4"])
def test_output_formats(cbgen, name):
    for suffix in ("csv", "wav", "mat"):
        cbgen(f"estimate {known(name)} --decimate 5 --block-size 1000 -o u.{suffix}")
    estimate, rate = references.estimate(name)[::5], references.system(name).fs / 5
    table, matlab, (wav_rate, sound) = (
        np.loadtxt("u.csv", delimiter=",", skiprows=1),
        loadmat("u.mat"),
        wavfile.read("u.wav"),
    )
    np.testing.assert_allclose(matlab["u"], estimate, atol=1e-11, strict=True)
    assert np.array_equal(table[:, 1:], matlab["u"])
    assert np.array_equal(sound.reshape(estimate.shape), matlab["u"].astype(np.float32))
    np.testing.assert_allclose(table[:, 0], np.arange(len(estimate)) / rate)
    assert (matlab["fs"].item(), wav_rate) == pytest.approx((rate, rate))


def test_interpolated_rows_are_in_time_order(cbgen):
    printed = cbgen(f"estimate {known('bandpass_n6_l2')} --interpolate 3 -o u.npy")
    np.testing.assert_allclose(np.load("u.npy")[::3], references.estimate("bandpass_n6_l2"), atol=1e-9)
    assert figure("SNDR", printed.out) == pytest.approx(60.3, abs=0.5)


def test_the_post_filter_saves_the_snr_at_full_decimation(cbgen):
    dropped, filtered = (
        cbgen(f"estimate {known('paper_n5')} --decimate 32 {more}").out for more in ("", "--post-filter")
    )
    assert figure("SNDR", dropped) < 102 < 104 < figure("SNDR", filtered)


def test_reversed_bits_are_noticed_and_put_right(cbgen):
    Path("r.bin").write_bytes(bytes(int(f"{word:05b}"[::-1], 2) for word in references.controls("paper_n5")))
    command = "estimate r.bin --system known/paper_n5/system.json -o u.npy"
    assert "try --reverse-bits" in cbgen(command).err
    assert cbgen(f"{command} --reverse-bits").err == ""
    np.testing.assert_allclose(np.load("u.npy"), references.estimate("paper_n5")[:, 0], atol=1e-9)
    assert "drop --reverse-bits" in cbgen(f"estimate {known('paper_n5')} --reverse-bits").err


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.stem)
def test_the_commands_in_each_example(cbgen, path):
    simulating, estimating = re.findall(r"^#   cbgen (.*)", path.read_text(), re.MULTILINE)
    assert cbgen(simulating).err == ""
    printed = cbgen(estimating)
    assert figure("tone", printed.out) == pytest.approx(float(re.search(r"--tone ([^ ,]+)", simulating)[1]))
    assert figure("SNDR", printed.out) > 70
    assert printed.err == ""


def test_simulate_passes_every_option_on(cbgen):
    cbgen(
        f"simulate {CHAIN} --samples 5e3 --tone 0.01 --tone 0.02 --amplitude 0.3,0.2 --phase 90 --dc -0.1 "
        "--dither 0.05 --noise 1e-3,0,1e-2 --mismatch 0.02 --seed 7 --save-system built.toml -o s.bin"
    )
    built = load_system("built.toml")
    assert 0 < np.abs(built.Gamma - chain(3, 16).Gamma).max() < 0.01
    signal = [Sine(0.01, 0.3, np.pi / 2), Sine(0.02, 0.2, np.pi / 2), Dc(-0.1)]
    run = simulate(built, 5000, signal, dither=0.05, noise=[1e-3, 0, 1e-2], seed=7)
    assert Path("s.bin").read_bytes() == run.words.tobytes()


def test_samples_from_a_file_come_back(cbgen):
    samples = np.sin(0.02 * np.arange(4000)) * np.hanning(4000)
    np.save("in.npy", samples)
    cbgen("simulate --n 5 --osr 32 --input in.npy --input-scale 0.5 -o s.csv")
    cbgen("estimate s.csv --n 5 --osr 32 -o u.npy")
    assert np.abs(np.load("u.npy") - 0.5 * samples)[500:-500].max() < 2e-4


def test_an_idle_capture_has_noise_but_no_tone(cbgen):
    cbgen(f"simulate {CHAIN} --samples 100000 --dc 0.25 --noise 0.01,0,0 -o s.bin")
    printed = cbgen(f"estimate s.bin {CHAIN} --band 0 0.01").out
    assert "none found" in printed and "SNR" not in printed
    assert (figure("DC", printed), figure("noise", printed)) == pytest.approx((0.25, -60), rel=0.01)


def test_simulate_warns(cbgen):
    assert "ran away" in cbgen(f"simulate {CHAIN} --samples 5000 --tone 0.002 --amplitude 2 -o s.bin").err
    assert "--fs" in cbgen(f"simulate {CHAIN} --samples 100 --tone 1000 -o s.bin").err


@pytest.mark.parametrize("options", ["", "--decimate 4", "--interpolate 2"])
def test_a_core_gives_its_bit_true_outputs(cbgen, options):
    cbgen(f"{CHAIN} {options} -o core")
    cbgen(f"simulate {CHAIN} --samples 9000 --tone 0.007 -o s.bin")
    cbgen(f"estimate s.bin {CHAIN} {options} -o float.npy")
    cbgen("estimate s.bin --core core --block-size 777 -o u.npy")
    core, rows = load_core("core"), np.load("u.npy")
    assert np.array_equal(rows, core.run(np.fromfile("s.bin", np.uint8)).ravel() * 2.0**-core.output_frac_bits)
    first = core.first_sample // core.decimation * core.channels
    assert np.abs(rows - np.load("float.npy")[first : first + len(rows)]).max() <= core.error_bound
    assert "not made with this --decimate" in cbgen("estimate s.bin --core core --decimate 3", 2).err
    assert "--core and --n" in cbgen(f"estimate s.bin --core core {CHAIN}", 2).err


def test_memory_does_not_grow_with_the_record(cbgen, monkeypatch):
    monkeypatch.setattr("cbgen.bench.decoding._MEASURED_ROWS", 4096)

    def peak(samples):
        tracemalloc.start()
        cbgen(f"simulate {CHAIN} --samples {samples} --tone 0.007 -o s.bin")
        cbgen(f"estimate s.bin {CHAIN} --decimate 8 -o u.mat")
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    cbgen(f"estimate {known('paper_n5')} -o u.mat")  # loads the modules
    assert peak(6_000_000) < peak(2_000_000) + 2_000_000


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"simulate {CHAIN} -o s.npy", "--samples"),
        (f"simulate {CHAIN} --samples 0 -o s.npy", "--samples is 0"),
        (f"simulate {CHAIN} --samples 1e17 -o s.npy", "free"),
        (f"simulate {CHAIN} --samples 9 --amplitude 1 -o s.npy", "add --tone"),
        (f"simulate {CHAIN} --samples 9 --tone 0.01 --on-input 2 -o s.npy", "--on-input is 2"),
        (f"simulate {CHAIN} --samples 9 --mismatch 2 -o s.npy", "fraction"),
        (f"simulate {CHAIN} --samples 9 --save-system known -o s.npy", "folder"),
        (f"simulate {CHAIN} --input s.npy -o s.npy", "would replace"),
        (f"estimate s.npy {CHAIN} -o ./s.npy", "would replace"),
        (f"estimate s.npy {CHAIN} -o u.xlsx", ".npy, .csv, .wav or .mat"),
        (f"estimate s.npy {CHAIN} --decimate 0", "--decimate 0"),
        (f"estimate s.npy {CHAIN} --band 5 300", "--band"),
        (f"estimate missing.bin {CHAIN} -o s.npy", "cannot read"),
        (f"estimate known {CHAIN}", "folder"),
        ("estimate s.npy", "--core DIR"),
    ],
)
def test_bad_input_is_one_line_and_changes_nothing(cbgen, command, message):
    cbgen(f"simulate {CHAIN} --samples 99 -o s.npy")
    before = Path("s.npy").read_bytes(), sorted(Path().iterdir())
    (line,) = cbgen(command, 2).err.splitlines()
    assert message in line
    assert (Path("s.npy").read_bytes(), sorted(Path().iterdir())) == before


def test_a_terminal_gets_a_progress_bar(cbgen, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr("cbgen.base.progress._QUIET_SECONDS", 0)
    assert "simulating:" in cbgen(f"simulate {CHAIN} --samples 9000 --tone 0.007 -o s.bin").err
    assert "estimating:" in cbgen(f"estimate s.bin {CHAIN}").err


@pytest.mark.parametrize(
    "command",
    [
        f"simulate {CHAIN} --samples 9",
        f"estimate a.bin {CHAIN}",
        f"calibrate a.bin {CHAIN} --tone 0.01",
        f"report {CHAIN}",
    ],
)
def test_an_output_never_takes_the_place_of_a_pipe(cbgen, command):
    os.mkfifo("out.npy")
    assert "a device or a pipe" in cbgen(f"{command} -o out.npy", 2).err
    assert Path("out.npy").is_fifo()


@pytest.mark.parametrize("command", ["verify core --reverse-bits", f"report {CHAIN} --header-bytes 0"])
def test_capture_options_need_a_capture(cbgen, command):
    assert "add --capture FILE" in cbgen(command, 2).err


def test_a_band_without_a_bin_is_not_called_silent(cbgen):
    assert "narrower than the resolution" in cbgen(f"estimate {known('paper_n5')} --band 0.001 0.001001").err


@pytest.mark.parametrize("options", ["", "--decimate 16 --post-filter"])
def test_a_stated_tone_may_be_off_and_a_miss_names_the_one_that_is_there(cbgen, options):
    system = f"{CHAIN} --fs 1M"
    cbgen(f"simulate {system} --samples 30000 --tone 24.1k,7kHz,3k --amplitude 0.5,0.1,0.005 -o s.bin")
    for stated, found, warning in (
        ("28k", 24100, ""),
        ("20k", 24100, ""),
        ("7.5k", 7000, ""),
        ("3k", 3000, "weak line near 3000 Hz; the strongest line is at 24100 Hz"),
        ("13k", 24100, "no tone is near 13000 Hz; the strongest line is at 24100 Hz"),
    ):
        printed = cbgen(f"estimate s.bin {system} --tone {stated} --band 0 31.25k {options}")
        tones = [float(frequency) for frequency in re.findall(r"(?m)^tone +([\d.]+) Hz", printed.out)]
        assert pytest.approx(found, rel=1e-3) in tones
        assert warning in printed.err and (warning or "strongest" not in printed.err)


@pytest.mark.parametrize(
    ("tone", "options", "found", "warning"),
    [
        ("3.1k", "--decimate 8 --tone 128.1k", 3100, "no tone is near 128100 Hz; the strongest line is at 3100 Hz"),
        ("3.1k", "--decimate 8 --tone 110k", 3100, "no tone is near 110000 Hz; the strongest line is at 3100 Hz"),
        ("24k", "--tone 22k --band 0 15.625k", 24000, ""),
        ("31.24k", "--decimate 16 --band 0 31.25k", None, "too close to half the output rate"),
        ("20", "", None, "too close to DC"),
    ],
)
def test_a_tone_outside_the_band_or_at_its_ends(cbgen, tone, options, found, warning):
    cbgen(f"simulate {CHAIN} --fs 1M --samples 30000 --tone {tone} -o s.bin")
    printed = cbgen(f"estimate s.bin {CHAIN} --fs 1M {options}")
    assert figure("tone", printed.out) == pytest.approx(found, rel=1e-3) if found else "none found" in printed.out
    assert warning in printed.err and (warning or "strongest" not in printed.err)


def test_a_plot_of_each_input(cbgen):
    system = "--system examples/two_inputs.toml"
    cbgen(f"simulate {system} --samples 20000 --tone 1k,3.7k --amplitude 0.5,0.1 --on-input 1,2 -o s.bin")
    assert "u.npy, s.svg" in cbgen(f"estimate s.bin {system} --decimate 8 -o u.npy --plot s.svg").out
    picture = Path("s.svg").read_text()
    assert all(text in picture for text in ("-6.0 dBFS at 1 kHz", "-20.0 dBFS at 3.7 kHz", "harmonics", "input 2"))


def test_a_plot_that_cannot_be_drawn_replaces_nothing(cbgen):
    cbgen(f"simulate {CHAIN} --samples 600 -o s.bin")
    Path("u.npy").write_text("earlier")
    for options, message in (("s.gif", ".png"), ("s.bin/s.png", "cannot write"), ("s.png --decimate 16", "too few")):
        assert message in cbgen(f"estimate s.bin {CHAIN} -o u.npy --plot {options}", 2).err
    assert Path("u.npy").read_text() == "earlier" and not list(Path().glob("*.png"))
    cbgen(f"estimate s.bin {CHAIN} --decimate 4 --plot s.png")
    assert Path("s.png").read_bytes().startswith(b"\x89PNG")
