"""The simulator of a closed loop. It is exact between the clock ticks, and runs block by block."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from cbgen.analog.closed_loop import ClosedLoop
from cbgen.analog.signals import Source
from cbgen.analog.stepping import BLOCK, noise_drive, source_drive
from cbgen.base.arrays import Floats, Ints, Words, word_type
from cbgen.base.compiled import compiled
from cbgen.base.errors import CbgenError
from cbgen.base.values import not_negative, per_stage, whole

# A loop in control holds what a comparator sees within about two steps of its controls.
_RUNAWAY_STEPS = 10
# States that no comparator sees are judged by what the controls and a unit input can build up in a few periods.
_RUNAWAY_PERIODS = 16
_RUNAWAY_FACTOR = 1000
# The most that a stable modulator's quantiser sees, in its outermost levels. One bit has no scale, so it counts steps.
_RUNAWAY_LEVELS = 8
_RUNAWAY_ONE_BIT_STEPS = 30


class Simulator:
    """One run of a converter, which need not fit in memory. `simulate` explains the arguments."""

    def __init__(
        self,
        closed: ClosedLoop,
        signal: Source | Sequence[Source] = (),
        *,
        dither: float = 0.0,
        noise: ArrayLike | None = None,
        seed: int = 0,
        initial_state: ArrayLike | None = None,
    ) -> None:
        self._closed, model = closed, closed.model
        start = per_stage("initial_state", 0.0 if initial_state is None else initial_state, model.states)
        self._state = np.pad(start, (0, len(closed.sampled.transition) - model.states))
        self._peaks, self.comparator_peaks = np.abs(self._state), np.zeros(model.dacs)
        self._dither = not_negative("dither", dither) * np.linalg.norm(closed.Gamma_tildeT, axis=1)
        streams = np.random.default_rng(whole("seed", seed, 0)).spawn(3)
        self._dither_random, noise_random, self._reference_random = streams
        self._drives = [
            source_drive(closed, source) for source in (signal if isinstance(signal, Sequence) else [signal])
        ]
        densities = per_stage("noise", 0.0 if noise is None else noise, model.states)
        if densities.min() < 0:
            raise CbgenError(f"noise is {densities.min():g}; a noise density must be 0 or more")
        if densities.any():
            self._drives.append(noise_drive(closed, densities, noise_random))

    @property
    def state(self) -> Floats:
        """The states after the last tick so far."""
        return self._state[: self._closed.model.states]

    @property
    def peaks(self) -> Floats:
        """The largest magnitude of each state so far."""
        return self._peaks[: self._closed.model.states]

    def record(self, samples: int, keep_states: bool = False) -> tuple[Words, Floats | None]:
        """The words of the whole run and, with `keep_states`, the states that decided each."""
        model = self._closed.model
        words = np.empty(samples, word_type(model.controls))
        states = np.empty((samples, model.states)) if keep_states else None
        for index, (block_words, block_states) in enumerate(self.blocks(samples)):
            rows = slice(index * BLOCK, (index + 1) * BLOCK)
            words[rows] = block_words
            if states is not None:
                states[rows] = block_states
        return words, states

    def blocks(self, samples: int) -> Iterator[tuple[Words, Floats]]:
        """The words and states of the whole run, a block at a time. The next block overwrites the states."""
        model, loop, quantisers = self._closed.model, self._closed.sampled, self._closed.model.quantisers
        references, decided = self._closed.loop.references, self._closed.loop.decided
        transition, comparators, ladder = (
            np.array(matrix, order="C") for matrix in (loop.transition, loop.comparators, loop.ladder)
        )
        deciding = np.column_stack([loop.order, quantisers.tops[loop.order], quantisers.lowest[loop.order]])
        matrices = transition, quantisers.byte_tables(loop.pushes), comparators, ladder if ladder.any() else ladder[:0]
        states, drive = np.empty((BLOCK + 1, len(loop.transition))), np.zeros((BLOCK, loop.width))
        thresholds = np.zeros((BLOCK if references else 0, model.dacs))
        for first in range(0, samples, BLOCK):
            if self._drives:
                drive[:] = self._drives[0](first)
            for source in self._drives[1:]:
                drive += source(first)
            if self._dither.any():
                thresholds = self._dither_random.uniform(-1, 1, (BLOCK, model.dacs)) * self._dither
            if references:  # the comparator of a reference control sees nothing but its random threshold
                bits = self._reference_random.integers(0, 2, (BLOCK, len(references)))
                thresholds[:, ~decided] = 2 * bits - 1
            words = np.empty(min(BLOCK, samples - first), np.uint32)
            states[0] = self._state
            _run_ticks(*matrices, deciding, drive, thresholds, states, self._peaks, self.comparator_peaks, words)
            self._state = states[len(words)].copy()
            self._peaks[~np.isfinite(self._state)] = np.inf
            yield words.astype(word_type(model.controls)), states[: len(words), : model.states]

    @property
    def ran_away(self) -> bool:
        """Whether the controls have lost hold of the states at any time so far, or never had it."""
        model, comparators = self._closed.model, self._closed.Gamma_tildeT
        if not (np.isfinite(self.peaks).all() and self._closed.guess_holds):
            return True
        loop, tops = model.open_loop, model.quantisers.tops
        sensing, step = np.abs(comparators), np.abs(loop.whole_pushes * tops).sum(axis=1)
        reach = growth = step + np.abs(loop.input_pushes).sum(axis=1)
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(_RUNAWAY_PERIODS):
                growth = np.abs(loop.A) @ growth
                reach = reach + growth
            seen = sensing @ self.peaks > _RUNAWAY_STEPS * (sensing @ step + self._dither)
            if model.is_delta_sigma:  # its states hold the signal itself, and may cancel on their way to a quantiser
                stride = np.abs(comparators @ loop.A) @ step  # where a level takes a tick more to come round
                most = np.where(tops > 1, _RUNAWAY_LEVELS * tops, _RUNAWAY_ONE_BIT_STEPS * (sensing @ step + stride))
                seen = self.comparator_peaks > most + _RUNAWAY_STEPS * self._dither
            unseen = self.peaks > _RUNAWAY_FACTOR * reach
        return bool(seen[sensing @ step > 0].any() or unseen[reach > 0].any())


@compiled
def _run_ticks(
    transition: Floats,
    pushes: Floats,
    comparators: Floats,
    ladder: Floats,
    deciding: Ints,
    drive: Floats,
    thresholds: Floats,
    states: Floats,
    peaks: Floats,
    comparator_peaks: Floats,
    words: Words,
) -> None:
    """Run a tick for each of `words`. Fill those and the rows of `states` after the first, and update the peaks.

    ``pushes[b, v]`` is what byte b of the word adds to the state in one period when its value is v, and ``drive[k]``
    is what the inputs add, to the states and then perhaps to the comparators. `ladder` and `thresholds` have no rows
    where they are all zero. `deciding` has a row for each comparator in turn: its index, its top code, its lowest bit.
    """
    count, n = comparators.shape
    levels = np.zeros(count)
    for k in range(len(words)):
        word = np.int64(0)
        for turn in range(count):
            j, top = np.uint64(deciding[turn, 0]), deciding[turn, 1]
            seen = thresholds[k, j] if len(thresholds) else 0.0
            for i in range(n):
                seen += comparators[j, i] * states[k, i]
            if drive.shape[1] > n:
                seen += drive[k, np.uint64(n) + j]
            if len(ladder):
                for i in range(count):
                    seen += ladder[j, i] * levels[i]
            code = np.int64(seen >= 0)
            if top > 1:  # the nearest level, and the upper one at a tie; the lowest for NaN
                code = np.int64(min(np.floor((seen + top + 1) / 2), top) if seen > -top else 0.0)
            levels[j], comparator_peaks[j] = 2 * code - top, max(comparator_peaks[j], abs(seen))
            word |= code << deciding[turn, 2]
        words[k] = word
        for i in range(n):
            value = drive[k, i]
            for source in range(n):
                value += transition[i, source] * states[k, source]
            for byte in range(len(pushes)):
                value += pushes[byte, (word >> 8 * byte) & 255, i]
            states[k + 1, i] = value
            peaks[i] = max(peaks[i], abs(value))
