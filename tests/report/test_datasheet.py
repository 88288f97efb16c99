import json
from itertools import combinations

import numpy as np
import pytest
import references

from cbgen import CbgenError, CbgenWarning, Waveform, chain
from cbgen.analog.signals import Dc, Sine
from cbgen.analog.simulation import simulate
from cbgen.analysis.transfer import stf
from cbgen.cli.spelling import for_shell
from cbgen.core import design_core
from cbgen.report.datasheet import make_report
from cbgen.report.plots import drawn

QUICK = {"samples": 1 << 13, "runs": 2}
LINEAR = {"passband", "atf", "stf_ntf", "impulse", "impulse_decay"}
OF_ANY_LOOP = LINEAR | {"control_spectra", "snr_amplitude", "peak_amplitude"}
OF_A_SYSTEM = OF_ANY_LOOP | {
    "spectrum_sine",
    "spectrum_idle",
    "state_peaks",
    "thermal",
    "mismatch",
    "monte_carlo",
    "snr_lookahead",
}


def assert_legible(figure):
    """Both axes are labelled with a unit, and no label is cut off or lies on another."""
    assert all(label.endswith(")") for label in (figure.x_label, figure.y_label))
    with drawn(figure) as canvas:
        canvas.draw_without_rendering()
        axes = canvas.axes[0]
        parts = [axes.xaxis.label, axes.yaxis.label, canvas.legends[0]]
        for axis in (axes.xaxis, axes.yaxis):
            low, high = axis.get_view_interval()
            ticks = [tick.label1 for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]
            assert len(ticks) >= 2, figure.key
            parts += ticks
        boxes = [part.get_window_extent() for part in parts]
    assert all(canvas.bbox.contains(*corner) for box in boxes for corner in box.corners()), figure.key
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2)), figure.key


def test_the_papers_example():
    report = make_report(chain(5, 32), samples=1 << 15, runs=4)
    values = report.values
    assert set(report.figures) == OF_A_SYSTEM
    assert values["snr_db"] == pytest.approx(105.5, abs=1)
    assert values["enob"] == pytest.approx(17.2, abs=0.2)
    assert 10 * np.log10(values["alpha"]) == pytest.approx(94.8 - 105.5, abs=1)
    assert 0.8 < values["state_peak"] < 1
    assert values["thermal_floor_simulated_db"] == pytest.approx(-152.8, abs=1)
    assert values["mismatch_noise_db"] == pytest.approx(values["mismatch_noise_simulated_db"], abs=1)
    assert values["monte_carlo_best_db"] < values["monte_carlo_matched_db"]
    assert values["least_gain_db"] == pytest.approx(-5.8, abs=0.05) and values["ripple_db"] == pytest.approx(
        0, abs=1e-6
    )
    for key, level in (("tenth_db_high_hz", -0.1), ("three_db_high_hz", -3)):
        assert 20 * np.log10(abs(stf(chain(5, 32), values[key]).item())) == pytest.approx(level, abs=0.001)
    simulated, fitted = (
        report.figures["spectrum_idle"].series[name] for name in ("simulated", "white noise, fitted α")
    )
    in_band = (simulated.x > 0.002) & (simulated.x < 1 / 64)
    assert abs(np.median((simulated.y - np.interp(simulated.x, fitted.x, fitted.y))[in_band])) < 1.5


@pytest.mark.parametrize(
    "system",
    [chain(1, 8), chain(2, 2), chain(8, 100), chain(3, 16, bits=3), references.system("leapfrog_n4")],
    ids=["first order", "lowest OSR", "over 200 dB", "more controls than states", "leapfrog"],
)
def test_any_system_gets_every_figure_as_strict_json(system):
    data = json.loads(make_report(system, **QUICK).to_json(), parse_constant=pytest.fail)
    assert set(data["figures"]) == OF_A_SYSTEM
    assert all(
        len(it["x"]) == len(it["y"]) > 0 for figure in data["figures"].values() for it in figure["series"].values()
    )
    assert data["values"]["snr_db"] > 0


def test_a_band_pass_with_two_inputs_and_its_capture():
    name = "bandpass_n6_l2"
    report = make_report(references.system(name), capture=references.controls(name), on_input=2, **QUICK)
    assert report.values["capture_sndr_db"] == pytest.approx(references.expected(name)["snr_db"], abs=0.5)
    assert [row["frequency_hz"] for row in report.tables["capture_inputs"]] == pytest.approx([4.23e6] * 2, rel=1e-5)
    assert report.figures["atf"].marks[0].places == [3e6, 5e6]
    assert "formula_snr_db" not in report.values
    for figure in report.figures.values():
        assert_legible(figure)


def test_a_sine_in_the_dead_zone_is_lost():
    values = make_report(chain(1, 16), amplitude=1e-9, samples=4096, runs=1).values
    assert values["snr_db"] < 0 and values["monte_carlo_best_db"] < 0


