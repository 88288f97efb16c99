"""Systems from other toolboxes' objects. Neither toolbox is imported: only the attributes are read."""

from typing import Any

import numpy as np

from cbgen.analog.comparators import holds_loop, output_comparators
from cbgen.analog.system import System
from cbgen.base.errors import CbgenError, warn
from cbgen.base.values import matrix, whole


def from_cbadc(analog_system: Any, T: Any, **keys: Any) -> System:
    """A cbadc `AnalogSystem` clocked every `T` seconds; `T` may also be its `DigitalControl` or `Clock`.

    The random controls of a `DitherControl`, which come first, become the references.
    `keys` are further keys of a system file, with at least one of `eta2`, `osr` and `band`.
    """
    names = ("A", "B", "Gamma", "CT", "Gamma_tildeT")
    found: dict[str, Any] = {name: getattr(analog_system, name, None) for name in names} | keys
    if missing := [name for name in ("A", "B", "Gamma") if found[name] is None]:
        raise CbgenError(
            f"this {type(analog_system).__name__} has no {missing[0]}; pass a cbadc AnalogSystem with controls"
        )
    _refuse_direct_path(analog_system)
    for name in ("D_tilde", "B_tilde", "A_tilde"):
        if np.any(getattr(analog_system, name, None)):
            warn(f"{name} is left out: it does not change the estimator, but simulated comparators see only the states")
    random = whole("number_of_random_control", getattr(T, "number_of_random_control", 0), 0)
    found.setdefault("references", list(range(1, random + 1)))
    if found["Gamma_tildeT"] is not None and "references" not in keys and not random:
        _refuse_undecided_controls(found["Gamma"], found["Gamma_tildeT"])
    clock = getattr(T, "clock", T)
    return System(T=getattr(clock, "T", clock), **found)


def from_scipy(state_space: Any, T: float, *, Gamma: Any = None, inputs: int = 1, **keys: Any) -> System:
    """A continuous-time `scipy.signal.StateSpace`, or any object with its A, B, C and D, clocked every `T` seconds.

    Without `Gamma`, the first `inputs` columns of its B are the signal inputs and the rest are the controls.
    The comparators are guessed to see its outputs, where each control has one of its own and they hold the loop.
    `keys` are further keys of a system file, with at least one of `eta2`, `osr` and `band`.
    """
    if not all(hasattr(state_space, name) for name in "ABC"):
        raise CbgenError(f"this {type(state_space).__name__} has no A, B and C; pass a state-space object (see to_ss)")
    if getattr(state_space, "dt", None):
        raise CbgenError("the state-space object is in discrete time; pass the continuous-time one")
    _refuse_direct_path(state_space)
    B = matrix("B", state_space.B)
    if Gamma is None:
        if B.shape[1] <= whole("inputs", inputs, 1):
            raise CbgenError("B has no columns left for the controls; add them after the inputs, or pass Gamma")
        B, Gamma = B[:, : int(inputs)], B[:, int(inputs) :]
    model = System(state_space.A, B, Gamma, T, **{"CT": state_space.C, **keys})
    if not model.comparators_in_doubt or "guessed_Gamma_tildeT" in keys:
        return model
    outputs = output_comparators(model.without_references().replace(CT=state_space.C))
    return model.replace(guessed_Gamma_tildeT=outputs) if outputs is not None and holds_loop(model, outputs) else model


def _refuse_undecided_controls(Gamma: Any, Gamma_tildeT: Any) -> None:
    gains, comparators = matrix("Gamma", Gamma), matrix("Gamma_tildeT", Gamma_tildeT)
    if comparators.shape[1] == len(gains) and (spare := gains.shape[1] - len(comparators)) > 0:
        raise CbgenError(
            f"the system has {gains.shape[1]} controls but {len(comparators)} comparators; if the others are random "
            f"bits, pass the DitherControl in place of T, or references={list(range(1, spare + 1))}"
        )


def _refuse_direct_path(model: Any) -> None:
    if np.any(getattr(model, "D", None)):
        raise CbgenError("D is not zero, but the estimator has no direct path from input to output; set D to zero")
