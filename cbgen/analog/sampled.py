"""A converter from one tick to the next, exactly. Its inputs are left to `stepping`."""

from dataclasses import dataclass
from functools import lru_cache
from graphlib import CycleError, TopologicalSorter

import numpy as np

from cbgen.analog.pulses import Memory, pushes
from cbgen.analog.system import System
from cbgen.base.arrays import Floats, Ints, Words
from cbgen.base.decimals import Decimals, decimals, exponential
from cbgen.base.errors import CbgenError
from cbgen.base.reproducible import product


@dataclass(frozen=True, eq=False)
class OpenLoop:
    """x[k+1] = A x[k] + Σ by_lag[l] v[k - l]. `held` is what a constant 1 into each state adds in that time."""

    A: Floats
    by_lag: list[Floats]
    held: Floats
    input_pushes: Floats
    memory: Memory

    @property
    def whole_pushes(self) -> Floats:
        """What each control has added to the state once every pulse of its tick has ended."""
        total = self.by_lag[0]
        for later in self.by_lag[1:]:
            total = product(self.A, total) + later
        return total

    def once_pulses_end(self, states: Floats, levels: Floats) -> Floats:
        """For each tick, the state to which the earlier controls alone lead. It steps by `A` and `whole_pushes`."""
        transition = self.memory.recursion(self.A, self.by_lag)[0]
        states = self.memory.filled(states, levels)
        for _ in self.by_lag[1:]:
            states = product(states, transition.T)
        return states[:, : len(self.A)]


@dataclass(frozen=True, eq=False)
class SampledLoop:
    """x[k+1] = transition x[k] + pushes v[k], where v[k] quantises comparators x[k] + ladder v[k] in this `order`.

    The system's states come first, and then the earlier controls that still matter. A drive has `width` columns: one
    for each state, and one for each comparator if the inputs reach those within a tick.
    """

    transition: Floats
    pushes: Floats
    comparators: Floats
    ladder: Floats
    order: Ints
    width: int


@lru_cache(maxsize=8)
def open_loop(system: System) -> OpenLoop:
    memory = Memory([pulse.lags for pulse in system.pulses])
    if system.discrete:
        return OpenLoop(system.A, [system.Gamma], np.eye(system.states), system.B, memory)
    transition, held = map(finite, exponential(decimals(system.A * system.T)))
    held = held * system.T
    by_lag = _pushes(system, 1) if system.timing else [product(held, system.Gamma)]
    return OpenLoop(transition, by_lag, held, product(held, system.B), memory)


@lru_cache(maxsize=8)
def sampled(system: System) -> SampledLoop:
    step, sensing = open_loop(system), np.array(system.Gamma_tildeT)
    direct = [system.ladder, *np.hsplit(system.A_tilde, system.A_tilde.shape[1] // system.dacs)]
    seen = np.zeros((max(len(direct), len(step.by_lag)), system.dacs, system.dacs))
    seen[: len(direct)] = direct
    for phase in set(system.phases) - {0}:
        late = np.equal(system.phases, phase)
        seen[: len(step.by_lag), late] += product(sensing[late], np.array(_pushes(system, phase)))
        sensing[late] = product(sensing[late], finite(exponential(decimals(system.A * system.T * phase))[0]))
    remembered = (seen.any(axis=1) * np.arange(len(seen))[:, None]).max(axis=0)
    memory = Memory(np.maximum(remembered, [pulse.lags for pulse in system.pulses]).tolist())
    transition, entry = memory.recursion(step.A, step.by_lag)
    order = decision_order(seen[0], "a comparator can depend only on those before it, so check ladder and sample_delay")
    width = len(transition) + system.dacs * bool(system.B_tilde.any() or any(system.phases))
    return SampledLoop(transition, entry, memory.rows(sensing, list(seen)), seen[0], order, width)


def decision_order(ladder: Floats, remedy: str) -> Ints:
    """One in which each quantiser follows those whose levels it sees."""
    try:
        needs = {index: np.flatnonzero(row).tolist() for index, row in enumerate(ladder)}
        return np.array(list(TopologicalSorter(needs).static_order()), np.int64)
    except CycleError as error:
        raise CbgenError(f"quantiser {error.args[1][0] + 1} depends on its own level with no delay; {remedy}") from None


def bounded_signals(system: System, states: Floats, words: Words) -> Floats:
    """What the loop keeps small in a run: a modulator's y - v, less the input's direct part, or else the states."""
    if system.discrete:
        levels = system.quantisers.levels(words)
        return product(states, system.CT.T) + product(levels, system.ladder.T) - levels
    step = open_loop(system)
    return step.once_pulses_end(states, system.quantisers.levels(words)) if step.memory.cells else states


def finite(matrix: Decimals) -> Floats:
    floats = np.ascontiguousarray(matrix, float)
    if not np.isfinite(floats).all():
        raise CbgenError("the states overflow within one clock period; check the units of A, T and the frequencies")
    return floats


def _pushes(system: System, periods: float) -> list[Floats]:
    A, Gamma = decimals(system.A * system.T), decimals(system.Gamma * system.T)
    return [finite(it) for it in pushes(A, Gamma, system.pulses, (0, periods))]
