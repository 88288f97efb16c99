"""A converter whose comparators are known, as one exact recursion from tick to tick. Its inputs are in `stepping`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cbgen.analog.continuous_time import ContinuousModel
from cbgen.analog.loop import ControlLoop, decision_order
from cbgen.analog.model import LinearModel
from cbgen.analog.open_loop import finite
from cbgen.analog.pulses import Memory, phases_of
from cbgen.base.arrays import Floats, Ints
from cbgen.base.decimals import decimals, exponential
from cbgen.base.reproducible import product


@dataclass(frozen=True, eq=False)
class SampledLoop:
    """x[k+1] = transition x[k] + pushes v[k], where v[k] quantises comparators x[k] + ladder v[k] in this `order`.

    The model's states come first in x, and then the earlier levels that still matter. What the inputs add in one
    period has `width` columns: one for each entry of x, and one for each comparator if they reach those within a tick.
    """

    transition: Floats
    pushes: Floats
    comparators: Floats
    ladder: Floats
    order: Ints
    width: int


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """What a simulation runs: a model, its loop, and the comparators `Gamma_tildeT`, whether stated or guessed.

    `guess_holds` is false if they are a guess that was tried, and lost hold of the states.
    """

    model: LinearModel
    loop: ControlLoop
    Gamma_tildeT: Floats
    guess_holds: bool = True

    @property
    def phases(self) -> tuple[float, ...]:
        """When each comparator decides, in periods after the tick."""
        return phases_of(self.loop.sample_delay, self.model.dacs, self.model.T)

    @cached_property
    def sampled(self) -> SampledLoop:
        model, loop, step = self.model, self.loop, self.model.open_loop
        # from_levels[l] is what the comparators see of the levels of l ticks ago.
        direct = [loop.ladder, *np.hsplit(loop.A_tilde, loop.A_tilde.shape[1] // model.dacs)]
        from_levels = np.zeros((max(len(direct), len(step.by_lag)), model.dacs, model.dacs))
        from_levels[: len(direct)] = direct
        from_states = np.array(self.Gamma_tildeT)
        # A comparator that decides after the tick sees states that have moved on, and that pulses have pushed since.
        for phase in set(self.phases) - {0}:
            assert isinstance(model, ContinuousModel), "only in continuous time is there a time between the ticks"
            late = np.equal(self.phases, phase)
            from_levels[: len(step.by_lag), late] += product(from_states[late], np.array(model.pushes_until(phase)))
            from_states[late] = product(from_states[late], finite(exponential(decimals(model.A * model.T * phase))[0]))
        lags_seen = (from_levels.any(axis=1) * np.arange(len(from_levels))[:, None]).max(axis=0)
        memory = Memory(np.maximum(lags_seen, [pulse.lags for pulse in model.pulses]).tolist())
        transition, pushes = memory.recursion(step.A, step.by_lag)
        remedy = "a comparator can depend only on those before it, so check ladder and sample_delay"
        order = decision_order(from_levels[0], remedy)
        sees_inputs = loop.B_tilde.any() or any(self.phases)
        width = len(transition) + (model.dacs if sees_inputs else 0)
        return SampledLoop(
            transition, pushes, memory.rows(from_states, list(from_levels)), from_levels[0], order, width
        )
