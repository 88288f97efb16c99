"""`cbgen sweep`, the report of a sweep, `estimate --json`, and plots for a paper."""

import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest

import cbgen
from cbgen.cli.main import main

FS, NOISE, TONE = 2e6, 3e-6, 4321.0
SYSTEM, FLAGS = cbgen.chain(4, 32, fs=FS), ["--n", "4", "--osr", "32", "--fs", "2M"]
BAND = SYSTEM.band[1]
AMPLITUDES = [0.5, 0.003, 0.03, 0.1, 0.9, 1.8]
# With a flat gain, the noise in the band is that at the first stage's input: the later stages add under 0.1 dB.
ON_PAPER = 10 * np.log10(0.5 / (NOISE**2 * BAND))


def record(path, *sines, seed=0):
    cbgen.simulate(SYSTEM, 1 << 16, [cbgen.Sine(*sine) for sine in sines], noise=NOISE, seed=seed).words.tofile(path)
    return str(path)


@pytest.fixture(scope="module")
def by_level(tmp_path_factory):
    folder = tmp_path_factory.mktemp("levels")
    return [record(folder / f"{amplitude}.bin", (TONE, amplitude), seed=n) for n, amplitude in enumerate(AMPLITUDES)]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    def command(*words, status=0, system=FLAGS):
        assert main([*words, *system]) == status
        return capsys.readouterr()

    return command


def test_the_dynamic_range_and_the_figures_of_merit_are_those_on_paper(run, by_level):
    found = json.loads(run("sweep", *by_level, "--flat", "--power", "2mW", "--json").out)
    assert found["dynamic_range"] == pytest.approx(ON_PAPER, abs=0.7) and found["dynamic_range_dbfs"][1] == 0
    assert found["peak_sndr"] == pytest.approx(ON_PAPER + 20 * np.log10(0.9), abs=0.7)
    assert found["schreier_fom"] == pytest.approx(found["dynamic_range"] + 10 * np.log10(BAND / 2e-3))
    assert found["walden_fom"] == pytest.approx(2e-3 / (2 * BAND * 2 ** ((found["peak_sndr"] - 1.76) / 6.02)))
    assert [point["file"] for point in found["points"]] == by_level
    assert [point["flaw"] for point in found["points"]] == [None] * 5 + ["overloaded"]
    assert [point["input_dbfs"] for point in found["points"][:5]] == pytest.approx(
        20 * np.log10(AMPLITUDES[:5]), abs=0.2
    )
    assert len(found["warnings"]) >= 1 and all("1.8.bin" in warning for warning in found["warnings"])


def test_a_converter_that_overloads_early_has_its_range_end_at_the_peak(run, by_level):
    stated = ",".join(str(amplitude / 2) for amplitude in AMPLITUDES)
    found = json.loads(run("sweep", *by_level, "--amplitudes", stated, "--json").out)
    assert found["dynamic_range_dbfs"][1] == pytest.approx(20 * np.log10(0.45))
    assert found["dynamic_range"] == pytest.approx(found["peak_snr"], abs=0.7)


def test_bad_files_are_named_and_the_others_kept(run, by_level):
    Path("empty.bin").write_bytes(b"")
    Path("short.bin").write_bytes(Path(by_level[0]).read_bytes()[:40])
    bad = ["empty.bin", "short.bin", "missing.bin"]
    printed = run("sweep", *bad, *by_level[:3], "--json")
    found = json.loads(printed.out)
    assert [failure["file"] for failure in found["failed"]] == bad and len(found["points"]) == 3
    assert all(re.search(f"left out: .*{name}", printed.err) for name in bad)
    assert "no capture could be measured" in run("sweep", *bad, status=2).err


def test_a_capture_without_the_sweeps_tone_stays_out_of_the_fit(run, by_level):
    strays = [
        record("idle.bin"),
        record("other.bin", (9000, 0.2), (TONE, 0.001)),
        record("two.bin", (5e3, 0.3), (7.1e3, 0.3)),
    ]
    printed = run("sweep", *by_level[:5], *strays, "--json")
    found = json.loads(printed.out)
    assert [point["flaw"] for point in found["points"][5:]] == ["no tone", "other tone", "several tones"]
    assert [point["input_dbfs"] for point in found["points"][5:7]] == [None, None]
    assert found["dynamic_range"] == json.loads(run("sweep", *by_level[:5], "--json").out)["dynamic_range"]
    offered = re.search(r"use (--tone \S+)", printed.err)[1].split()
    again = json.loads(run("sweep", *by_level[:2], "other.bin", *offered, "--json").out)
    assert again["points"][2]["input_dbfs"] == pytest.approx(-60, abs=0.5)


def test_a_sweep_by_frequency_gives_the_level_at_the_input(run):
    names = [record(f"{tone}.bin", (tone, 0.5)) for tone in (2_100, 30_000, 11_000)]
    found = json.loads(run("sweep", *names, "--json", "--plot-data", "curves.csv", "-o", "table.csv").out)
    assert (found["by"], found["dynamic_range"]) == ("frequency", None)
    assert [point["input_dbfs"] for point in found["points"]] == pytest.approx([-6.02] * 3, abs=0.15)
    assert found["points"][1]["tones"][0]["level_dbfs"] < -9
    table, curves = (list(csv.DictReader(Path(name).open())) for name in ("table.csv", "curves.csv"))
    assert [float(row["frequency"]) for row in table] == pytest.approx([2_100, 11_000, 30_000], rel=1e-4)
    assert [row["Ratio (dB)"] for row in curves if row["curve"] == "SNDR"] == [row["sndr"] for row in table]


