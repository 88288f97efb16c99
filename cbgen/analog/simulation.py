"""Closed-loop simulation of a converter, exact between the clock ticks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from cbgen.analog.closed_loop import close_loop
from cbgen.analog.sampled import open_loop, sampled
from cbgen.analog.signals import Source
from cbgen.analog.stepping import BLOCK, noise_drive, source_drive
from cbgen.analog.system import System
from cbgen.base.arrays import Floats, Words, word_type
from cbgen.base.errors import CbgenError
from cbgen.base.values import not_negative, per_stage, whole

# A loop in control holds what a comparator sees within about two steps of its controls.
_RUNAWAY_STEPS = 10
# States that no comparator sees are judged by what the controls and a unit input can build up in a few periods.
_RUNAWAY_PERIODS = 16
_RUNAWAY_FACTOR = 1000
# What a stable modulator's quantiser sees at most: in outermost levels or, since one bit has no scale, in steps.
_RUNAWAY_LEVELS = 8
_RUNAWAY_ONE_BIT_STEPS = 30


@dataclass(frozen=True, eq=False)
class Simulation:
    """The packed controls, and how the states behaved. Row k of `states` is x(t_k), which decided word k.

    `comparator_peaks` are the largest magnitudes that each comparator or quantiser saw.
    """

    words: Words
    peaks: Floats
    ran_away: bool
    states: Floats | None
    final_state: Floats
    comparator_peaks: Floats = field(default_factory=lambda: np.zeros(0))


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
        self._loop = sampled(system)
        start = per_stage("initial_state", 0.0 if initial_state is None else initial_state, system.states)
        self._state = np.pad(start, (0, len(self._loop.transition) - system.states))
        self._peaks, self.comparator_peaks = np.abs(self._state), np.zeros(system.dacs)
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

    @property
    def state(self) -> Floats:
        return self._state[: self.system.states]

    @property
    def peaks(self) -> Floats:
        return self._peaks[: self.system.states]

    def blocks(self, samples: int) -> Iterator[tuple[Words, Floats]]:
        """The words and states of the whole run. The next block overwrites the states."""
        system, loop, quantisers = self.system, self._loop, self.system.quantisers
        transition, comparators, ladder = (
            np.array(it, order="C") for it in (loop.transition, loop.comparators, loop.ladder)
        )
        deciding = np.column_stack([loop.order, quantisers.tops[loop.order], quantisers.lowest[loop.order]])
        matrices = transition, quantisers.byte_tables(loop.pushes), comparators, ladder[: len(ladder) * ladder.any()]
        states, drive = np.empty((BLOCK + 1, len(loop.transition))), np.zeros((BLOCK, loop.width))
        thresholds = np.zeros((BLOCK if system.references else 0, system.dacs))
        for first in range(0, samples, BLOCK):
            if self._drives:
                drive[:] = self._drives[0](first)
            for source in self._drives[1:]:
                drive += source(first)
            if self._dither.any():
                thresholds = self._dither_random.uniform(-1, 1, (BLOCK, system.dacs)) * self._dither
            if system.references:  # their comparators see nothing but these
                bits = self._reference_random.integers(0, 2, (BLOCK, len(system.references)))
                thresholds[:, ~system.decided] = 2 * bits - 1
            words = np.empty(min(BLOCK, samples - first), np.uint32)
            states[0] = self._state
            close_loop(*matrices, deciding, drive, thresholds, states, self._peaks, self.comparator_peaks, words)
            self._state = states[len(words)].copy()
            self._peaks[~np.isfinite(self._state)] = np.inf
            yield words.astype(word_type(system.controls)), states[: len(words), : system.states]

    @property
    def ran_away(self) -> bool:
        """Whether the controls have lost hold of the states at any time so far, or never had it."""
        if not (np.isfinite(self.peaks).all() and self.system.guess_holds):
            return True
        system, loop, tops = self.system, open_loop(self.system), self.system.quantisers.tops
        sensing, step = np.abs(system.Gamma_tildeT), np.abs(loop.whole_pushes * tops).sum(axis=1)
        reach = growth = step + np.abs(loop.input_pushes).sum(axis=1)
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(_RUNAWAY_PERIODS):
                growth = np.abs(loop.A) @ growth
                reach = reach + growth
            seen = sensing @ self.peaks > _RUNAWAY_STEPS * (sensing @ step + self._dither)
            if system.is_delta_sigma:  # its states hold the signal itself, and may cancel on their way to a quantiser
                stride = np.abs(system.Gamma_tildeT @ loop.A) @ step  # where a level takes a tick more to come round
                most = np.where(tops > 1, _RUNAWAY_LEVELS * tops, _RUNAWAY_ONE_BIT_STEPS * (sensing @ step + stride))
                seen = self.comparator_peaks > most + _RUNAWAY_STEPS * self._dither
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
    return Simulation(words, simulator.peaks, simulator.ran_away, states, simulator.state, simulator.comparator_peaks)
