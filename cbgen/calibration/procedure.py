"""Calibration: fit on the first three quarters of a capture, and judge on the rest."""

import math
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
from cbgen.calibration.contributions import band_gains, contributions, settling, state_responses
from cbgen.calibration.regression import FittedGamma, entry_sizes, fit_gamma
from cbgen.calibration.verdict import Verdict, judge, measured, settled_estimate

_HELD_OUT_SHARE = 1 / 4  # enough to judge by, and it leaves most for the fit
# What the held-out part must resolve; the fit then has over three times as much.
_MIN_BINS = 32
_MIN_CYCLES = 4
# More would cost time and memory, and gain under 0.01 dB.
_MAX_BINS = 8192
_MAX_VALUES = 1 << 22
_MAX_SAMPLES = 1 << 20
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
    """

    system: System
    changes: tuple[Change, ...]
    channel: int
    tone: Metrics
    fitted_on: range
    held_out: range
    verdict: Verdict


def calibrate(words: Record, system: System, tone_hz: float) -> Calibration:
    """Fit `system` to the packed controls of one sine, whose frequency is within about 20% of `tone_hz`."""
    if positive("the tone's frequency", tone_hz) >= system.fs / 2:
        raise CbgenError(f"a tone of {tone_hz:g} Hz is above half the clock of {system.fs:g} Hz; check --tone and --fs")
    responses = state_responses(system)
    border = settling(responses, system)
    fitted_on, held_out = _split(words, system, tone_hz, border)
    training = words[fitted_on.start : fitted_on.stop]

    channel, line = preconditions.find_tone(settled_estimate(training, system, border), system, tone_hz)
    gains = band_gains(responses, system)
    states, inputs = wiring.tones_part(gains, channel)
    seen = contributions(training, system, responses[:, inputs], line.frequency * system.T, border)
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
    return Calibration(fitted, changes, channel, tone, fitted_on, held_out, verdict)


def _split(words: Record, system: System, tone_hz: float, border: int) -> tuple[range, range]:
    samples_per_bin = 2 * system.osr
    shortest = 2 * border + max(_MIN_BINS * samples_per_bin, _MIN_CYCLES * system.fs / tone_hz)
    needed = math.ceil(shortest / _HELD_OUT_SHARE)
    bins = min(_MAX_BINS, _MAX_VALUES / (system.inputs * system.Gamma.size))
    enough = min(_MAX_SAMPLES, int(bins * samples_per_bin / (1 - _HELD_OUT_SHARE)))
    end = min(len(words), max(enough, 2 * needed))
    first = preconditions.start_up(words[:end], system) if end >= needed else 0
    if end - first < needed:
        slow = _MIN_CYCLES * system.fs / tone_hz > _MIN_BINS * samples_per_bin
        raise CbgenError(
            f"the capture is too short: it has {len(words):,} samples; "
            f"record at least {needed + first:,}{', or use a higher tone' if slow else ''}"
        )
    middle = end - int((end - first) * _HELD_OUT_SHARE)
    return range(first, middle), range(middle, end)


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
