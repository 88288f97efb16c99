"""The limits and checks that apply to the linear model of every kind of converter."""

import numpy as np

from cbgen.analog.model import LinearModel
from cbgen.base.arrays import MAX_CONTROLS, Floats
from cbgen.base.errors import CbgenError

MAX_STATES = 16
MAX_INPUTS = 4
# The limit on an entry of a matrix, times T. It is far past any circuit, and short of what overflows in the design.
_LARGEST_ENTRY = 1e30


def check_sizes(A: Floats, B: Floats, Gamma: Floats, T: float, per_tick: float) -> None:
    """Refuse matrices that do not fit together, or exceed the limits. `per_tick` turns them into units of a period."""
    states = len(A)
    if A.shape[1] != states:
        raise CbgenError(f"A is {shape_text(A)}; it must be square, with a row and a column for each state")
    for name, gains, column in (("B", B, "input"), ("Gamma", Gamma, "control")):
        if len(gains) != states:
            raise CbgenError(
                f"{name} is {shape_text(gains)} but A has {states} states; "
                f"give {name} a row for each state and a column for each {column}"
            )
    for name, count, limit in (
        ("states", states, MAX_STATES),
        ("controls", Gamma.shape[1], MAX_CONTROLS),
        ("inputs", B.shape[1], MAX_INPUTS),
    ):
        if count > limit:
            raise CbgenError(f"the system has {count} {name}; use at most {limit}")
    if not 1 / _LARGEST_ENTRY < T < _LARGEST_ENTRY:
        raise CbgenError(f"T is {T:g}; give the clock period in seconds")
    for name, gains in (("A", A), ("B", B), ("Gamma", Gamma)):
        if (largest := np.abs(gains).max()) > _LARGEST_ENTRY / per_tick:
            raise CbgenError(f"{name} has an entry of {largest:g}, too large for T = {T:g}; check the units")
    if not Gamma.any():
        raise CbgenError("Gamma is all zero, so no control reaches a state; give each control's gain in Gamma")


def check_observed(model: LinearModel, path: str) -> None:
    """Refuse an input from which no chain of nonzero entries leads to an output. `path` ends the error's message."""
    reached = model.B != 0
    for _ in range(model.states):
        reached = reached | (model.A != 0) @ reached
    if not (seen := ((model.CT != 0) @ reached).any(axis=0)).all():
        raise CbgenError(f"input {np.argmin(seen) + 1} cannot be observed: no path leads {path}")


def shape_text(matrix: Floats) -> str:
    return f"{matrix.shape[0]} x {matrix.shape[1]}"
