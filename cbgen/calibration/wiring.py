"""What a system's structure says about its Gamma: which entries to fit, which to hold, and why each may move."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph

from cbgen.analog.system import System
from cbgen.base.arrays import Complexes, Floats
from cbgen.calibration.regression import entry_sizes

# A state belongs to an input if its weight in that estimate is at least this share of its largest weight in any.
_BELONGING = 0.2
_ALIKE = 0.1  # A mix of controls acts as an input does if it matches that input's column of B to this share.


def converter_of_input(gains: Complexes, channel: int) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """The masks of the states that input `channel` drives beyond crosstalk, and of the inputs that drive no others.

    `gains` is the estimate's in-band response to each state. Only these states are fitted: nothing holds the gain of an
    idle converter beside them, so a fit would silence it.
    """
    weight = np.linalg.norm(gains, axis=0)
    belongs = weight > _BELONGING * weight.max(axis=0)
    return belongs[channel], ~(belongs & ~belongs[channel]).any(axis=1)


def anchor(system: System, channel: int, activity: Floats) -> Floats:
    """The mix of controls that acts as input `channel` does: reference controls if they can, else the first stage's.

    The estimate weighs the input as it weighs that mix, so holding the mix nominal holds the signal transfer function.
    `activity` is each control's variance: a control that never moves can hold nothing.
    """
    rows = entry_sizes(system).max(axis=1, keepdims=True)
    Gamma, wanted = system.Gamma / rows, (system.B / rows)[:, channel]
    for weights in (activity * ~system.decided, activity * system.decided):
        mix = weights * (np.linalg.pinv(Gamma * weights) @ wanted)
        if np.linalg.norm(Gamma @ mix - wanted) < _ALIKE * np.linalg.norm(wanted):
            break
    return np.where(np.abs(mix) > 1e-9 * np.abs(mix).max(), mix, 0)  # The rest is the rounding of pinv.


def likely_cause(system: System, state: int, control: int) -> str:
    """The kind of error that most likely moves the entry of Gamma from `control` to `state`.

    An error of A shows in the stages before the control's own, and a delay in those after it.
    """
    if system.Gamma[state, control]:
        return "gain"
    if system.discrete:  # A discrete-time loop has no delays that could be off.
        return "leak or coupling"
    sources = np.flatnonzero(system.B.any(axis=1))
    depth = csgraph.shortest_path(system.A.T != 0, unweighted=True, indices=sources).min(axis=0)
    return "delay" if depth[state] > depth[system.Gamma[:, control] != 0].max() else "leak or coupling"
