"""The single-tone test of a converter: simulate it, estimate, and measure the result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from cbgen.analog.full_scale import nominal_full_scale
from cbgen.analog.signals import Sine, Source
from cbgen.analog.simulation import Simulation, simulate
from cbgen.analog.system import System
from cbgen.analysis.density import Density, density
from cbgen.analysis.metrics import power_within, tone_and_rest
from cbgen.analysis.transfer import decibels
from cbgen.base.arrays import Floats, Words
from cbgen.base.spectrum import remove_tone
from cbgen.estimator.estimator_reference import EstimatorReference, reference_for
from cbgen.estimator.passband import gains_db
from cbgen.estimator.stream import estimate_words

# The default tone lies at this share of the band. The share is irrational, so that the loop does not lock to the
# tone, and low enough for its third harmonic to be in the band.
_TONE_IN_BAND = (5**0.5 - 1) / 4
_SILENT = 1e-14  # An rms value below this share of the full scale is the rounding of doubles.
_TINY = 1e-100  # This keeps the ratios finite for an estimate that is exactly zero.


@dataclass(frozen=True, eq=False)
class ToneRun:
    """A `simulation`, with its packed `words` and one channel of its `estimate`. Both are without the borders."""

    simulation: Simulation
    words: Words
    estimate: Floats


@dataclass(frozen=True, eq=False)
class ToneTest:
    """Runs of `samples` ticks with a sine at `tone` Hz on input `channel`, measured at the estimate of that input.

    `filter_options` are the keywords of `reference_for` that give the reference which makes the estimate.
    """

    system: System
    tone: float
    samples: int
    channel: int = 0
    filter_options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, system: System, tone: float | None = None, samples: int | None = None, channel: int = 0) -> "ToneTest":
        """The test of `system`, with defaults for the `tone` and the `samples`.

        By default the band has about 2,000 bins, which gives an SNR to within some 0.3 dB.
        """
        low, high = system.band
        length = 2 ** int(np.clip(np.ceil(np.log2(4000 * system.osr)), 16, 19))
        return cls(system, tone or low + _TONE_IN_BAND * (high - low), samples or length, channel)

    @cached_property
    def reference(self) -> EstimatorReference:
        return reference_for(self.system, **self.filter_options)

    def sine(self, amplitude: float) -> list[Sine]:
        """The test's signal at `amplitude`."""
        return [Sine(self.tone, amplitude, input=self.channel)]

    @property
    def gain(self) -> float:
        """The power gain from the input to the estimate, at the tone."""
        return float(10 ** (gains_db(self.reference, np.array([self.tone]))[0, self.channel] / 10))

    def run(
        self, signal: Sequence[Source] = (), built: System | None = None, noise: Floats | None = None, seed: int = 0
    ) -> ToneRun:
        """Simulate `built`, by default the nominal converter, and estimate with the nominal filter.

        `noise` is the thermal noise at each stage's input, and `seed` is that of the simulation.
        """
        simulation = simulate(
            built or self.system, self.samples + 2 * self.reference.reach, signal, noise=noise, seed=seed
        )
        return ToneRun(simulation, simulation.words[self.settled], self.estimate(simulation.words))

    @property
    def settled(self) -> slice:
        """The samples of a run whose estimate does not depend on controls beyond its ends."""
        return slice(self.reference.reach, self.reference.reach + self.samples)

    def estimate(self, words: Words, reference: EstimatorReference | None = None) -> Floats:
        """The settled estimate of a run's `words`, by the test's own reference or by another."""
        return estimate_words(reference or self.reference, words)[self.settled, self.channel]

    def powers(self, estimate: Floats, rate: float | None = None) -> tuple[float, float]:
        """The tone's power, and all else in the band, DC and harmonics included. `rate` defaults to the clock."""
        signal, noise = tone_and_rest(estimate, rate or self.system.fs, self.system.band, self.tone)
        return max(signal, _TINY), max(noise, _TINY)

    def noise_power(self, estimate: Floats, rate: float | None = None) -> float:
        """The mean square in the band, DC included, of an estimate without the tone."""
        return power_within(estimate, rate or self.system.fs, self.system.band)

    def snr(self, estimate: Floats, rate: float | None = None) -> float:
        """The SNR in dB, as in Section III-A, (21). It is -inf where no tone comes through, as in a dead zone."""
        signal, noise = self.powers(estimate, rate)
        comes_through = signal > (_SILENT * nominal_full_scale(self.system)) ** 2
        return float(decibels(signal / noise)) if comes_through else -np.inf

    def snr_at(self, amplitude: float) -> float:
        """The SNR in dB of a new run with a sine of `amplitude`."""
        return self.snr(self.run(self.sine(amplitude)).estimate)

    def density(self, estimate: Floats, *, with_tone: bool) -> Density:
        """The spectrum of an estimate. If it is `with_tone`, that line is fitted and kept apart."""
        return density(estimate, self.system.fs, self.tone if with_tone else None)

    def noise_density(self, estimate: Floats) -> Density:
        """The spectrum of all but the tone."""
        return density(remove_tone(estimate, self.tone * self.system.T)[1], self.system.fs)
