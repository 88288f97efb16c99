"""What the system's wiring says about the entries of Gamma."""

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph

from cbgen.analog.system import System
from cbgen.arrays import Floats
from cbgen.calibration.regression import entry_sizes


def reachable(system: System, channel: int) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """The states and the controls of the part that input `channel` drives; a file may hold unconnected converters."""
    shared = np.hstack([system.B, system.Gamma, system.CT.T]) != 0
    _, part = csgraph.connected_components((system.A != 0) | shared @ shared.T, directed=False)
    states = np.isin(part, part[system.B[:, channel] != 0])
    return states, np.asarray(system.Gamma[states].any(axis=0))


def anchor(system: System, channel: int, activity: Floats) -> Floats:
    """The mix of controls that acts as input `channel` does; usually the first stage's control.

    The estimate weighs the input as it weighs that mix, so holding the mix nominal holds the signal transfer function.
    `activity` is each control's variance: a control that never moves can hold nothing.
    """
    rows = entry_sizes(system).max(axis=1, keepdims=True)
    mix = activity * (np.linalg.pinv(system.Gamma / rows * activity) @ (system.B / rows)[:, channel])
    return np.where(np.abs(mix) > 1e-9 * np.abs(mix).max(), mix, 0)


def likely_cause(system: System, state: int, control: int) -> str:
    """What moves an entry. An error of A shows in the stages before a control's own, a delay in those after it."""
    if system.Gamma[state, control]:
        return "gain"
    sources = np.flatnonzero(system.B.any(axis=1))
    depth = csgraph.shortest_path(system.A.T != 0, unweighted=True, indices=sources).min(axis=0)
    return "delay" if depth[state] > depth[system.Gamma[:, control] != 0].max() else "leak or coupling"
