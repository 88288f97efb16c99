"""Calibration on a capture with no input.

The reference control is the test signal. The right estimate is zero, so the fit minimises the whole estimate in the
band.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cbgen.analog.system import System
from cbgen.analysis.measured import Measured
from cbgen.base.arrays import Complexes, Floats
from cbgen.base.errors import CbgenError, warn
from cbgen.base.messages import Message, Option, Placeholder, of_function
from cbgen.base.record import Record
from cbgen.calibration import leftovers, preconditions, wiring
from cbgen.calibration.contributions import band_gains, contributions, entry_responses, joined, settling
from cbgen.calibration.regression import entry_sizes, fit_gamma
from cbgen.calibration.result import Calibration, Change, changes_of
from cbgen.calibration.stretches import in_file, split
from cbgen.calibration.verdict import judge_idle, settled_estimate
from cbgen.checks.capture_check import checked_capture
from cbgen.checks.control_spectra import FEWEST_BINS, MOST_BINS
from cbgen.checks.ideal_noise import ideal_noise
from cbgen.checks.stages import Stage, control_names, stages_of
from cbgen.estimator.estimator_reference import reference_for

# A stage's gain scales all states after it, so errors add up along the converter: by at most this factor a stage.
_MAX_FACTOR = 1.5
# If an entry moves by more than the first share, the nominal values were a guess. The fit is then repeated, and expects
# errors of the second share.
_GUESS, _GUESS_SPREAD = 0.2, 0.5
_LEAST_INDEPENDENT_SAMPLES = 20  # A bit's weight shows only if it departs from the other bits in about so many samples.
_LEAST_DENSITY = 0.1  # A reference control needs this share of a fair random bit's spectral density in the band.
_USE_TONE = Message("record a sine and give ", Option("tone_hz"))


class _Converter(NamedTuple):
    """One of the converters that a system may hold side by side.

    `states` and `inputs` are masks of what belongs to it. Its reference control shows most in the estimate `channel`.
    """

    channel: int
    states: NDArray[np.bool_]
    inputs: NDArray[np.bool_]


def calibrate_idle(words: Record, system: System) -> Calibration:
    """Fit `system` to the packed `words` of a converter whose input was shorted."""
    give_tone = Message("give ", Option("tone_hz", Placeholder("HZ")))
    if system.discrete:
        raise CbgenError("a modulator is calibrated on a sine; record one, and ", give_tone)
    if not system.references:
        raise CbgenError(
            "without a tone, calibration needs a reference control, and the system has none; ",
            give_tone,
            of_function("chain", ", or name the reference with ", Option("reference", Placeholder("GAIN"))),
            " or the key references",
        )
    responses = entry_responses(system)
    border, gains = settling(system), band_gains(responses, system)
    capture = checked_capture(system, words)
    _refuse_unless_random(capture, system)
    parts, held_out = split(capture, None, border)
    stretches = [capture[part.start : part.stop] for part in sorted(parts, key=len, reverse=True)]
    testing = capture[held_out.start : held_out.stop]
    signs = system.quantisers.relative_levels(stretches[0])

    nominal = settled_estimate(stretches[0], system, border)
    Gamma, channels, held = system.Gamma.copy(), np.zeros(system.inputs, bool), np.zeros(system.dacs, bool)
    changes: list[Change] = []
    uncertainties, converters = {}, _converters_with_references(gains, system)
    for channel, states, inputs in converters:
        line = leftovers.strongest_line(nominal[:, inputs], system)
        tone = line.frequency * system.T if line else None
        seen = joined([contributions(stretch, system, responses[:, inputs], tone, border) for stretch in stretches])
        anchor = wiring.anchor(system, channel, signs.var(axis=0))
        controls = np.asarray(system.Gamma[states].any(axis=0))
        free = np.outer(states, controls)
        _refuse_unvisited_levels(signs, system, controls)
        solution = fit_gamma(seen, system, anchor, free)
        if np.any(np.abs(solution.Gamma - system.Gamma) > _GUESS * entry_sizes(system)):
            solution = fit_gamma(seen, system, anchor, free, _GUESS_SPREAD)
        Gamma[free] = solution.Gamma[free]
        changes += changes_of(system, solution)
        uncertainties[channel] = solution.uncertainty
        channels, held = channels | inputs, held | (anchor != 0)
    if not channels.all():
        missing = " and ".join(str(channel + 1) for channel in np.flatnonzero(~channels))
        warn(
            f"no reference reaches input {missing}, so that part is not calibrated; use a tone on it, and ",
            Option("tone_hz"),
        )

    fitted, channel = system.with_components(Gamma=Gamma, calibrated=True), converters[0].channel
    before, after = (settled_estimate(testing, each, border)[:, channels] for each in (system, fitted))
    verdict = judge_idle(before, after, system)
    measures = [Measured(None, verdict.after.dc, verdict.after.noise_power)] * system.inputs
    ideals, refitted = (ideal_noise(capture, reference_for(model), model.band, measures) for model in (system, fitted))
    estimates = [after, *(settled_estimate(stretch, fitted, border)[:, channels] for stretch in stretches)]
    for column, at in enumerate(np.flatnonzero(channels).tolist()):
        cancelled = _reference_power(gains[:, at], system)
        # A guess with too much gain has less conversion noise than the real converter.
        ideal = max(filter(None, (ideals[at].level, refitted[at].level)), default=None)
        leftovers.notice_signal([estimate[:, column] for estimate in estimates], system, at, cancelled, ideal)
    _refuse_wild_changes(changes, system)
    for at, uncertainty in uncertainties.items():
        if preconditions.leaves_values_open(gains[:, at], uncertainty, system, verdict.after.noise_power):
            raise CbgenError(
                "the reference stirs the controls too little to tell them apart; raise its gain, or ", _USE_TONE
            )
    held_out, *parts = (in_file(capture, span) for span in (held_out, *parts))
    return Calibration(
        system=fitted,
        changes=tuple(changes),
        channel=channel,
        tone=None,
        fitted_on=max(parts, key=len),
        held_out=held_out,
        verdict=verdict,
        fitted_parts=tuple(parts),
        ideal=ideals[channel],
        held=tuple(np.flatnonzero(held).tolist()),
    )


def _converters_with_references(gains: Complexes, system: System) -> list[_Converter]:
    """The separate converters that have a reference control, the strongest first. `gains` come from `band_gains`."""
    powers = [_reference_power(gains[:, channel], system) for channel in range(system.inputs)]
    converters: list[_Converter] = []
    taken = np.zeros(system.states, bool)
    for channel in np.argsort(powers)[::-1].tolist():
        states, inputs = wiring.converter_of_input(gains, channel)
        if not converters or (system.Gamma[states][:, ~system.decided].any() and not (states & taken).any()):
            converters.append(_Converter(channel, states, inputs | (np.arange(system.inputs) == channel)))
            taken |= states
    return converters


def _reference_power(gains: Complexes, system: System) -> float:
    """The in-band power that the reference controls alone would put into one input's estimate.

    `gains` are that estimate's, with shape (frequencies, states). A random bit has 1 / OSR of its power in the band.
    """
    return float((np.abs(gains @ system.Gamma[:, ~system.decided]) ** 2).sum(axis=1).mean() / system.osr)


def _refuse_unless_random(capture: Record, system: System) -> None:
    """Refuse a capture in which a reference control is no random bit.

    A fair one has a spectral density of 1 at every frequency. The density is taken from the median bin, which is ln 2
    times the mean for noise, and next to zero for a constant or a short sequence.
    """
    if len(capture) < 2 * FEWEST_BINS * system.osr:  # `split` refuses such a capture as too short.
        return
    signs = system.quantisers.levels(capture[: int(2 * MOST_BINS * system.osr)])[:, ~system.decided]
    frequencies = np.fft.rfftfreq(len(signs), system.T)
    inside = (system.band[0] < frequencies) & (frequencies <= system.band[1])
    density = np.median(np.abs(np.fft.rfft(signs, axis=0)[inside]) ** 2, axis=0) / len(signs) / math.log(2)
    if density.min() < _LEAST_DENSITY:
        raise CbgenError(
            f"the reference s{system.references[density.argmin()]} is no random bit in this capture; "
            "switch it on, lengthen its sequence, or check the order of the bits"
        )


def _multi_bit_stages(system: System) -> list[Stage]:
    """The stages of several bits, each with a gain of its own. A modulator has one gain for a whole quantiser."""
    return [stage for stage in stages_of(system) if stage.controls[1:] and not system.is_delta_sigma]


def _refuse_unvisited_levels(signs: Floats, system: System, fitted: NDArray[np.bool_]) -> None:
    """Refuse a capture in which the bits of a quantiser, among the `fitted` controls, are linearly dependent.

    Near zero, all finer bits are the inverse of the coarsest, so only the sum of their weights shows.
    """
    for stage in _multi_bit_stages(system):
        bits = signs[:, stage.controls]
        if fitted[stage.controls[0]] and np.linalg.eigvalsh(bits.T @ bits)[0] < _LEAST_INDEPENDENT_SAMPLES:
            raise CbgenError(
                f"the reference moves the quantiser of {control_names(sorted(stage.controls))} through too few levels "
                "to weigh its bits; ",
                _USE_TONE,
            )


def _refuse_wild_changes(changes: list[Change], system: System) -> None:
    """Refuse a fit in which an entry grows or shrinks beyond what the stages' errors could add up to."""
    sizes, limit = entry_sizes(system), _MAX_FACTOR ** (system.states + 1)
    for change in changes:
        size = sizes[change.state, change.control]
        is_own = abs(change.nominal) > size / 2
        if abs(change.fitted) > limit * size or (is_own and change.fitted / change.nominal < 1 / limit):
            if _multi_bit_stages(system):
                raise CbgenError(change.refusal, ", or, to weigh a quantiser's bits, ", _USE_TONE)
            raise CbgenError(change.refusal)
