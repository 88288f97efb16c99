"""A converter's states from one tick to the next, exactly, for controls that are given."""

from dataclasses import dataclass

import numpy as np

from cbgen.analog.pulses import Memory
from cbgen.base.arrays import Floats
from cbgen.base.decimals import Decimals
from cbgen.base.errors import CbgenError
from cbgen.base.reproducible import product


@dataclass(frozen=True, eq=False)
class OpenLoop:
    """x[k+1] = A x[k] + Σ by_lag[l] v[k - l] + input_pushes u, for the levels v and an input u that is held.

    A "push" is what a signal of 1 adds to the states. `held` has the pushes of a constant into each state's own
    derivative. `memory` lists the earlier levels whose pulses have not ended by the tick.
    """

    A: Floats
    by_lag: list[Floats]
    held: Floats
    input_pushes: Floats
    memory: Memory

    @property
    def whole_pushes(self) -> Floats:
        """What each control has added to the states once every pulse of its tick has ended."""
        total = self.by_lag[0]
        for later in self.by_lag[1:]:
            total = product(self.A, total) + later
        return total

    def once_pulses_end(self, states: Floats, levels: Floats) -> Floats:
        """For each tick of a run, the states that will be reached once the pulses under way have ended.

        Unlike the states themselves, these follow a recursion without lags: that of `A` and `whole_pushes`.
        """
        transition = self.memory.recursion(self.A, self.by_lag)[0]
        states = self.memory.filled(states, levels)
        for _ in self.by_lag[1:]:
            states = product(states, transition.T)
        return states[:, : len(self.A)]


def finite(matrix: Decimals) -> Floats:
    """The matrix of one step in floating point, or an error if it does not fit."""
    floats = np.ascontiguousarray(matrix, float)
    if not np.isfinite(floats).all():
        raise CbgenError("the states overflow within one clock period; check the units of A, T and the frequencies")
    return floats
