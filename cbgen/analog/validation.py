"""Checking the matrices of a system as it is built: each function reads only what `System` has set before it."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from cbgen.base.arrays import MAX_CONTROLS, Floats
from cbgen.base.errors import CbgenError
from cbgen.base.values import is_list, matrix, whole

if TYPE_CHECKING:
    from cbgen.analog.system import System

MAX_STATES = 16
MAX_INPUTS = 4
# Of an entry times T. Far past any circuit, and short of what overflows in the design.
_LARGEST_ENTRY = 1e30


def checked_references(system: "System", given: Any) -> tuple[int, ...]:
    listed = [] if given is None else given if is_list(given) else [given]
    references = sorted(whole("a control in references", control, 1, system.dacs) for control in listed)
    if len(set(references)) < len(references):
        raise CbgenError("references names a control twice; name each once, counting from 1")
    if silent := [control for control in references if not system.Gamma[:, control - 1].any()]:
        raise CbgenError(f"the reference s{silent[0]} reaches no state; give its gain in that column of Gamma")
    if several := [control for control in references if system.nlev[control - 1] > 2]:
        raise CbgenError(f"a reference is one random bit, but nlev gives control {several[0]} more levels; make it 2")
    if len(references) == np.count_nonzero(system.Gamma.any(axis=0)):
        raise CbgenError("references names every control, so none holds the states; name only the random bits")
    return tuple(references)


def checked_comparators(system: "System", name: str, given: ArrayLike | None) -> Floats | None:
    if given is None:
        return None
    comparators = matrix(name, given, flat_is_row=system.states > 1)
    if comparators.shape not in (system.Gamma.T.shape, system.Gamma.T[system.decided].shape):
        raise CbgenError(
            f"{name} is {_shape(comparators)}; it must be {_shape(system.Gamma.T)}, with a row for each control "
            f"{'(the references may go without) ' * bool(system.references)}and a column for each state"
        )
    return row_for_each_control(system, comparators)


def checked_ladder(system: "System", given: ArrayLike | None) -> Floats:
    ladder = matrix("ladder", np.zeros((system.dacs, system.dacs)) if given is None else given)
    if ladder.shape == (system.decided.sum(),) * 2:
        ladder = row_for_each_control(system, ladder.T).T
    return row_for_each_control(system, ladder) if ladder.shape[1] == system.dacs else ladder


def checked_direct_path(system: "System", name: str, given: ArrayLike | None, columns: int, most_blocks: int) -> Floats:
    """To the comparators. A_tilde may have a further block of columns for each earlier tick."""
    path = matrix(name, np.zeros((system.dacs, columns)) if given is None else given, flat_is_row=system.dacs == 1)
    if not path.any():
        path = np.zeros((system.dacs, columns))
    elif system.comparators_guessed:
        raise CbgenError(f"{name} adds to what the comparators see of the states; give Gamma_tildeT too")
    blocks, rest = divmod(path.shape[1], columns)
    if len(path) not in (system.dacs, system.decided.sum()) or rest or blocks > most_blocks:
        each = "input" if most_blocks == 1 else f"control, repeated for up to {most_blocks} earlier ticks"
        raise CbgenError(
            f"{name} is {_shape(path)}; it must be {system.dacs} x {columns}, with a row for each comparator "
            f"and a column for each {each}"
        )
    return row_for_each_control(system, path)


def row_for_each_control(system: "System", rows: Floats) -> Floats:
    """`rows`, which are those of all controls or of the decided ones, with zeros for the references."""
    if len(rows) not in (system.dacs, system.decided.sum()):
        return rows
    full = np.zeros((system.dacs, rows.shape[1]))
    full[system.decided] = rows[system.decided] if len(rows) == system.dacs else rows
    full.flags.writeable = False
    return full


def check_sizes(system: "System") -> None:
    if system.A.shape[1] != system.states:
        raise CbgenError(f"A is {_shape(system.A)}; it must be square, with a row and a column for each state")
    for name, column in (("B", "input"), ("Gamma", "control")):
        if len(value := getattr(system, name)) != system.states:
            raise CbgenError(
                f"{name} is {_shape(value)} but A has {system.states} states; "
                f"give {name} a row for each state and a column for each {column}"
            )
    for name, count, limit in (
        ("states", system.states, MAX_STATES),
        ("controls", system.dacs, MAX_CONTROLS),
        ("inputs", system.inputs, MAX_INPUTS),
    ):
        if count > limit:
            raise CbgenError(f"the system has {count} {name}; use at most {limit}")
    if not 1 / _LARGEST_ENTRY < system.T < _LARGEST_ENTRY:
        raise CbgenError(f"T is {system.T:g}; give the clock period in seconds")
    for name in ("A", "B", "Gamma"):
        if (largest := np.abs(getattr(system, name)).max()) > _LARGEST_ENTRY / system.per_tick:
            raise CbgenError(f"{name} has an entry of {largest:g}, too large for T = {system.T:g}; check the units")
    if not system.Gamma.any():
        raise CbgenError("Gamma is all zero, so no control reaches a state; give each control's gain in Gamma")


def check_readouts(system: "System") -> None:
    if system.CT.shape[1] != system.states:
        raise CbgenError(
            f"CT is {_shape(system.CT)} but A has {system.states} states; "
            "give CT a row for each output and a column for each state"
        )
    if system.ladder.shape != (system.dacs, system.dacs) or np.triu(system.ladder).any():
        raise CbgenError(
            f"ladder must be {system.dacs} x {system.dacs} and zero on and above its diagonal: "
            "a comparator can depend only on the controls before it"
        )
    check_observed(system, "from B through A to CT; check these matrices")


def check_observed(system: "System", path: str) -> None:
    reached = system.B != 0
    for _ in range(system.states):
        reached = reached | (system.A != 0) @ reached
    if not (seen := ((system.CT != 0) @ reached).any(axis=0)).all():
        raise CbgenError(f"input {np.argmin(seen) + 1} cannot be observed: no path leads {path}")


def _shape(value: Floats) -> str:
    return f"{value.shape[0]} x {value.shape[1]}"
