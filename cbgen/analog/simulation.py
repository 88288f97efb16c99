"""Simulating a converter in closed loop, exactly, for a whole record at once."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from cbgen.analog.signals import Source
from cbgen.analog.simulator import Simulator
from cbgen.analog.system import System
from cbgen.base.arrays import Floats, Words
from cbgen.base.values import whole


@dataclass(frozen=True, eq=False)
class Simulation:
    """The result of `simulate`: the packed controls as `words`, and how the states behaved.

    `peaks` holds the largest magnitude of each state, and `comparator_peaks` the largest that each comparator or
    quantiser saw. `ran_away` says whether the controls lost hold of the states. Row k of `states`, if they were kept,
    is x(t_k), which decided word k. `final_state` is the state after the last period.
    """

    words: Words
    peaks: Floats
    ran_away: bool
    states: Floats | None
    final_state: Floats
    comparator_peaks: Floats = field(default_factory=lambda: np.zeros(0))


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
    `seed` draws both, and the bits of the reference controls. The run starts from `initial_state`, which is zero by
    default. With `keep_states`, the result holds the states at every tick.
    """
    samples = whole("samples", samples, 0)
    run = Simulator(system.closed_loop(), signal, dither=dither, noise=noise, seed=seed, initial_state=initial_state)
    words, states = run.record(samples, keep_states)
    return Simulation(words, run.peaks, run.ran_away, states, run.state, run.comparator_peaks)
