import contract
import modulators
import numpy as np
import pytest
import references
from scipy.linalg import block_diag

import cbgen
from cbgen.analysis.transfer import stf
from cbgen.estimator.estimator_reference import reference_for
from cbgen.estimator.passband import gains_db, passband

SYSTEMS = {
    "chain": lambda: cbgen.chain(5, 32),
    "first order": lambda: cbgen.chain(1, 9),
    "OSR 2": lambda: cbgen.chain(2, 2),
    "OSR 3": lambda: cbgen.chain(2, 3),
    "leapfrog": lambda: cbgen.leapfrog(4, 16),
    "two band-passes": lambda: references.system("bandpass_n6_l2"),
}


pytestmark = pytest.mark.filterwarnings("ignore:the converter's own gain")


def reference(system, **options):
    return reference_for(system, **options)


def tone_and_noise(system, place, amplitude=0.5, **options):
    tone = system.band[0] + place * (system.band[1] - system.band[0])
    words = cbgen.simulate(system, 1 << 16, cbgen.Sine(tone, amplitude)).words
    rows = cbgen.estimate(system, words, **options).reshape(len(words), -1)[4000:-4000, 0]
    return tone, rows, contract.tone_and_noise(rows, system, tone, 1)


@pytest.mark.parametrize("post_filter", [False, True])
@pytest.mark.parametrize("name", SYSTEMS)
def test_the_gain_is_just_below_one_over_the_band(name, post_filter):
    system = SYSTEMS[name]()
    gains = gains_db(reference(system, flat=True, post_filter=post_filter), np.linspace(*system.band, 1001))
    assert -0.04 < gains.min() and gains.max() < 1e-4


def unlike_inputs():
    """Two leapfrogs side by side, whose gains at DC are finite and differ."""
    parts = [cbgen.leapfrog(2, 32), cbgen.leapfrog(4, 32)]
    A, B, Gamma = (block_diag(*(getattr(part, key) for part in parts)) for key in ("A", "B", "Gamma"))
    return cbgen.System(A, B, Gamma, 1.0, osr=32)


@pytest.mark.parametrize("post_filter", [False, True])
@pytest.mark.parametrize("system", [*list(SYSTEMS.values())[:-1], unlike_inputs])
def test_the_gain_at_dc_is_one(system, post_filter):
    assert np.abs(gains_db(reference(system(), flat=True, post_filter=post_filter), np.zeros(1))).max() < 1e-4


def test_seven_ones_in_eight_are_three_quarters():
    words = np.resize(np.array([1] * 7 + [0], np.uint8), 8000)
    assert cbgen.estimate(modulators.system("second order"), words)[2000:6000].mean() == pytest.approx(0.75, abs=1e-6)


@pytest.mark.parametrize(
    ("system", "options"),
    [
        (cbgen.chain(4, 32), {"decimate": 16, "output_bits": 16}),
        (cbgen.leapfrog(4, 16), {"decimate": 8}),
        (modulators.system("second order"), {"decimate": 16}),
    ],
)
def test_a_flat_core_has_a_gain_of_one_at_dc(system, options):
    core = cbgen.design_core(system, flat=True, **options)
    lanes = [core.run(cbgen.simulate(system, 40_000, cbgen.Dc(level)).words)[:, 0] for level in (-0.43, 0.41)]
    low, high = (np.average(lane, weights=np.hanning(len(lane))) * 2.0**-core.output_frac_bits for lane in lanes)
    assert abs(20 * np.log10((high - low) / 0.84)) < 0.001


def test_the_post_filter_narrows_the_flat_filter():
    system = SYSTEMS["chain"]()
    beyond = np.linspace(1.21, 1.3, 10) * system.band[1]
    wide, narrow = (gains_db(reference(system, flat=True, post_filter=on), beyond) for on in (False, True))
    assert narrow.max() < -58 and wide.min() > -8


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("place", [0.11, 0.57, 0.99])
@pytest.mark.parametrize("name", ["chain", "leapfrog"])
def test_a_simulated_tone_has_the_stated_gain(name, place, flat):
    system = SYSTEMS[name]()
    tone, _, (amplitude, _, _) = tone_and_noise(system, place, 0.3, flat=flat)
    stated = gains_db(reference(system, flat=flat), np.array([tone]))[0, 0]
    assert 20 * np.log10(amplitude / 0.3) == pytest.approx(stated, abs=0.01)


@pytest.mark.parametrize("name", ["chain", "leapfrog"])
def test_it_has_no_more_noise_than_an_ideal_equaliser(name):
    system = SYSTEMS[name]()
    tone, usual, _ = tone_and_noise(system, 0.3)
    gain = system.gain(np.minimum(np.fft.rfftfreq(len(usual)), 1.2 * system.band[1]))
    equalised = np.fft.irfft(np.fft.rfft(usual) * (1 + system.eta2 / gain**2), len(usual))
    ideal = contract.tone_and_noise(equalised, system, tone, 1)[1]
    assert 10 * np.log10(tone_and_noise(system, 0.3, flat=True)[2][1] / ideal) == pytest.approx(0, abs=0.1)


def test_the_passband_of_the_papers_chain_and_of_a_leapfrog():
    chain = passband(reference(cbgen.chain(5, 32, fs=64e6)))
    # The gain is about 1 / (1 + (f / 1 MHz)^10): -0.1 dB at 0.64 MHz, and -3 dB at 0.92 MHz.
    assert (chain.least_gain, chain.ripple) == pytest.approx((-5.8, 0), abs=0.05)
    assert (chain.tenth_db[1], chain.three_db[1]) == pytest.approx((0.642e6, 0.92e6), rel=0.01)
    assert chain.describe().startswith("down to -5.8") and chain.tenth_db[0] is None
    assert passband(reference(cbgen.leapfrog(4, 16))).ripple == pytest.approx(0.55, abs=0.1)


def test_the_corners_of_a_quadrature_converter_count_from_the_half_that_it_passes():
    system = references.system("bandpass_n6_l2")
    figures = passband(reference(system))
    assert figures.describe().startswith("from -6.02 down to -12.04 dB")
    assert 20 * np.log10(abs(stf(system, figures.three_db)[:, 0, 0])) == pytest.approx([-9.02] * 2, abs=0.01)


def test_a_band_pass_has_corners_on_both_sides():
    system = SYSTEMS["two band-passes"]()
    figures = passband(reference(system, flat=True))
    assert figures.three_db[0] < figures.tenth_db[0] < system.band[0] < system.band[1] < figures.tenth_db[1]


@pytest.mark.parametrize("options", [{}, {"arch": "batch"}, {"decimate": 8}, {"decimate": 16, "post_filter": True}])
def test_flat_cores_keep_the_contract(options):
    contract.assert_keeps_contract(cbgen.design_core(cbgen.leapfrog(4, 16), flat=True, **options))


def test_a_notch_in_the_band_is_refused():
    high_pass = cbgen.System([[-0.1, 0], [-0.1, -0.5]], [[0.1], [0.1]], -0.4 * np.eye(2), 1.0, CT=[[0, 1]], osr=16)
    with pytest.raises(cbgen.CbgenError, match="next to nothing at 0 Hz"):
        cbgen.estimate(high_pass, np.zeros(100, np.uint8), flat=True)
