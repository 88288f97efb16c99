"""Systems from the objects of cbadc 0.4. It is not imported: only the attributes are read.

That version describes a converter by a state space from [u; s] to what its quantisers see, the `analog_filter`, and by
one `DigitalControl`, which holds the clock, the levels and the pulses of all controls.
"""

from typing import Any

import numpy as np

from cbgen.analog.kind import Keys
from cbgen.analog.system import System
from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError, warn
from cbgen.base.values import matrix, positive, whole


def from_analog_filter(state_space: Any, control: Any, keys: Keys) -> System:
    """The system of a `state_space` and its `control`, which may also be only the period. `keys` overrule both."""
    A, B, C, D = (_fixed_matrix(state_space, name) for name in "ABCD")
    T, dacs = positive("T", getattr(control, "dt", control)), len(C)
    inputs = B.shape[1] - dacs
    if getattr(control, "M", dacs) != dacs or inputs < 1 or D.shape != (dacs, B.shape[1]):
        raise CbgenError(
            f"the analog filter has {dacs} outputs and {B.shape[1]} inputs, but it needs an output for each control, "
            "and an input for each signal and each control; pass the digital control that belongs to it"
        )
    nlev = [whole("quantization_level", levels, 2) for levels in _for_each(control, "quantization_level", 2, dacs)]
    # cbgen's levels lie two apart, and its quantisers have a gain of one. So cbadc's factors join the matrices.
    scales = np.concatenate([np.ones(inputs), _for_each(control, "_o_scale", 1, dacs)])
    gains = _for_each(control, "quantization_gain", 1, dacs)[:, None]
    B, seen, direct = B * scales, C * gains, D * scales * gains
    idle = np.flatnonzero(~(seen.any(axis=1) | direct.any(axis=1))) + 1
    if len(idle) and not keys.keys() & {"references", "Gamma_tildeT"}:
        raise CbgenError(
            f"the quantiser of control {idle[0]} sees nothing; if such controls are random bits, "
            f"pass references={idle.tolist()}"
        )

    if dt := getattr(state_space, "dt", None):
        if abs(dt / T - 1) > 1e-9:
            raise CbgenError(
                f"the analog filter steps by {dt:g} s and its control by {T:g} s; discretise it at {T:g} s"
            )
        modulator: Keys = {"ABCD": np.block([[A, B], [seen, direct]]), "nlev": nlev, "T": T}
        return System(**modulator | keys)
    if direct[:, inputs:].any() and not keys.keys() & {"A_tilde", "ladder"}:
        raise CbgenError(
            "D leads from the controls to the quantisers, but does not say from which tick; pass that part as A_tilde "
            "for the last tick's controls, or as ladder for this tick's"
        )
    model: Keys = {"A": A, "B": B[:, :inputs], "Gamma": B[:, inputs:], "CT": C, "T": T, "nlev": nlev}
    loop: Keys = {"Gamma_tildeT": seen, "B_tilde": direct[:, :inputs]}
    return System(**model | loop | _pulses(control, dacs) | keys)


def warn_of_limits(frontend: Any) -> None:
    """Say that the slew rates and the limits on the states of an `AnalogFrontend` do not carry over."""
    limits = [
        name for name in ("slew_rate", "state_min", "state_max") if np.isfinite(getattr(frontend, name, np.inf)).any()
    ]
    if limits:
        warn(f"cbgen's converters are linear, so its simulations leave out {' and '.join(limits)}")


def _fixed_matrix(state_space: Any, name: str) -> Floats:
    """One of A, B, C and D. cbadc may stack several of each, which then take turns from tick to tick."""
    if (given := getattr(state_space, name, None)) is None:
        raise CbgenError(f"this {type(state_space).__name__} has no {name}; pass a cbadc AnalogFrontend")
    if np.ndim(given) == 3:
        if np.any(given != given[0]):
            raise CbgenError(f"{name} changes from tick to tick, and cbgen's converters do not; pass a fixed filter")
        given = given[0]
    return matrix(name, given)


def _for_each(control: Any, name: str, default: float, dacs: int) -> Floats:
    """An attribute of the control, with a value for each of its DACs."""
    values = matrix(name, np.ravel(getattr(control, name, default)))[:, 0]
    if len(values) not in (1, dacs):
        raise CbgenError(f"{name} has {len(values)} values for {dacs} controls; pass the filter's own digital control")
    return np.broadcast_to(values, dacs)


def _pulses(control: Any, dacs: int) -> Keys:
    """The timing keys for the control's `dac_waveform`. A shaped pulse lasts from `td` to `t1` after the tick."""
    waveform = getattr(control, "dac_waveform", None) or "nrz"
    if waveform == "nrz":
        return {}
    if waveform not in ("rz", "scr"):
        raise CbgenError(f"the dac_waveform {waveform!r} is not supported; use 'nrz', 'rz' or 'scr'")
    start, end = _for_each(control, "td", 0, dacs), _for_each(control, "t1", control.dt, dacs)
    decay = {"pulse_tau": _for_each(control, "_scr_tau", np.nan, dacs)} if waveform == "scr" else {}
    return {"pulse_delay": start, "pulse_width": end - start} | decay
