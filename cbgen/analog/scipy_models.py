"""Systems from SciPy's state-space objects. SciPy's classes are not imported: only the attributes are read."""

from typing import Any

import numpy as np

from cbgen.analog.comparators import holds_loop, output_comparators
from cbgen.analog.system import System
from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError
from cbgen.base.values import is_list, matrix, positive, whole


def from_scipy(state_space: Any, T: float | None = None, *, Gamma: Any = None, inputs: int = 1, **keys: Any) -> System:
    """The system of a `scipy.signal.StateSpace`, or of any object with its A, B, C and D, clocked every `T` seconds.

    Without `Gamma`, the first `inputs` columns of its B are the signal inputs and the rest are the controls.
    `keys` are further keys of a system file, with at least one of `eta2`, `osr` and `band`.

    In discrete time it is a delta-sigma modulator's loop filter, with an output for each quantiser, and `T` defaults to
    its own. In continuous time the comparators are guessed to see its outputs, where each control has one of its own
    and they hold the loop; a D from the controls states that they do, and is their excess-delay compensation.
    """
    if not all(hasattr(state_space, name) for name in "ABC"):
        raise CbgenError(f"this {type(state_space).__name__} has no A, B and C; pass a state-space object (see to_ss)")
    B, C = matrix("B", state_space.B), matrix("C", state_space.C, flat_is_row=True)
    given = getattr(state_space, "D", None)
    D = matrix("D", given, flat_is_row=True) if np.any(given) else np.zeros((len(C), B.shape[1]))
    if D.shape != (len(C), B.shape[1]):
        raise CbgenError("D does not fit B and C; give it a row for each of C, and a column for each of B")
    dt = getattr(state_space, "dt", None)
    if not dt and D[:, : whole("inputs", inputs, 1) if Gamma is None else None].any():
        raise CbgenError(
            "D is not zero, but the estimator has no direct path from input to output; set D to zero, and if the "
            "comparators see the input, pass Gamma_tildeT=C and that part of D as B_tilde"
        )
    if Gamma is None:
        if B.shape[1] <= whole("inputs", inputs, 1):
            raise CbgenError("B has no columns left for the controls; add them after the inputs, or pass Gamma")
        (B, Gamma), (D, direct) = (np.hsplit(joint, [int(inputs)]) for joint in (B, D))
    else:
        Gamma = matrix("Gamma", Gamma, flat_is_row=len(B) == 1)
        direct = np.zeros((len(C), Gamma.shape[1]))
    if dt:
        return _modulator([[matrix("A", state_space.A), B, Gamma], [C, D, direct]], _period(dt, T), keys)
    if T is None:
        raise CbgenError("a continuous-time system has no clock of its own; pass T, the period in seconds")
    if direct.any():
        if len(C) != Gamma.shape[1] or keys.keys() & {"Gamma_tildeT", "A_tilde"}:
            raise CbgenError("D is not zero, but the rows of C are not the comparators; pass it as A_tilde instead")
        keys = keys | {"Gamma_tildeT": C, "A_tilde": direct}
    system = System(state_space.A, B, Gamma, T, **{"CT": C, **keys})
    if not system.comparators_in_doubt or "guessed_Gamma_tildeT" in keys:
        return system
    outputs = output_comparators(system.without_references().replace(CT=C).model)
    if outputs is None or not holds_loop(system.model, system.loop, outputs):
        return system
    return system.replace(guessed_Gamma_tildeT=outputs)


def _period(dt: Any, T: float | None) -> float:
    """The clock period of a discrete-time state space. SciPy's True, and a `dt` of 1, stand for any clock."""
    if T is None:
        return float(dt)
    if dt != 1 and abs(positive("T", T) / dt - 1) > 1e-9:
        raise CbgenError(f"T is {T:g}, but the state-space object has dt = {dt:g}; leave T out")
    return T


def _modulator(blocks: list[list[Floats]], T: float, keys: dict[str, Any]) -> System:
    """The modulator whose ABCD has these `blocks`. A single `nlev` applies to all its quantisers."""
    quantisers, fed_back = blocks[1][2].shape
    if quantisers != fed_back or len(blocks[0][0]) != len(blocks[0][2]):
        raise CbgenError(
            f"the loop filter has {quantisers} output(s) y and {fed_back} input(s) v, but a modulator has one of each "
            "for a quantiser; check C, and `inputs` or Gamma"
        )
    nlev = keys.get("nlev", 2)
    if is_list(nlev) and len(nlev) != quantisers:
        raise CbgenError(f"nlev has {len(nlev)} values for {quantisers} quantisers; give one, or one for each")
    keys["nlev"] = nlev if is_list(nlev) else [nlev] * quantisers
    return System(ABCD=np.block(blocks), T=T, **keys)
