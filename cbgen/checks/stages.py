"""How the checks see a converter: which controls form a stage, which stages follow an input, and their noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cbgen.analog.system import System
from cbgen.analysis.transfer import ntf
from cbgen.base.arrays import Floats, Words

# A modulator's quantiser is a first stage if its gain to an estimate is at least this share of the largest such gain.
# The value is a choice, which only the tests' modulators have tried.
_FIRST_SHARE = 0.7
# The bits of a binary code have a cosine of 1 between them, and each has half the size of the last. Mixed controls have
# a cosine of 0.71 or less, and those of a thermometer code are of one size. The thresholds lie between these cases.
_SAME_DIRECTION, _WEAKER = 0.85, 0.75


@dataclass(frozen=True)
class Stage:
    """The controls that mainly drive one state, or that form one quantiser's code.

    - `controls` count from 0, with the most significant first.
    - `raising` is the mask of those that push the state up when they are set.
    - `limits` are the stage's bits of a sample word at its two outermost levels.
    - `first` says that no other stage lies between this one and an input, so that its controls follow that input. The
      others are called later stages.
    """

    controls: tuple[int, ...]
    raising: int
    limits: tuple[int, int]
    first: bool

    @property
    def mask(self) -> int:
        """The bits of a sample word that belong to this stage."""
        return sum(1 << control for control in self.controls)

    def at_limits(self, words: Words) -> list[NDArray[np.bool_]]:
        """For each of the two limits, the samples in which the stage is at that limit."""
        return [words & self.mask == limit for limit in self.limits]


@lru_cache(maxsize=4)
def stages_of(system: System) -> Sequence[Stage]:
    """The stages of a converter. A reference control belongs to none."""
    if system.is_delta_sigma:
        return _quantiser_stages(system)
    size = np.abs(system.mean_Gamma) * system.decided
    # A control belongs to the state in whose row of Gamma it is relatively largest. Extra feedback and calibrated
    # entries are small beside a state's own controls.
    owners = (size / np.maximum(size.max(axis=1, keepdims=True), 1e-300) * (size > 0.01 * size.max(axis=0))).argmax(0)
    owners[~size.any(axis=0)] = -1
    # The inputs reach a first stage directly, or through states that have no control.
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
    """A stage for each of a modulator's quantisers. The first stages are those that carry most of an input."""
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


def controls_may_rest(system: System) -> bool:
    """Whether other controls can do a control's work, so that it may keep its value for any time.

    That is so if the controls of some stage are no quantiser's code. A code's bits all push the states in one
    direction, and each is clearly weaker than the last.
    """
    if system.is_delta_sigma:
        return False
    pushes = system.mean_Gamma / np.maximum(np.abs(system.mean_Gamma).max(axis=1, keepdims=True), 1e-300)
    for stage in stages_of(system):
        columns = pushes[:, stage.controls]
        sizes = np.linalg.norm(columns, axis=0)
        cosines = np.abs(columns[:, 0] @ columns) / (sizes[0] * sizes)
        if cosines.min() < _SAME_DIRECTION or np.any(sizes[1:] > _WEAKER * sizes[:-1]):
            return True
    return False


def later_controls(system: System) -> list[int]:
    """The controls that carry no input and only cancel noise: the later stages' and the reference controls."""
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
        steps = system.CT @ system.model.open_loop.whole_pushes[:, finest]
    return (np.abs(noise_transfer @ G) ** 2).sum(axis=2), (np.abs(noise_transfer @ steps) ** 2).sum(axis=2)


def control_names(controls: Sequence[int]) -> str:
    """The controls, counted from 0, as a message names them: "s1, s2 and s4"."""
    *others, last = (f"s{control + 1}" for control in controls)
    return f"{', '.join(others)} and {last}" if others else last
