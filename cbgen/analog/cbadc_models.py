"""Systems from the objects of the cbadc toolbox. It is not imported: only the attributes are read.

This file reads those of version 0.3, and hands those of 0.4 to `cbadc_filters`.
"""

import math
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from cbgen.analog.cbadc_filters import from_analog_filter, warn_of_limits
from cbgen.analog.pulses import TIMING_KEYS
from cbgen.analog.system import System
from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError, warn
from cbgen.base.values import matrix, not_negative, number, positive, whole

_MATRICES = ("A", "B", "Gamma", "CT", "Gamma_tildeT", "A_tilde", "B_tilde")
# The times, in periods, at which a pulse is compared with its own `evaluate`, to catch shapes that cbgen does not know.
_PROBES = (0.003, 0.11, 0.37, 0.62, 0.993)


@dataclass(frozen=True)
class _Control:
    """One control. Its comparator `decides`, and its pulse has its `start`, so many seconds after the tick."""

    decides: float
    start: float
    width: float
    tau: float
    amplitude: float
    nlev: int

    def after(self, time: float) -> float:
        """The height of the pulse, `time` seconds after its start."""
        return self.amplitude * math.exp(-time / (self.tau or math.inf)) if time < self.width else 0.0


def from_cbadc(analog_system: Any, T: Any = None, **keys: Any) -> System:
    """The system of a cbadc `AnalogFrontend`, or of its analog part with the `DigitalControl` as `T`.

    The analog part is an `AnalogSystem` in cbadc 0.3, and a state space, the `analog_filter`, in 0.4. For plain
    controls, `T` may also be only the `Clock`, or its period in seconds. The controls' pulses, delays and levels carry
    over, and the random controls of a `DitherControl` become reference controls. What cbgen cannot describe is refused
    by its name. `keys` are further keys of a system file, with at least one of `eta2`, `osr` and `band`.
    """
    if hasattr(analog_system, "digital_control"):
        warn_of_limits(analog_system)
        analog_system, T = _analog_part(analog_system), analog_system.digital_control if T is None else T
    if T is None:
        raise CbgenError("the system has no clock; pass its DigitalControl, or the period in seconds, as T")
    if hasattr(analog_system, "C") and not hasattr(analog_system, "Gamma"):
        return from_analog_filter(analog_system, T, keys)
    if hasattr(T, "dac_waveform"):
        raise CbgenError("a control of cbadc 0.4 goes with a state space; pass the AnalogFrontend that holds both")
    return _from_analog_system(analog_system, T, keys)


def _analog_part(frontend: Any) -> Any:
    if hasattr(frontend, "analog_system"):
        return frontend.analog_system
    if not hasattr(frontend, "analog_filter"):
        raise CbgenError(
            f"this {type(frontend).__name__} has no analog_system or analog_filter; pass an AnalogFrontend"
        )
    if not all(hasattr(frontend, name) for name in "ABCD"):
        return frontend.analog_filter
    # cbadc 0.4 simulates the frontend's own matrices, which a user may have set apart from the filter's.
    matrices = {name: getattr(frontend, name) for name in "ABCD"}
    return SimpleNamespace(**matrices, dt=getattr(frontend.analog_filter, "dt", None))


def _from_analog_system(analog_system: Any, T: Any, keys: dict[str, Any]) -> System:
    """The system of cbadc 0.3's objects. It is first built with held controls, which checks the matrices."""
    found: dict[str, Any] = {name: getattr(analog_system, name, None) for name in _MATRICES}
    found |= {name: keys.pop(name) for name in _MATRICES if name in keys}
    _check_analog_system(analog_system, found)
    clock = getattr(T, "clock", T)
    period = positive("T", getattr(clock, "T", clock))
    random = whole("number_of_random_control", getattr(T, "number_of_random_control", 0), 0)
    if found["Gamma_tildeT"] is not None and "references" not in keys and not random:
        _refuse_undecided_controls(found["Gamma"], found["Gamma_tildeT"])
    overruling = {key: keys.pop(key) for key in (*TIMING_KEYS, "nlev") if key in keys}
    found["references"] = list(range(1, random + 1))
    plain = System(T=period, **found | keys)
    return plain.replace(**_carried(plain, _controls(T, period, plain.dacs, random)) | overruling)


def _check_analog_system(analog_system: Any, found: dict[str, Any]) -> None:
    kind = type(analog_system).__name__
    if missing := [name for name in ("A", "B", "Gamma") if found[name] is None]:
        raise CbgenError(f"this {kind} has no {missing[0]}; pass a cbadc AnalogSystem with controls")
    if not getattr(analog_system, "pre_computable", True):
        raise CbgenError(f"this {kind} changes with time, and cbgen's converters do not; pass a plain AnalogSystem")
    if np.any(getattr(analog_system, "D", None)):
        raise CbgenError("D is not zero, but the estimator has no direct path from input to output; set D to zero")
    if np.any(getattr(analog_system, "D_tilde", None)):
        warn("D_tilde is left out, as cbadc 0.3 leaves it out; pass it as B_tilde if the comparators see the input")


