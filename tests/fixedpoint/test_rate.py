from fractions import Fraction

import pytest

from cbgen.fixedpoint.rate import Rate


@pytest.mark.parametrize(
    "rate, per_beat, clocks, beats, mhz, beat_mhz",
    [(Rate(), 1, 12, 12, 60, 60), (Rate(5, 1), 5, 60, 12, 300, 60), (Rate(1, 3), 1, 4, 4, 20, 20)],
)
def test_twelve_samples_at_60_mhz(rate, per_beat, clocks, beats, mhz, beat_mhz):
    assert (rate.clocks_per_beat, rate.clocks_between(12), rate.beats_in(12)) == (per_beat, clocks, beats)
    assert (rate.clock_mhz(60e6), rate.beat_mhz(60e6), rate.clock_ratio) == (mhz, beat_mhz, Fraction(mhz, 60))


def test_whole_beats():
    rate = Rate(samples_per_clock=3)
    assert [rate.end_of_beat(sample) for sample in range(7)] == [2, 2, 2, 5, 5, 5, 8]
    assert [samples for samples in range(1, 10) if rate.divides(samples)] == [3, 6, 9]
    assert rate.has_wide_beats and not Rate(clocks_per_sample=3).has_wide_beats
