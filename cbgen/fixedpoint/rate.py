"""How fast a core takes its samples, against its own clock."""

from dataclasses import dataclass
from fractions import Fraction


@dataclass(frozen=True)
class Rate:
    """A core takes one *beat* of `samples_per_clock` samples in every `clocks_per_sample` clocks.

    At least one of the two is 1. Samples become clocks only through the methods here, so anything else that shares
    the clocks out, such as converters that take turns in one datapath, is one more field of this value.
    """

    clocks_per_sample: int = 1
    samples_per_clock: int = 1

    @property
    def has_wide_beats(self) -> bool:
        """Whether a beat holds more than one sample."""
        return self.samples_per_clock > 1

    @property
    def clocks_per_beat(self) -> int:
        """The fewest clocks from one beat to the next."""
        return self.clocks_between(self.samples_per_clock)

    @property
    def clock_ratio(self) -> Fraction:
        """The slowest clock that keeps up, over the converter's clock."""
        return Fraction(self.clocks_per_sample, self.samples_per_clock)

    def clocks_between(self, period: int) -> int:
        """The fewest clocks between two elements of a stream that has one in every `period` samples."""
        return period * self.clocks_per_sample // self.samples_per_clock

    def beats_in(self, samples: int) -> int:
        """The number of whole beats in so many samples."""
        return samples // self.samples_per_clock

    def divides(self, samples: int) -> bool:
        """Whether so many samples are a whole number of beats."""
        return samples % self.samples_per_clock == 0

    def end_of_beat(self, sample: int) -> int:
        """The index of the last sample in the beat that holds this one."""
        return sample + (-1 - sample) % self.samples_per_clock

    def clock_mhz(self, sample_rate: float) -> float:
        """The slowest clock, in MHz, that keeps up with a converter of `sample_rate` Hz."""
        return sample_rate * self.clocks_per_sample / self.samples_per_clock / 1e6

    def beat_mhz(self, sample_rate: float) -> float:
        """The millions of beats that a converter of `sample_rate` Hz fills in a second."""
        return sample_rate / self.samples_per_clock / 1e6


FULL_RATE = Rate()