def _refuse_undecided_controls(Gamma: Any, Gamma_tildeT: Any) -> None:
    gains, comparators = matrix("Gamma", Gamma), matrix("Gamma_tildeT", Gamma_tildeT)
    if comparators.shape[1] == len(gains) and (spare := gains.shape[1] - len(comparators)) > 0:
        raise CbgenError(
            f"the system has {gains.shape[1]} controls but {len(comparators)} comparators; if the others are random "
            f"bits, pass the DitherControl in place of T, or references={list(range(1, spare + 1))}"
        )


def _controls(control: Any, T: float, count: int, random: int) -> list[_Control]:
    """The `count` controls of a digital control, of which the first `random` are those of a `DitherControl`."""
    inner = getattr(control, "_deterministic_control", control)
    if hasattr(inner, "T1"):
        raise CbgenError("a SwitchedCapacitorControl is not supported; use a DigitalControl with an RCImpulseResponse")
    if not getattr(control, "dithering", True):
        raise CbgenError("this DitherControl has dithering off, so its first controls are no bits; turn it on")
    if np.any(getattr(inner, "offsets", 0)):
        raise CbgenError("the control's offsets are not supported; set them to zero, and take the DC off the estimate")
    shapes = getattr(control, "_impulse_response", None) or [None] * count
    steps = [*[1] * random, *getattr(inner, "number_of_levels", [1] * (count - random))]
    if {len(shapes), len(steps), getattr(control, "M", count)} != {count}:
        raise CbgenError(f"the digital control does not have the {count} controls of Gamma; pass the system's own")
    outer_delay, inner_delay = (not_negative("t_delay", getattr(each, "t_delay", 0)) for each in (control, inner))
    if max(outer_delay, inner_delay) > T:
        warn("t_delay is above the period, and is taken as it stands; cbadc's own simulator stops it at one period")
    delays = [outer_delay] * random + [outer_delay or inner_delay] * (count - random)
    return [_control(*each, T) for each in zip(shapes, delays, steps, strict=True)]


def _control(shape: Any, delay: float, steps: Any, T: float) -> _Control:
    """The control with a pulse of this `shape`, and a quantiser of so many `steps`: cbadc counts those as its levels.

    Its comparator decides at t0, where the pulse starts unless it has a `delay`.
    """
    kind = type(shape).__name__
    t0, amplitude = (number(name, getattr(shape, name, usual)) for name, usual in (("t0", 0), ("amplitude", 1)))
    width = min(number("t_end", shape.t_end) - t0, T) if hasattr(shape, "t_end") else T
    tau = positive("tau", shape.tau) if hasattr(shape, "tau") else 0.0
    if not (0 <= t0 < T and width > 0):
        raise CbgenError(f"a {kind} starts at {t0:g} s, outside its period or after its end; check t0 and t_end")
    if delay and (t0 or tau or width < T):
        raise CbgenError(
            f"t_delay beside this {kind} switches the decision but does not delay the pulse, which is not supported; "
            "set it to zero, and pass pulse_delay"
        )
    control = _Control(t0, t0 + delay, width, tau, amplitude, whole("number_of_levels", steps, 1) + 1)
    evaluate = getattr(shape, "evaluate", None)
    if shape is not None and not (
        all(math.isclose(evaluate(t0 + time * T), control.after(time * T), abs_tol=1e-12) for time in _PROBES)
        if evaluate
        else hasattr(shape, "t0")
    ):
        raise CbgenError(
            f"the shape of a {kind} is not supported; use a StepResponse, a NonReturnToZeroDAC or an RCImpulseResponse"
        )
    return control


def _carried(plain: System, controls: list[_Control]) -> dict[str, Any]:
    """The keys that the controls change. cbadc's levels span ±1, and cbgen's lie two apart."""
    tops = np.array([control.nlev - 1 for control in controls])
    keys: dict[str, Any] = {
        "Gamma": plain.Gamma * [control.amplitude for control in controls] / tops,
        "nlev": [control.nlev for control in controls],
        "pulse_delay": [control.start for control in controls],
        "pulse_width": [control.width for control in controls],
        "pulse_tau": [control.tau for control in controls],
        "sample_delay": [control.decides for control in controls],
    }
    if plain.comparators_guessed:
        return keys
    earlier, now = _direct_paths(plain, controls)
    rows = {"Gamma_tildeT": plain.closed_loop().Gamma_tildeT, "B_tilde": plain.B_tilde, "A_tilde": earlier / tops}
    rows["ladder"] = plain.ladder + now / tops
    return keys | {name: weights * tops[:, None] for name, weights in rows.items()}


def _direct_paths(plain: System, controls: list[_Control]) -> tuple[Floats, Floats]:
    """cbgen's A_tilde, and what joins its ladder, from cbadc's A_tilde.

    That weighs each pulse as the comparator finds it, which may be the pulse of an earlier tick or of this one.
    """
    if plain.A_tilde.shape[1] > plain.dacs:
        return plain.A_tilde, np.zeros(plain.ladder.shape)
    lags = np.zeros((2 + int(max(control.start for control in controls) / plain.T), *plain.A_tilde.shape))
    for row, column in np.argwhere(plain.A_tilde).tolist():
        source, since = controls[column], controls[row].decides - controls[column].start
        lag = 0 if since > 0 else 1 + int(-since / plain.T - 1e-9)
        lags[lag, row, column] = plain.A_tilde[row, column] * source.after(since % plain.T)
    return np.hstack(list(lags[1:])), lags[0]
