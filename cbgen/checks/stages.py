"""Which controls form a stage, and how much conversion noise the stages make."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from cbgen.analog.system import System
from cbgen.base.arrays import Floats


@dataclass(frozen=True)
class Stage:
    """The controls that mainly drive one state, the heaviest first. Those in the mask `raising` push it up when set.

    A `first` stage has no other between itself and an input, so its controls follow that input.
    """

    controls: tuple[int, ...]
    raising: int
    first: bool

    @property
    def mask(self) -> int:
        return sum(1 << control for control in self.controls)


def stages_of(system: System) -> list[Stage]:
    size = np.abs(system.Gamma) * system.decided  # a reference belongs to no stage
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
        stages.append(Stage(tuple(controls), raising, bool(reached[state])))
    return stages


def later_controls(system: System) -> list[int]:
    """Those that carry no input: the later stages', and the references."""
    later = [control for stage in stages_of(system) if not stage.first for control in stage.controls]
    return later + [control - 1 for control in system.references]


def power_gains(system: System, frequencies: Floats) -> tuple[Floats, Floats]:
    """The estimate's power gains, with shape (frequencies, inputs), at frequencies in cycles per sample.

    The first is from the input. The second is from white noise on the states, as large as each stage's finest step.
    """
    G = system.transfer(frequencies * system.fs)
    adjoint = G.conj().swapaxes(1, 2)
    left, singular, right = np.linalg.svd(adjoint, full_matrices=False)
    noise_transfer = (left * (singular / (singular**2 + system.eta2))[:, None]) @ right  # (Gᴴ G + η²)⁻¹ Gᴴ
    finest = system.Gamma[:, [stage.controls[-1] for stage in stages_of(system)]]
    joint = np.block([[system.A, finest], [np.zeros((finest.shape[1], system.states + finest.shape[1]))]])
    steps = system.CT @ linalg.expm(joint * system.T)[: system.states, system.states :]
    return (np.abs(noise_transfer @ G) ** 2).sum(axis=2), (np.abs(noise_transfer @ steps) ** 2).sum(axis=2)
