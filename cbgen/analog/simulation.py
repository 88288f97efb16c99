"""Closed-loop simulation of a converter, exact between the clock ticks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cbgen.analog.closed_loop import close_loop
from cbgen.analog.signals import Source
from cbgen.analog.stepping import BLOCK, exponentials, noise_drive, source_drive
from cbgen.analog.system import System
from cbgen.base.arrays import Floats, Words, word_type
from cbgen.base.byte_tables import byte_tables
from cbgen.base.errors import CbgenError
from cbgen.base.reproducible import product
from cbgen.base.values import not_negative, per_stage, whole

# A loop in control holds what a comparator sees within about two steps of its controls.
_RUNAWAY_STEPS = 10
# States that no comparator sees are judged by what the controls and a unit input can build up in a few periods.
_RUNAWAY_PERIODS = 16
_RUNAWAY_FACTOR = 1000


@dataclass(frozen=True, eq=False)
class Simulation:
    """The packed controls, and how the states behaved. Row k of `states` is x(t_k), which decided word k."""

    words: Words
    peaks: Floats
    ran_away: bool
    states: Floats | None
    final_state: Floats


class Simulator:
    """One run, block by block, for records that do not fit in memory. The arguments are those of `simulate`."""

    def __init__(
        self,
        system: System,
        signal: Source | Sequence[Source] = (),
        *,
        dither: float = 0.0,
        noise: ArrayLike | None = None,
        seed: int = 0,
        initial_state: ArrayLike | None = None,
    ) -> None:
        self.system = system
        self.state = per_stage("initial_state", 0.0 if initial_state is None else initial_state, system.states)
        self.peaks = np.abs(self.state)
        self._transition, self._held = exponentials(system)
        self._dither = not_negative("dither", dither) * np.linalg.norm(system.Gamma_tildeT, axis=1)
        streams = np.random.default_rng(whole("seed", seed, 0)).spawn(3)
        self._dither_random, noise_random, self._reference_random = streams
        self._drives = [
            source_drive(system, source) for source in (signal if isinstance(signal, Sequence) else [signal])
        ]
        densities = per_stage("noise", 0.0 if noise is None else noise, system.states)
        if densities.min() < 0:
            raise CbgenError(f"noise is {densities.min():g}; a noise density must be 0 or more")
        if densities.any():
            self._drives.append(noise_drive(system, densities, noise_random))

    def blocks(self, samples: int) -> Iterator[tuple[Words, Floats]]:
        """The words and states of the whole run. The next block overwrites the states."""
        system = self.system
        pushes = byte_tables(product(self._held, system.Gamma))
        comparators = np.array(system.Gamma_tildeT, order="C")
        ladder = np.array(system.ladder if system.ladder.any() else system.ladder[:0], order="C")
        states, drive = np.empty((BLOCK + 1, system.states)), np.zeros((BLOCK, system.states))
        thresholds = np.zeros((BLOCK if system.references else 0, system.controls))
        for first in range(0, samples, BLOCK):
            if self._drives:
                drive[:] = self._drives[0](first)
            for source in self._drives[1:]:
                drive += source(first)
            if self._dither.any():
                thresholds = self._dither_random.uniform(-1, 1, (BLOCK, system.controls)) * self._dither
            if system.references:  # their comparators see nothing but these
                bits = self._reference_random.integers(0, 2, (BLOCK, len(system.references)))
                thresholds[:, ~system.decided] = 2 * bits - 1
            words = np.empty(min(BLOCK, samples - first), np.uint32)
            states[0] = self.state
            close_loop(self._transition, pushes, comparators, ladder, drive, thresholds, states, self.peaks, words)
            self.state = states[len(words)].copy()
            self.peaks[~np.isfinite(self.state)] = np.inf
            yield words.astype(word_type(system.controls)), states[: len(words)]

    @property
    def ran_away(self) -> bool:
        """Whether the controls have lost hold of the states at any time so far, or never had it."""
        if not (np.isfinite(self.peaks).all() and self.system.guess_holds):
            return True
        system = self.system
        sensing = np.abs(system.Gamma_tildeT)
        step = np.abs(self._held @ system.Gamma).sum(axis=1)
        reach = growth = step + np.abs(self._held @ system.B).sum(axis=1)
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(_RUNAWAY_PERIODS):
                growth = np.abs(self._transition) @ growth
                reach = reach + growth
            seen = sensing @ self.peaks > _RUNAWAY_STEPS * (sensing @ step + self._dither)
            unseen = self.peaks > _RUNAWAY_FACTOR * reach
        return bool(seen[sensing @ step > 0].any() or unseen[reach > 0].any())


def simulate(
    system: System,
    samples: int,
    signal: Source | Sequence[Source] = (),
    *,
    dither: float = 0.0,
    noise: ArrayLike | None = None,
    seed: int = 0,
    keep_states: bool = False,
    initial_state: ArrayLike | None = None,
) -> Simulation:
    """Run the converter for `samples` ticks on `signal`: one source, or several that add up.

    `dither` moves each threshold at each tick, uniformly within ± that many units of the state. `noise` is the
    one-sided density of white noise at each stage's input, in units of u per √Hz: one value, or one for each state.
    `seed` draws both, and the references' bits.
    """
    samples = whole("samples", samples, 0)
    simulator = Simulator(system, signal, dither=dither, noise=noise, seed=seed, initial_state=initial_state)
    words = np.empty(samples, word_type(system.controls))
    states = np.empty((samples, system.states)) if keep_states else None
    for index, (block_words, block_states) in enumerate(simulator.blocks(samples)):
        rows = slice(index * BLOCK, (index + 1) * BLOCK)
        words[rows] = block_words
        if states is not None:
            states[rows] = block_states
    return Simulation(words, simulator.peaks, simulator.ran_away, states, simulator.state)
