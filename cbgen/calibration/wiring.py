"""What the system's wiring says about the entries of Gamma."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph

from cbgen.analog.system import System
from cbgen.base.arrays import Complexes, Floats
from cbgen.calibration.regression import entry_sizes

# A state belongs to every input that it weighs on at least this much, against the one that it weighs on most.
_BELONGING = 0.2
_ALIKE = 0.1  # references that miss the input's column by a larger part enter elsewhere


def tones_part(gains: Complexes, channel: int) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """The states that input `channel` drives by more than crosstalk, and the inputs that drive no others.

    `gains` is the estimate's in-band response to each state. An idle converter beside the tone's has no gain to hold
    it, and a fit would silence it.
    """
    weight = np.linalg.norm(gains, axis=0)
    belongs = weight > _BELONGING * weight.max(axis=0)
    return belongs[channel], ~(belongs & ~belongs[channel]).any(axis=1)


def anchor(system: System, channel: int, activity: Floats) -> Floats:
    """The mix of controls that acts as input `channel` does: references if they can, else the first stage's control.

    The estimate weighs the input as it weighs that mix, so holding the mix nominal holds the signal transfer function.
    `activity` is each control's variance: a control that never moves can hold nothing.
    """
    rows = entry_sizes(system).max(axis=1, keepdims=True)
    Gamma, wanted = system.Gamma / rows, (system.B / rows)[:, channel]
    for weights in (activity * ~system.decided, activity * system.decided):
        mix = weights * (np.linalg.pinv(Gamma * weights) @ wanted)
        if np.linalg.norm(Gamma @ mix - wanted) < _ALIKE * np.linalg.norm(wanted):
            break
    return np.where(np.abs(mix) > 1e-9 * np.abs(mix).max(), mix, 0)  # the rest is the rounding of pinv


def likely_cause(system: System, state: int, control: int) -> str:
    """What moves an entry. An error of A shows in the stages before a control's own, a delay in those after it."""
    if system.Gamma[state, control]:
        return "gain"
    if system.discrete:  # it has no delays to be off
        return "leak or coupling"
    sources = np.flatnonzero(system.B.any(axis=1))
    depth = csgraph.shortest_path(system.A.T != 0, unweighted=True, indices=sources).min(axis=0)
    return "delay" if depth[state] > depth[system.Gamma[:, control] != 0].max() else "leak or coupling"
