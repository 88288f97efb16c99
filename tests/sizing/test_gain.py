"""The gain that a summary and a header state is the one that a simulated sine has."""

import re
import warnings

import modulators
import numpy as np
import pytest
import references

import cbgen
from cbgen.base.spectrum import remove_tone
from cbgen.cli.main import main
from cbgen.estimator.passband import gains_db

# A second-order one-bit modulator whose noise transfer function peaks at 1.5, as is usual.
GENTLE = cbgen.System(ABCD=[[1.0, 0.0, 0.2288, -0.2288], [1.0, 1.0, 0.0, -0.781], [0.0, 1.0, 0.0, 0.0]], osr=48)


def gain_of(core, frequency, amplitude):
    system = core.system
    lanes = core.run(cbgen.simulate(system, 50_000, cbgen.Sine(frequency, amplitude)).words)[:, 0]
    tone = remove_tone(lanes * 2.0**-core.output_frac_bits, frequency * system.T * core.decimation)[0]
    return 20 * np.log10(abs(tone) / amplitude)


@pytest.mark.parametrize(
    ("system", "options"),
    [
        (cbgen.chain(5, 32), {"lookahead": 8}),
        (cbgen.leapfrog(4, 16), {"lookahead": 12, "decimate": 4}),
        (cbgen.chain(4, 16, reference=0.1), {"lookahead": 10, "arch": "fir"}),
        (references.system("bandpass_n6_l2"), {"lookahead": 20, "arch": "fir"}),
    ],
)
def test_the_gain_of_a_core_with_a_short_look_ahead_is_its_own(system, options):
    core = cbgen.design_core(system, **options)
    frequencies = system.band[0] + np.array([0.07, 0.43, 0.81]) * (system.band[1] - system.band[0])
    measured = np.array([gain_of(core, frequency, 0.4) for frequency in frequencies])
    assert gains_db(core.reference, frequencies, core.added_gain)[:, 0] == pytest.approx(measured, abs=0.08)
    assert np.abs(gains_db(core.reference, frequencies)[:, 0] - measured).max() > 0.3
    assert core.passband.least_gain - 0.08 < measured.min() and measured.max() < core.passband.top_gain + 0.08


def test_the_summary_and_the_header_state_the_cores_own_gain_and_range(tmp_path, capsys):
    assert main(["--n", "5", "--osr", "32", "--lookahead", "8", "--output-bits", "12", "-o", str(tmp_path)]) == 0
    summary, header = capsys.readouterr().out, (tmp_path / "cb_filter.v").read_text()
    assert re.search(r"gain +from -2\.[67]\d down to -4\.[012]", summary) and "saturating at ±1," in summary
    assert re.search(r"Gain: from -2\.[67]\d down to -4\.[012]", header)


def test_a_modulator_that_misses_the_flat_gain_says_by_how_much():
    with pytest.warns(cbgen.CbgenWarning, match=r"has a gain of -0\.1\d dB"):
        core = cbgen.design_core(GENTLE, decimate=12)
    stated = float(re.search(r"a simulated sine has (\S+) dB", core.gain_text)[1])
    assert gain_of(core, 0.0103, 0.1) == pytest.approx(stated, abs=0.02)


@pytest.mark.parametrize("system", [GENTLE, cbgen.chain(1, 32), cbgen.chain(2, 32), cbgen.leapfrog(2, 16)])
def test_estimates_with_an_unsteady_gain_get_a_warning(system):
    with pytest.warns(cbgen.CbgenWarning, match="more than 0.05 dB"):
        cbgen.estimate(system, np.zeros(100, np.uint8), flat=True)


def test_a_converter_that_cannot_be_simulated_is_judged_by_its_analog_gain():
    system = cbgen.chain(2, 8)
    with pytest.warns(cbgen.CbgenWarning, match="its analog gain falls to"):
        cbgen.estimate(system.replace(Gamma_tildeT=-system.Gamma_tildeT), np.zeros(100, np.uint8), flat=True)


@pytest.mark.parametrize("system", [modulators.system("second order"), cbgen.chain(4, 24), cbgen.leapfrog(4, 8)])
def test_a_steady_gain_gets_no_warning(system):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        cbgen.estimate(system, np.zeros(100, np.uint8), flat=True)
