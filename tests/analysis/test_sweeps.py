import numpy as np
import pytest

from cbgen import chain
from cbgen.analysis.sweeps import monte_carlo, shortest_lookahead, sweep_lookahead
from cbgen.analysis.tone_test import ToneTest
from cbgen.base.arrays import unpack


def test_a_cut_response_has_the_snr_of_direct_convolution():
    tone_test = ToneTest.of(chain(5, 32), samples=1 << 16)
    run, reach = tone_test.run(tone_test.sine(1.0)), tone_test.reference.reach
    lookaheads, snr = sweep_lookahead(tone_test, run)
    taps = tone_test.reference.response[:, 0].copy()
    taps[: reach - lookaheads[5]] = 0
    signs = unpack(run.simulation.words, 5)
    direct = sum(np.convolve(signs[:, control], taps[:, control], "valid") for control in range(5))
    assert snr[5] == pytest.approx(tone_test.snr(direct), abs=1e-3)
    assert snr[-1] == pytest.approx(tone_test.snr(run.estimate), abs=0.02)
    assert 190 <= shortest_lookahead(lookaheads, snr, snr[-1] - 0.5) <= 250


def test_a_lucky_short_lookahead_does_not_count():
    lookaheads = np.array([10, 20, 30, 40])
    assert shortest_lookahead(lookaheads, np.array([50, 80, 70, 80]), 79) == 40
    assert shortest_lookahead(lookaheads, np.array([50, 80, 70, 70]), 79) is None


def test_monte_carlo_is_seeded_and_the_units_own_filter_restores_the_snr():
    tone_test = ToneTest.of(chain(5, 32, feedback=True), samples=1 << 15)
    units, later = monte_carlo(tone_test, 0.7, 0.02, 3, seed=0), monte_carlo(tone_test, 0.7, 0.02, 2, seed=1)
    assert np.array_equal(units.nominal_filter[1:], later.nominal_filter)
    assert len(set(units.nominal_filter)) == 3
    assert units.nominal_filter.max() < 85 and units.own_filter.min() > 99
    assert units.ran_away == 0
    assert monte_carlo(tone_test, 1.5, 0.02, 2, seed=0).ran_away == 2
