"""The paper's linear model, in continuous time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cbgen.analog.model import LinearModel
from cbgen.analog.open_loop import OpenLoop, finite
from cbgen.analog.pulses import Memory, Pulse, Timing, checked_timing, pulses_of, pushes
from cbgen.base.arrays import Complexes, Floats
from cbgen.base.decimals import PI, Decimals, decimals, exponential
from cbgen.base.quantisers import Quantisers
from cbgen.base.reproducible import product, settled

# Controls that can cancel less than this share of the input where it enters are taken to act behind a pre-filter.
_LEAST_DIRECT_SHARE = 0.3


@dataclass(frozen=True, eq=False, kw_only=True)
class ContinuousModel(LinearModel):
    """dx/dt = A x + B u + Gamma d(t), with the bounded outputs y = CT x.

    Each DAC's d(t) is its level times a pulse. `timing` holds those keys of the pulses that differ from a held level.
    """

    discrete = False
    highest_cycles = np.inf
    flat_by_default = False

    timing: Timing

    @cached_property
    def pulses(self) -> tuple[Pulse, ...]:
        return pulses_of(self.timing, self.dacs, self.T)

    @property
    def D(self) -> Floats:
        return np.zeros((len(self.CT), self.inputs))

    @property
    def per_tick(self) -> float:
        return self.T

    @property
    def resonances(self) -> Floats:
        return np.abs(np.linalg.eigvals(self.A).imag) / (2 * np.pi)

    @cached_property
    def open_loop(self) -> OpenLoop:
        transition, held = map(finite, exponential(decimals(self.A * self.T)))
        held = held * self.T
        by_lag = self.pushes_until(1) if self.timing else [product(held, self.Gamma)]
        return OpenLoop(transition, by_lag, held, product(held, self.B), Memory([pulse.lags for pulse in self.pulses]))

    def pushes_until(self, periods: float) -> list[Floats]:
        """For each lag, what the levels of so many ticks ago add to the states in the first `periods` after a tick."""
        A, Gamma = decimals(self.A * self.T), decimals(self.Gamma * self.T)
        return [finite(push) for push in pushes(A, Gamma, self.pulses, (0, periods))]

    def control_transfer(self, frequencies: ArrayLike, damping_hz: float = 0.0) -> Complexes:
        shapes = [pulse.spectrum(np.atleast_1d(frequencies) * self.T) for pulse in self.pulses]
        return self.to_outputs(self.Gamma, frequencies, damping_hz) * np.transpose(shapes)[:, None]

    def bounded_signals(self, states: Floats, levels: Floats) -> Floats:
        """These are the states, taken once the pulses under way have ended."""
        return self.open_loop.once_pulses_end(states, levels) if self.open_loop.memory.cells else states

    def output_steps(self, Gamma: Floats) -> Floats:
        return self.CT @ Gamma * self.T

    def as_input(self, dacs: NDArray[np.bool_], largest: bool = False) -> float:
        def limit(by_input: Floats | Complexes, by_controls: Floats | Complexes) -> float:
            limits = np.abs(np.linalg.pinv(by_input) @ by_controls).sum(axis=1)
            return float(limits.max() if largest else limits.min())

        # Controls that act only behind a pre-filter are compared with the input by what both do to the outputs.
        (low, high), Gamma = self.band, self.mean_Gamma[:, dacs]
        s = 2j * np.pi * (low + 0.1 * (high - low)) + 1e-3 * (high - low)
        gains = self.CT @ np.linalg.solve(s * np.eye(self.states) - self.A, np.hstack([self.B, Gamma]))
        direct, behind = limit(self.B, Gamma), limit(*np.hsplit(gains, [self.inputs]))
        return settled(direct if direct > _LEAST_DIRECT_SHARE * behind else behind, 5)

    def with_dacs(self, kept: NDArray[np.bool_]) -> "ContinuousModel":
        """The model with only some columns of Gamma."""
        Gamma = self.Gamma.compress(kept, axis=1)
        Gamma.flags.writeable = False
        timing = {key: np.compress(kept, seconds) for key, seconds in self.timing.items()}
        quantisers = Quantisers(tuple(np.compress(kept, self.nlev).tolist()))
        return replace(self, Gamma=Gamma, quantisers=quantisers, timing=checked_timing(timing, len(quantisers), self.T))

    def exact_variable(self, frequency: float) -> tuple[Decimals, Decimals]:
        return decimals(0.0), 2 * PI * decimals(frequency)

    def _variable(self, sT: Complexes) -> Complexes:
        return sT
