"""Calibration with no input. The reference is the test signal, and the whole estimate is what is left to cancel."""

import math

import numpy as np
from numpy.typing import NDArray

from cbgen.analog.system import System
from cbgen.base.arrays import Complexes, Floats
from cbgen.base.errors import CbgenError, warn
from cbgen.base.record import Record
from cbgen.calibration import leftovers, preconditions, wiring
from cbgen.calibration.contributions import band_gains, contributions, entry_responses, joined, settling
from cbgen.calibration.regression import entry_sizes, fit_gamma
from cbgen.calibration.result import Calibration, Change, changes_of
from cbgen.calibration.stretches import split
from cbgen.calibration.verdict import judge_idle, settled_estimate
from cbgen.checks.capture_check import checked_capture
from cbgen.checks.control_spectra import FEWEST_BINS, MOST_BINS
from cbgen.checks.ideal_noise import Measured, ideal_noise
from cbgen.checks.stages import Stage, control_names, stages_of
from cbgen.estimator.design import design_estimator
from cbgen.estimator.reference import Reference

# A stage's gain scales all states after it, so errors add up along the converter: by at most this factor a stage.
_MAX_FACTOR = 1.5
# Past this change the nominal values were a guess, and the fit is repeated with no trust in them.
_GUESS, _GUESS_SPREAD = 0.2, 0.5
_LEAST_TURNS = 20  # samples in which a quantiser's bit must go its own way, for its weight to show
_USE_TONE = "record a sine and give --tone"

_Part = tuple[int, NDArray[np.bool_], NDArray[np.bool_]]


def calibrate_idle(words: Record, system: System) -> Calibration:
    if system.discrete:
        raise CbgenError("a modulator is calibrated on a sine; record one, and give --tone HZ")
    if not system.references:
        raise CbgenError(
            "without a tone, calibration needs a reference control, and the system has none; "
            "give --tone HZ, or name the reference with --reference GAIN or the key references"
        )
    responses = entry_responses(system)
    border, gains = settling(system), band_gains(responses, system)
    capture = checked_capture(system, words)
    _refuse_still_references(capture, system)
    parts, held_out = split(capture, None, border)
    stretches = [capture[part.start : part.stop] for part in sorted(parts, key=len, reverse=True)]
    testing = capture[held_out.start : held_out.stop]
    signs = system.quantisers.relative_levels(stretches[0])

    nominal = settled_estimate(stretches[0], system, border)
    Gamma, channels, held = system.Gamma.copy(), np.zeros(system.inputs, bool), np.zeros(system.dacs, bool)
    changes: list[Change] = []
    uncertainties = {}
    for channel, states, inputs in (referenced := _referenced_parts(gains, system)):
        line = leftovers.strongest_line(nominal[:, inputs], system)
        tone = line.frequency * system.T if line else None
        seen = joined([contributions(it, system, responses[:, inputs], tone, border) for it in stretches])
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
        warn(f"no reference reaches input {missing}, so that part is not calibrated; use a tone on it, and --tone")

    fitted, channel = system.with_components(Gamma=Gamma, calibrated=True), referenced[0][0]
    before, after = (settled_estimate(testing, each, border)[:, channels] for each in (system, fitted))
    verdict = judge_idle(before, after, system)
    measures = [Measured(None, verdict.after.dc, verdict.after.noise_power)] * system.inputs
    ideals, refitted = (
        ideal_noise(capture, Reference(design_estimator(it)), it.band, measures) for it in (system, fitted)
    )
    estimates = [after, *(settled_estimate(it, fitted, border)[:, channels] for it in stretches)]
    for column, at in enumerate(np.flatnonzero(channels).tolist()):
        cancelled = _reference_power(gains[:, at], system)
        # A guess with too much gain has less conversion noise than the real converter.
        ideal = max(filter(None, (ideals[at].level, refitted[at].level)), default=None)
        leftovers.notice_signal([it[:, column] for it in estimates], system, at, cancelled, ideal)
    _refuse_wild_changes(changes, system)
    noise = verdict.after.noise_power
    if any(preconditions.leaves_values_open(gains[:, at], it, system, noise) for at, it in uncertainties.items()):
        raise CbgenError(
            f"the reference stirs the controls too little to tell them apart; raise its gain, or {_USE_TONE}"
        )
    held_out, *parts = (range(capture.first + it.start, capture.first + it.stop) for it in (held_out, *parts))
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


def _referenced_parts(gains: Complexes, system: System) -> list[_Part]:
    """For each separate converter that has a reference: the input that shows it most, its states, and its inputs."""
    powers = [_reference_power(gains[:, channel], system) for channel in range(system.inputs)]
    parts: list[_Part] = []
    taken = np.zeros(system.states, bool)
    for channel in np.argsort(powers)[::-1].tolist():
        states, inputs = wiring.tones_part(gains, channel)
        if not parts or (system.Gamma[states][:, ~system.decided].any() and not (states & taken).any()):
            parts.append((channel, states, inputs | (np.arange(system.inputs) == channel)))
            taken |= states
    return parts


def _reference_power(gains: Complexes, system: System) -> float:
    """What the references alone put into the band of one input's estimate, whose `gains` are by frequency and state."""
    return float((np.abs(gains @ system.Gamma[:, ~system.decided]) ** 2).sum(axis=1).mean() / system.osr)


def _refuse_still_references(capture: Record, system: System) -> None:
    """A fair random bit has a density of 1 at every frequency."""
    if len(capture) < 2 * FEWEST_BINS * system.osr:  # which is refused as too short
        return
    signs = system.quantisers.levels(capture[: int(2 * MOST_BINS * system.osr)])[:, ~system.decided]
    frequencies = np.fft.rfftfreq(len(signs), system.T)
    inside = (system.band[0] < frequencies) & (frequencies <= system.band[1])
    density = np.median(np.abs(np.fft.rfft(signs, axis=0)[inside]) ** 2, axis=0) / len(signs) / math.log(2)
    if density.min() < 0.1:
        raise CbgenError(
            f"the reference s{system.references[density.argmin()]} is no random bit in this capture; "
            "switch it on, lengthen its sequence, or check the order of the bits"
        )


def _ladders(system: System) -> list[Stage]:
    """The stages whose bits each have a gain of their own."""
    return [stage for stage in stages_of(system) if stage.controls[1:] and not system.is_delta_sigma]


def _refuse_unvisited_levels(signs: Floats, system: System, fitted: NDArray[np.bool_]) -> None:
    """Near zero, all finer bits of a quantiser are the inverse of the coarsest, and only their sum shows."""
    for stage in _ladders(system):
        bits = signs[:, stage.controls]
        if fitted[stage.controls[0]] and np.linalg.eigvalsh(bits.T @ bits)[0] < _LEAST_TURNS:
            raise CbgenError(
                f"the reference moves the quantiser of {control_names(sorted(stage.controls))} through too few levels "
                f"to weigh its bits; {_USE_TONE}"
            )


def _refuse_wild_changes(changes: list[Change], system: System) -> None:
    sizes, limit = entry_sizes(system), _MAX_FACTOR ** (system.states + 1)
    for change in changes:
        size = sizes[change.state, change.control]
        is_own = abs(change.nominal) > size / 2
        if abs(change.fitted) > limit * size or (is_own and change.fitted / change.nominal < 1 / limit):
            raise CbgenError(
                change.refusal + f", or, to weigh a quantiser's bits, {_USE_TONE}" * bool(_ladders(system))
            )
