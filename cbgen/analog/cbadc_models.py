"""Systems from the objects of the cbadc toolbox, 0.3. It is not imported: only the attributes are read."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbgen.analog.pulses import TIMING_KEYS
from cbgen.analog.system import System
from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError, warn
from cbgen.base.values import matrix, not_negative, number, positive, whole

_MATRICES = ("A", "B", "Gamma", "CT", "Gamma_tildeT", "A_tilde", "B_tilde")
_PROBES = (0.003, 0.11, 0.37, 0.62, 0.993)  # in periods: where a pulse is compared with its own `evaluate`


@dataclass(frozen=True)
class _Control:
    """In seconds after the tick, it decides at `decides`, and acts from `start` for `width`."""

    decides: float
    start: float
    width: float
    tau: float
    amplitude: float
    nlev: int

    def after(self, time: float) -> float:
        """Its pulse's height, `time` after the start."""
        return self.amplitude * math.exp(-time / (self.tau or math.inf)) if time < self.width else 0.0


def from_cbadc(analog_system: Any, T: Any = None, **keys: Any) -> System:
    """A cbadc `AnalogSystem` with its `DigitalControl`; `T` may also be only the `Clock`, or its period in seconds.

    An `AnalogFrontend` holds both. The controls' pulses, delays and levels carry over, and the random controls of a
    `DitherControl` become the references. What cbgen cannot describe is refused by its name.
    `keys` are further keys of a system file, with at least one of `eta2`, `osr` and `band`.
    """
    if hasattr(analog_system, "digital_control"):
        analog_system, T = analog_system.analog_system, analog_system.digital_control if T is None else T
    found: dict[str, Any] = {name: getattr(analog_system, name, None) for name in _MATRICES}
    found |= {name: keys.pop(name) for name in _MATRICES if name in keys}
    _check_analog_system(analog_system, found)
    if T is None:
        raise CbgenError("the system has no clock; pass its DigitalControl, or the period in seconds, as T")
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
    outer_delay, inner_delay = (not_negative("t_delay", getattr(it, "t_delay", 0)) for it in (control, inner))
    if max(outer_delay, inner_delay) > T:
        warn("t_delay is above the period, and is taken as it stands; cbadc's own simulator stops it at one period")
    delays = [outer_delay] * random + [outer_delay or inner_delay] * (count - random)
    return [_control(*each, T) for each in zip(shapes, delays, steps, strict=True)]


def _control(shape: Any, delay: float, steps: Any, T: float) -> _Control:
    """cbadc's number of levels counts the thresholds. Its comparator decides at t0, where the pulse starts."""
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
        all(math.isclose(evaluate(t0 + it * T), control.after(it * T), abs_tol=1e-12) for it in _PROBES)
        if evaluate
        else hasattr(shape, "t0")
    ):
        raise CbgenError(
            f"the shape of a {kind} is not supported; use a StepResponse, a NonReturnToZeroDAC or an RCImpulseResponse"
        )
    return control


def _carried(plain: System, controls: list[_Control]) -> dict[str, Any]:
    """The keys that the controls change. cbadc's levels span ±1, and cbgen's lie two apart."""
    tops = np.array([it.nlev - 1 for it in controls])
    keys: dict[str, Any] = {
        "Gamma": plain.Gamma * [it.amplitude for it in controls] / tops,
        "nlev": [it.nlev for it in controls],
        "pulse_delay": [it.start for it in controls],
        "pulse_width": [it.width for it in controls],
        "pulse_tau": [it.tau for it in controls],
        "sample_delay": [it.decides for it in controls],
    }
    if plain.comparators_guessed:
        return keys
    earlier, now = _direct_paths(plain, controls)
    rows = {"Gamma_tildeT": plain.Gamma_tildeT, "B_tilde": plain.B_tilde, "A_tilde": earlier / tops}
    return keys | {name: it * tops[:, None] for name, it in (rows | {"ladder": plain.ladder + now / tops}).items()}


def _direct_paths(plain: System, controls: list[_Control]) -> tuple[Floats, Floats]:
    """cbadc's A_tilde weighs each pulse as the comparator finds it: that of an earlier tick, or of this one."""
    if plain.A_tilde.shape[1] > plain.dacs:
        return plain.A_tilde, np.zeros(plain.ladder.shape)
    lags = np.zeros((2 + int(max(it.start for it in controls) / plain.T), *plain.A_tilde.shape))
    for row, column in np.argwhere(plain.A_tilde).tolist():
        source, since = controls[column], controls[row].decides - controls[column].start
        lag = 0 if since > 0 else 1 + int(-since / plain.T - 1e-9)
        lags[lag, row, column] = plain.A_tilde[row, column] * source.after(since % plain.T)
    return np.hstack(list(lags[1:])), lags[0]
