"""Which controls form a stage, and how much conversion noise the stages make."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cbgen.analog.sampled import open_loop
from cbgen.analog.system import System
from cbgen.analysis.transfer import ntf
from cbgen.base.arrays import Floats, Words

_FIRST_SHARE = 0.7  # of the largest gain from a quantiser to an estimate


@dataclass(frozen=True)
class Stage:
    """The controls that mainly drive one state, or that are one quantiser's code, the heaviest first.

    Those in the mask `raising` push the state up when set. Its `limits` are the words at the two outermost levels.
    A `first` stage has no other between itself and an input, so its controls follow that input.
    """

    controls: tuple[int, ...]
    raising: int
    limits: tuple[int, int]
    first: bool

    @property
    def mask(self) -> int:
        return sum(1 << control for control in self.controls)

    def at_limits(self, words: Words) -> list[NDArray[np.bool_]]:
        return [words & self.mask == limit for limit in self.limits]


def stages_of(system: System) -> list[Stage]:
    if system.is_delta_sigma:
        return _quantiser_stages(system)
    size = np.abs(system.mean_Gamma) * system.decided  # a reference belongs to no stage
    # An inserted resistor or a fitted entry is small beside the controls of the state's own stage.
    owners = (size / np.maximum(size.max(axis=1, keepdims=True), 1e-300) * (size > 0.01 * size.max(axis=0))).argmax(0)
    owners[~size.any(axis=0)] = -1
    controlled, reached = np.isin(np.arange(system.states), owners), np.asarray(system.B.any(axis=1))
    for _ in range(system.states):
        reached = reached | (system.A != 0) @ (reached & ~controlled)
    stages = []
    for state in np.flatnonzero(controlled):
        controls = sorted(np.flatnonzero(owners == state).tolist(), key=lambda control: -size[state, control])
        raising = sum(1 << control for control in controls if system.Gamma[state, control] > 0)
        lowering = sum(1 << control for control in controls) ^ raising
        stages.append(Stage(tuple(controls), raising, (lowering, raising), bool(reached[state])))
    return stages


def _quantiser_stages(system: System) -> list[Stage]:
    """The first are those that cancel most of an input: the others' levels mean little to its estimate."""
    low, high = system.band
    frequency, quantisers = low + 0.3 * (high - low), system.quantisers
    gains = np.abs(ntf(system, frequency) @ system.control_transfer(frequency))[0] * quantisers.tops * system.decided
    firsts = (gains >= _FIRST_SHARE * gains.max(axis=1, keepdims=True)).any(axis=0)
    stages = []
    for index in np.flatnonzero(system.decided).tolist():
        controls = tuple(np.flatnonzero(quantisers.owners == index)[::-1].tolist())
        top = int(quantisers.tops[index]) << controls[-1]
        stages.append(Stage(controls, 0, (0, top), bool(firsts[index])))
    return stages


def later_controls(system: System) -> list[int]:
    """Those that carry no input: the later stages', and the references."""
    later = [control for stage in stages_of(system) if not stage.first for control in stage.controls]
    return later + system.reference_controls


def power_gains(system: System, frequencies: Floats) -> tuple[Floats, Floats]:
    """The estimate's power gains, with shape (frequencies, inputs), at frequencies in cycles per sample.

    The first is from the input. The second is from white noise on the outputs, as large as each stage's finest step.
    """
    G, noise_transfer = system.transfer(frequencies * system.fs), ntf(system, frequencies * system.fs)
    steps = np.eye(system.dacs)
    if not system.discrete:
        finest = system.quantisers.owners[[stage.controls[-1] for stage in stages_of(system)]]
        steps = system.CT @ open_loop(system).whole_pushes[:, finest]
    return (np.abs(noise_transfer @ G) ** 2).sum(axis=2), (np.abs(noise_transfer @ steps) ** 2).sum(axis=2)
