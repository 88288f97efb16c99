"""The steps of a calibration on a sine: fit on about three quarters of the capture, and judge on the rest."""

import numpy as np
from numpy.typing import NDArray

from cbgen.analog.system import System
from cbgen.analysis.measured import Measured
from cbgen.base.errors import CbgenError, warn
from cbgen.base.messages import Option, of_function
from cbgen.base.record import Record
from cbgen.base.values import positive
from cbgen.calibration import preconditions, wiring
from cbgen.calibration.contributions import band_gains, contributions, entry_responses, joined, settling
from cbgen.calibration.idle import calibrate_idle
from cbgen.calibration.regression import entry_sizes, fit_gamma
from cbgen.calibration.result import Calibration, Change, changes_of
from cbgen.calibration.stretches import in_file, split
from cbgen.calibration.verdict import judge, measured, settled_estimate
from cbgen.checks.capture_check import checked_capture
from cbgen.checks.ideal_noise import ideal_noise
from cbgen.estimator.estimator_reference import reference_for

# No component is off by this share of its size. A fit that needs that is of another converter.
_MAX_CHANGE = 0.6


def calibrate(words: Record, system: System, tone_hz: float | None = None) -> Calibration:
    """Fit the Gamma of the nominal `system` to a capture of a real unit.

    `words` are the packed controls, as `read_capture` gives them. They were recorded with one sine on the input, whose
    frequency is within about 20% of `tone_hz`. Without `tone_hz` they were recorded with no input at all, and the
    system needs a reference control. A capture that cannot be fitted raises a `CbgenError`.
    """
    if tone_hz is None:
        return calibrate_idle(words, system)
    if positive("the tone's frequency", tone_hz) >= system.fs / 2:
        raise CbgenError(
            f"a tone of {tone_hz:g} Hz is above half the clock of {system.fs:g} Hz; check ",
            Option("tone_hz"),
            of_function("the system", " and ", Option("fs")),
        )
    responses = entry_responses(system)
    border = settling(system)
    words = checked_capture(system, words)
    parts, held_out = split(words, tone_hz, border)
    fitted_on, *others = sorted(parts, key=len, reverse=True)
    training = words[fitted_on.start : fitted_on.stop]

    channel, line = preconditions.find_tone(settled_estimate(training, system, border), system, tone_hz)
    gains = band_gains(responses, system)
    states, inputs = wiring.converter_of_input(gains, channel)
    stretches = [training, *(words[part.start : part.stop] for part in others)]
    cycles = line.frequency * system.T
    seen = joined([contributions(stretch, system, responses[:, inputs], cycles, border) for stretch in stretches])
    preconditions.refuse_limit_cycle((seen.tone[inputs[:channel].sum()] * system.Gamma).sum(axis=1), line, tone_hz)

    signs = system.quantisers.relative_levels(training)
    anchor = wiring.anchor(system, channel, signs.var(axis=0))
    # The first stage's control follows the input, so it is the one that a tone may lock into a pattern.
    first = int(np.abs(wiring.anchor(system, channel, signs.var(axis=0) * system.decided)).argmax())
    solution = fit_gamma(seen, system, anchor, _free_entries(system, states, channel))
    fitted = system.with_components(Gamma=solution.Gamma, calibrated=True)
    tone = measured(settled_estimate(training, fitted, border)[:, channel], system, line.frequency)
    preconditions.refuse_open_values(gains[:, channel], solution.uncertainty, system, tone)
    changes = changes_of(system, solution)
    _refuse_wild_changes(changes, system)
    preconditions.refuse_other_converter(system, channel, tone, len(training), border)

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
    ideal = ideal_noise(words, reference_for(system), system.band, measures)[channel]
    fitted_on, held_out, *parts = (in_file(words, span) for span in (fitted_on, held_out, *parts))
    held = tuple(np.flatnonzero(anchor).tolist())
    return Calibration(fitted, tuple(changes), channel, tone, fitted_on, held_out, verdict, tuple(parts), ideal, held)


def _free_entries(system: System, states: NDArray[np.bool_], channel: int) -> NDArray[np.bool_]:
    """The mask of the entries of Gamma to fit: those between the `states` and any control that drives one of them."""
    controls = np.asarray(system.Gamma[states].any(axis=0))
    if controls.sum() < 2:
        raise CbgenError(
            "calibration weighs the controls against each other, and the tone's input has only one; "
            "use the system file as it is"
        )
    if system.Gamma[~states].any():
        warn(f"only the part on input {channel + 1} is calibrated; repeat from the result with the tone on the others")
    return np.outer(states, controls)


def _refuse_wild_changes(changes: list[Change], system: System) -> None:
    sizes = entry_sizes(system)
    for change in changes:
        if abs(change.fitted - change.nominal) > _MAX_CHANGE * sizes[change.state, change.control]:
            raise CbgenError(change.refusal)
