"""Calibration: fit on the first three quarters of a capture, and judge on the rest."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cbgen.analog.system import System
from cbgen.analysis.metrics import Metrics
from cbgen.base.arrays import unpack
from cbgen.base.errors import CbgenError, warn
from cbgen.base.record import Record
from cbgen.base.values import positive
from cbgen.calibration import preconditions, wiring
from cbgen.calibration.contributions import band_gains, contributions, joined, settling, state_responses
from cbgen.calibration.regression import FittedGamma, entry_sizes, fit_gamma
from cbgen.calibration.stretches import split
from cbgen.calibration.verdict import Verdict, judge, measured, settled_estimate
from cbgen.checks.capture_check import checked_capture
from cbgen.checks.ideal_noise import IdealNoise, Measured, ideal_noise
from cbgen.estimator.design import design_estimator
from cbgen.estimator.reference import Reference

# No component is this far off; the capture is of another converter.
_MAX_CHANGE = 0.6


@dataclass(frozen=True)
class Change:
    """An entry of Gamma that moved; `state` and `control` count from 0.

    `relative` and its standard `error` are shares of the nominal value or, where that is zero, of the state's own
    control. `cause` is "gain", "leak or coupling" or "delay".
    """

    state: int
    control: int
    nominal: float
    fitted: float
    relative: float
    error: float
    cause: str


@dataclass(frozen=True, eq=False)
class Calibration:
    """The fitted `system`, which differs from the nominal one in Gamma alone. Use it only if `verdict.helps`.

    `tone` is the sine on input `channel`, as found in the samples `fitted_on`. The `verdict` comes from `held_out`.
    Glitches cut the fit's samples into `fitted_parts`, of which `fitted_on` is the longest. `ideal` is the noise of
    the nominal converter with that tone.
    """

    system: System
    changes: tuple[Change, ...]
    channel: int
    tone: Metrics
    fitted_on: range
    held_out: range
    verdict: Verdict
    fitted_parts: tuple[range, ...]
    ideal: IdealNoise


def calibrate(words: Record, system: System, tone_hz: float) -> Calibration:
    """Fit `system` to the packed controls of one sine, whose frequency is within about 20% of `tone_hz`."""
    if positive("the tone's frequency", tone_hz) >= system.fs / 2:
        raise CbgenError(f"a tone of {tone_hz:g} Hz is above half the clock of {system.fs:g} Hz; check --tone and --fs")
    responses = state_responses(system)
    border = settling(responses, system)
    words = checked_capture(system, words)
    parts, held_out = split(words, tone_hz, border)
    fitted_on, *others = sorted(parts, key=len, reverse=True)
    training = words[fitted_on.start : fitted_on.stop]

    channel, line = preconditions.find_tone(settled_estimate(training, system, border), system, tone_hz)
    gains = band_gains(responses, system)
    states, inputs = wiring.tones_part(gains, channel)
    stretches = [training, *(words[part.start : part.stop] for part in others)]
    seen = joined(
        [contributions(it, system, responses[:, inputs], line.frequency * system.T, border) for it in stretches]
    )
    preconditions.refuse_limit_cycle((seen.tone[inputs[:channel].sum()] * system.Gamma).sum(axis=1), line, tone_hz)

    signs = unpack(training, system.controls)
    anchor = wiring.anchor(system, channel, signs.var(axis=0))
    first = int(np.abs(anchor).argmax())
    solution = fit_gamma(seen, system, anchor, _free_entries(system, states, channel))
    fitted = system.with_components(Gamma=solution.Gamma)
    tone = measured(settled_estimate(training, fitted, border)[:, channel], system, line.frequency)
    preconditions.refuse_open_values(gains[:, channel], solution.uncertainty, system, tone)
    changes = _changes(system, solution)
    preconditions.refuse_stranger(system, channel, tone, len(training), border)
    testing = words[held_out.start : held_out.stop]
    before, after = (settled_estimate(testing, each, border)[:, channel] for each in (system, fitted))
    if period := preconditions.locked_period(signs[:, first], system, tone.frequency):
        warn(
            f"control {first + 1} repeats every {period} samples, so the capture shows little of the converter; "
            "a tone that is no simple fraction of the clock gives a surer fit"
        )
    verdict = judge(before, after, system, tone.frequency, locked=period is not None)
    measures = [Measured(None, 0, 0)] * system.inputs
    measures[channel] = Measured(verdict.after, verdict.after.dc, verdict.after.noise_power)
    ideal = ideal_noise(words, Reference(design_estimator(system)), system.band, measures)[channel]
    fitted_on, held_out, *parts = (
        range(words.first + it.start, words.first + it.stop) for it in (fitted_on, held_out, *parts)
    )
    return Calibration(fitted, changes, channel, tone, fitted_on, held_out, verdict, tuple(parts), ideal)


def _free_entries(system: System, states: NDArray[np.bool_], channel: int) -> NDArray[np.bool_]:
    controls = np.asarray(system.Gamma[states].any(axis=0))
    if controls.sum() < 2:
        raise CbgenError(
            "calibration weighs the controls against each other, and the tone's input has only one; "
            "use the system file as it is"
        )
    if system.Gamma[~states].any():
        warn(f"only the part on input {channel + 1} is calibrated; repeat from the result with the tone on the others")
    return np.outer(states, controls)


def _changes(system: System, solution: FittedGamma) -> tuple[Change, ...]:
    sizes, errors, moved = entry_sizes(system), solution.errors, solution.Gamma - system.Gamma
    changes = []
    for state, control in np.argwhere(moved).tolist():
        at = state, control
        unit = system.Gamma[at] or sizes[at]
        values = system.Gamma[at], solution.Gamma[at], moved[at] / unit, errors[at] / abs(unit)
        nominal, fitted, relative, error = map(float, values)
        changes.append(Change(*at, nominal, fitted, relative, error, wiring.likely_cause(system, *at)))
        if abs(moved[at]) > _MAX_CHANGE * sizes[at]:
            raise CbgenError(
                f"the capture does not fit this system: Gamma[{state + 1},{control + 1}] would move by "
                f"{relative:+.0%}; check the system, its signs and the order of the bits"
            )
    return tuple(changes)