def test_a_core_decodes_a_sweep_and_its_table_holds_no_formula(run, by_level):
    cbgen.design_core(SYSTEM, decimate=16, output_bits=8).write("core")
    Path("=1+1.bin").write_bytes(Path(by_level[0]).read_bytes())
    printed = run("sweep", "=1+1.bin", *by_level[3:], "--core", "core", "-o", "t.csv", "--plot", "p.svg", system=[]).out
    assert 50 < float(re.search(r"Peak SNR +([\d.]+)", printed)[1]) < 54 and re.search(
        r"1\.8\.bin .* overloaded", printed
    )
    assert "\n./=1+1.bin," in Path("t.csv").read_text() and ">SFDR<" in Path("p.svg").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o table.txt", "end the name in .csv"),
        ("--amplitudes 1", "--amplitudes needs 2 numbers"),
        ("--power 0", "above 0"),
        ("--power much", "no power"),
        ("--on-input 2", "from 1 to 1"),
        ("--by frequency --tone 4k", "drop one"),
        ("--title x", "add --plot FILE"),
        ("--plot p.svg --plot-size 1x1", "each side"),
        ("--plot p.svg --ylim 5 -5", "--ylim must rise"),
        ("--plot p.svg --frequency-axis log", "no frequency axis"),
        ("--plot p.svg --by frequency --frequency-axis log --xlim 0 1k", "cannot reach 0"),
        ("--plot-data t.csv -o t.csv", "would replace"),
    ],
)
def test_bad_options_are_refused_and_write_nothing(run, by_level, options, message):
    assert message in run("sweep", *by_level[:2], *options.split(), status=2).err
    assert list(Path().iterdir()) == []


def test_figures_of_merit_need_a_clock(run, by_level):
    assert "its clock" in run("sweep", *by_level[:2], "--power", "1", status=2, system=FLAGS[:4]).err


def test_the_report_draws_the_measured_curve_over_the_simulated_one(run, by_level):
    printed = run("report", "--capture", *by_level, "missing.bin", "--runs", "1", "--samples", "4096", "-o", "r.json")
    report = json.loads(Path("r.json").read_text())
    curves = report["figures"]["sweep"]["series"]
    assert report["values"]["sweep_dynamic_range_db"] == pytest.approx(ON_PAPER, abs=1.2)
    assert curves["simulated SNDR"]["x"][:5] == curves["SNDR"]["x"] and "Measured dynamic range" in printed.out
    assert np.all(np.subtract(curves["simulated SNDR"]["y"][:5], curves["SNDR"]["y"]) > 0)
    assert any("missing.bin" in notice for notice in report["notices"])


def test_the_json_of_an_estimate_has_its_figures_and_its_warnings(run, by_level):
    found = json.loads(run("estimate", by_level[0], "--flat", "--json", "-o", "u.npy").out)
    assert found["tones"][0] == pytest.approx({"frequency": TONE, "amplitude": 0.5, "level_dbfs": -6.02}, rel=5e-3)
    assert found["snr"] == pytest.approx(ON_PAPER - 6.02, abs=1) and (found["imd3"], found["warnings"]) == (None, [])
    assert found["inputs"] == [{key: found[key] for key in found["inputs"][0]}] and len(np.load("u.npy")) == 1 << 16
    printed = run("estimate", by_level[-1], "--json")
    warnings = json.loads(printed.out)["warnings"]
    assert warnings and [f"cbgen: warning: {warning}" for warning in warnings] == printed.err.splitlines()


def test_a_capture_too_short_to_measure_has_the_same_keys(run, by_level):
    Path("short.bin").write_bytes(Path(by_level[0]).read_bytes()[:40])
    short, whole = (json.loads(run("estimate", name, "--json").out) for name in ("short.bin", by_level[0]))
    assert short.keys() == whole.keys() and (short["snr"], short["dc"], short["tones"]) == (None, None, [])


def test_a_plot_takes_its_size_title_limits_and_axis(run, by_level):
    title = "<b>$x$ & co"
    layout = ["--plot-size", "88x66mm", "--title", title, "--xlim", "0", "20k", "--ylim", "-150", "10"]
    run("estimate", by_level[0], "--plot", "a.svg", "--plot-data", "a.csv", *layout)
    picture = Path("a.svg").read_text()
    assert [float(size) for size in re.findall(r'(?:width|height)="([\d.]+)pt"', picture)] == pytest.approx(
        [88 / 25.4 * 72, 66 / 25.4 * 72]
    )
    assert all(f">{text}<" in picture for text in ("&lt;b&gt;$x$ &amp; co", "0", "20k", "−150"))
    x, y = np.loadtxt("a.csv", delimiter=",", skiprows=1, usecols=(1, 2)).T
    assert x.max() <= 20e3 and (x[y.argmax()], y.max()) == pytest.approx((TONE, -6.02), rel=0.01)


def test_a_pdf_has_no_type_3_font_and_the_same_bytes_each_time(run, by_level):
    for name in ("a.pdf", "b.pdf"):
        run("estimate", by_level[0], "--plot", name, "--title", "")
    pdf = Path("a.pdf").read_bytes()
    assert b"/Type3" not in pdf and b"/FontFile2" in pdf and pdf == Path("b.pdf").read_bytes()


def test_two_tones_are_labelled_with_their_products(run):
    record("two.bin", (5e3, 0.3), (6.1e3, 0.25), (3.9e3, 0.003))
    found = json.loads(run("estimate", "two.bin", "--plot", "two.svg", "--json").out)
    labels = re.findall(r">(\d?f\d[-+f\d]*)<", Path("two.svg").read_text())
    assert sorted(labels) == ["2f1-f2", "f1", "f2"] and len(found["tones"]) == 2