def test_the_legend_of_32_controls_fits():
    assert_legible(make_report(chain(8, 8, bits=4), samples=1024, runs=1).figures["control_spectra"])


@pytest.mark.parametrize("A", [0.0, 0.8], ids=["wrong sign", "overflow"])
def test_a_loop_that_runs_away_gets_a_notice_and_no_snr(A):
    system = chain(2, 8)
    report = make_report(system.replace(A=system.A + A * np.eye(2), Gamma_tildeT=-np.eye(2)), **QUICK)
    assert report.values["ran_away"] and report.values["snr_db"] is None
    assert set(report.figures) == OF_ANY_LOOP | {"state_growth"}
    assert "run away" in json.loads(report.to_json())["notices"][0]
    for key in ("state_growth", "peak_amplitude", "snr_amplitude"):
        assert_legible(report.figures[key])


def test_a_capture_with_known_distortion():
    system = chain(5, 32, fs=1e6)
    words = simulate(system, 1 << 16, [Sine(1234.0, 0.5), Sine(2468.0, 5e-4), Sine(5000.0, 1e-3), Dc(0.1)]).words
    report = make_report(system, capture=words, **QUICK)
    values, spectrum = report.values, report.figures["capture_spectrum"]
    assert [fact.key for fact in report.headline[:2]] == ["capture_sndr_db", "capture_snr_db"]
    first, second = spectrum.harmonics
    assert [first.y, second.y, values["capture_level_dbfs"]] == pytest.approx([-6.02, -66.02, -6.02], abs=0.05)
    assert [it.x / it.order for it in spectrum.harmonics] == pytest.approx([1234] * 2, abs=30)
    curve = spectrum.series["estimate"]
    assert curve.y[abs(curve.x - 5000) < 100].max() == pytest.approx(-60, abs=0.05)
    sndr = -10 * np.log10(1e-6 + 4e-6)
    expected = {"frequency_hz": 1234, "thd_db": -60, "sfdr_db": 53.98, "snr_db": 53.98, "sndr_db": sndr}
    assert {key: values[f"capture_{key}"] for key in expected} == pytest.approx(expected, abs=0.05)
    assert values["capture_enob"] == pytest.approx((sndr - 1.76) / 6.02, abs=0.01)
    assert values["capture_enob_full_scale"] == pytest.approx(values["capture_enob"] + 1, abs=0.01)
    assert (values["capture_amplitude"], values["capture_dc"]) == pytest.approx((0.5, 0.1), abs=1e-4)
    narrow = make_report(system, capture=words, band=(100, 4000), **QUICK).values
    assert narrow["capture_sndr_db"] == pytest.approx(60, abs=0.05)


def test_a_capture_of_two_tones():
    system = chain(5, 16)
    words = simulate(system, 20_000, [Sine(0.010, 0.2), Sine(0.0113, 0.4), Sine(0.0126, 4e-3)]).words
    report = make_report(system, capture=words, **QUICK)
    values = report.values
    assert (values["capture_frequency_hz"], values["capture_second_frequency_hz"]) == pytest.approx((0.0113, 0.010))
    assert values["capture_imd3_db"] == pytest.approx(-40, abs=0.1) and "capture_thd_db" not in values
    assert values["capture_noise_db"] == pytest.approx(values["capture_ideal_noise_db"], abs=1.5)
    assert "capture_imd3_db" in [fact.key for fact in report.headline]


def test_a_capture_of_a_ramp_has_a_level_and_no_noise():
    system = chain(5, 16)
    words = simulate(system, 20_000, Waveform(np.linspace(-0.5, 0.5, 20_001), 1.0)).words
    report = make_report(system, capture=words, **QUICK)
    assert report.headline[0].key == "capture_band_level_dbfs"
    assert report.values["capture_band_level_dbfs"] == pytest.approx(10 * np.log10(2 / 12), abs=0.6)
    assert not {"capture_snr_db", "capture_noise_db"} & set(report.values)


@pytest.mark.parametrize("stuck", [False, True])
def test_a_capture_without_a_tone(stuck):
    system = chain(5, 16, feedback=True)
    words = np.zeros(5000, np.uint8) if stuck else simulate(system, 5000, Dc(0.01)).words
    report = make_report(system, capture=words, **QUICK)
    assert report.values["capture_dc"] == pytest.approx(-1.25 if stuck else 0.01, abs=1e-3)
    assert "capture_snr_db" not in report.values and report.headline[0].key == "capture_noise_db"
    assert any("No tone" in notice for notice in report.to_dict()["notices"])
    for key in ("capture_spectrum", "capture_waveform", "capture_envelope"):
        assert_legible(report.figures[key])


@pytest.mark.parametrize("capture", [np.zeros(20, np.uint8), np.ones((999, 2)), np.full(999, 4, np.uint8)])
def test_a_capture_that_cannot_be_measured_is_refused(capture):
    with pytest.raises(CbgenError, match="capture"):
        make_report(chain(2, 8), capture=capture, **QUICK)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"arch": "batch"},
        {"decimate": 7},
        {"decimate": 16, "post_filter": True},
        {"interpolate": 2},
        {"decimate": 4, "loadable": True},
        {"decimate": 6, "samples_per_clock": 3},
    ],
    ids=str,
)
def test_a_core_stays_on_its_reference(options):
    system = chain(3, 16)
    core = design_core(system, **options)
    report = make_report(core, capture=simulate(system, 20_000, Sine(0.004, 0.5)).words, **QUICK)
    values = report.values
    assert values["bit_true_snr_db"] == pytest.approx(values["reference_snr_db"], abs=0.5)
    assert values["reference_snr_db"] == pytest.approx(values["core_snr_db"], abs=1.5)
    assert 0 < values["largest_error"] <= core.error_bound
    assert sum(row["bound"] for row in report.tables["error_sources"]) == pytest.approx(core.error_bound, rel=0.01)
    assert (values["capture_frequency_hz"], values["capture_amplitude"]) == pytest.approx((0.004, 0.5), rel=5e-3)
    assert values["capture_noise_db"] == pytest.approx(values["capture_reference_noise_db"], abs=0.5)
    assert values["needed_clock_ratio"] == 1 / values["samples_per_clock"] == 1 / options.get("samples_per_clock", 1)
    ports = {row["port"]: row for row in report.tables["ports"]}
    assert ports["m_axis_tdata"]["bits"] == core.channels * core.output_width
    assert all(row["meaning"] for row in ports.values()) and ("s_axil_wdata" in ports) == core.loadable
    boxes = [box for box in report.sections[1].diagram.boxes if box.lines]
    assert {block.title for block in core.blocks()} <= {box.lines[0].rpartition(" × ")[2] for box in boxes}
    assert all(a.y != b.y or abs(a.x - b.x) > a.width for a, b in combinations(boxes, 2))


def test_a_flat_faithful_core_on_another_family():
    options = {"decimate": 8, "output_bits": 10, "faithful": True, "part": "ice40-up5k", "clock": 12}
    core = design_core(chain(4, 16, fs=1e6), flat=True, **options)
    report = make_report(core, tone=30e3, amplitude=0.9, samples=1 << 14, runs=1, noise=1e-5)
    values = report.values
    assert values["needed_clock_hz"] == 12e6 and values["output_format"].endswith("10 bits")
    assert "ECP5" not in str([report.headline, report.tables, values]) and "iCE40" in str(report.tables["resources"])
    assert values["least_gain_db"] > -0.05 and values["stf_at_tone_db"] > -0.05 and values["tenth_db_high_hz"] > 31250
    gain = report.figures["stf_ntf"].series["STF"]
    assert abs(gain.y[gain.x < 31250]).max() < 0.05 and gain.y[gain.x > 51e3].max() < -55
    # Behind the flat filter too, each analysis follows its simulation.
    assert values["thermal_snr_db"] == pytest.approx(values["thermal_snr_simulated_db"], abs=0.5)
    assert values["mismatch_gain_db"] == pytest.approx(values["mismatch_gain_simulated_db"], abs=0.01)
    assert values["bit_true_snr_db"] == pytest.approx(values["reference_snr_db"], abs=0.7)
    assert values["error_noise_db"] == pytest.approx(values["error_predicted_db"], abs=1.5)
    assert 0.5 < values["largest_error_steps"] < 1 and 85 < values["nearest_percent"] < 100
    assert_legible(report.figures["passband"])


def test_a_sine_beyond_the_word_is_clipped_in_the_reference_too():
    with pytest.warns(CbgenWarning, match="impossible"):
        core = design_core(chain(2, 8, fs=2e9), output_bits=8)
    report = make_report(core, amplitude=1.03, **QUICK)
    assert report.values["largest_error"] <= core.error_bound
    notices = " ".join(report.to_dict()["notices"])
    assert "clips it" in notices and "2,000 MHz is impossible" in notices
    with pytest.raises(CbgenError, match="not made with flat=True"):
        make_report(core, flat=True)


def test_a_notice_names_options_as_its_caller_gives_them():
    system = chain(3, 16)
    words = simulate(system, 8000, Sine(0.0071, 0.5)).words ^ 2
    for given, remedy in (({}, "try read_capture's invert=2."), ({"spell": for_shell}, "try --invert 2.")):
        with pytest.warns(CbgenWarning, match="invert=2"):
            report = make_report(system, capture=words, samples=1024, runs=1, **given)
        assert report.sections[0].notices[0].endswith(remedy)
    with pytest.raises(CbgenError, match="on_input is 2"):
        make_report(system, on_input=2)


def test_the_envelope_of_a_steady_tone_is_flat():
    system = chain(3, 16)
    words = simulate(system, 20000, Sine(0.004, 0.5)).words
    envelope = make_report(system, capture=words, runs=1, samples=2048).figures["capture_envelope"]
    assert envelope.series["highest"].y == pytest.approx(0.5, abs=0.02)
