"""The specification of a converter that was recorded.

The capture gives the noise that a core may add, and judges the core. Errors are weighed with states that fill their
bounds, however quiet the capture was, so that the core serves a full-scale input too.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from os import PathLike

import numpy as np
from numpy.typing import NDArray

from cbgen.analog.full_scale import nominal_full_scale
from cbgen.base.arrays import Floats, Words, word_type
from cbgen.base.errors import CbgenError
from cbgen.base.messages import Message, Option, Part
from cbgen.base.record import Record, checked_words
from cbgen.base.reproducible import settled
from cbgen.estimator.estimator_reference import EstimatorReference
from cbgen.estimator.stream import estimate_words, settling_samples
from cbgen.fixedpoint.affine import output_models
from cbgen.fixedpoint.graph import Plan
from cbgen.planner.core_options import CoreOptions
from cbgen.planner.output_word import OutputWord
from cbgen.planner.search import Search
from cbgen.planner.specification import ControlRecord, Powers, Specification
from cbgen.planner.trials import decibels
from cbgen.sizing.capture_origin import CaptureOrigin, words_digest
from cbgen.sizing.converter import MODEL_MARGIN, added_noise, specify
from cbgen.sizing.noise_floor import SILENCE, NoiseFloor, noise_floor
from cbgen.sizing.noise_model import NoiseModel, noise_model
from cbgen.sizing.tones import headline_frequency

# Lengths in units of 2 · OSR ticks, each of which adds one bin to the band: the least and the most of a segment, and
# the most that is taken of a long capture.
_FEWEST_BINS = 128
_MOST_BINS = 512
_TAKEN_BINS = 4096
_MOST_TICKS = 1 << 20
# Another input may leave the converter quieter than the capture's did, by a factor within these limits. The upper one
# applies where the floor is far above the modelled noise, because the noise of mismatch falls with the signal.
_MARGINS = (2.0, 8.0)
# A converter's noise lies about so many times below the modelled noise once it has been calibrated.
_CALIBRATED = 3
# A floor so many times the modelled noise is suspect; a clean tone beside it allows more. If the floor is also above
# _NO_NOISE times the power of a full-scale sine, it is taken for a signal.
_SUSPECT = 300
_SUSPECT_BESIDE_TONE = 3000
_NO_NOISE = 1e-4


@dataclass(frozen=True)
class CapturedRecord(ControlRecord):
    """A capture as a record on which a core is judged.

    Its signal is unknown, so an estimate is given the reference's `own` powers, plus the power of its difference from
    the reference in the bins that `floor` found free of signal. `exact(phase)` gives the reference's rows when the
    first lies at that tick.
    """

    own: Powers
    floor: NoiseFloor
    exact: Callable[[int], Floats]

    def measure(self, rows: Floats, first_tick: int, decimation: int, band: tuple[float, float]) -> Powers:
        skipped, phase = divmod(first_tick, decimation)
        exact = self.exact(phase)
        difference, both = np.zeros(exact.shape), slice(skipped, min(skipped + len(rows), len(exact)))
        difference[both] = rows[: len(exact[both])] - exact[both]
        within, in_all = self.floor.beside_signal(difference)
        return Powers(self.own.tone, self.own.in_band + within, self.own.whole_band + in_all)

    def through(self, word: OutputWord, specification: Specification, rounded: bool) -> ControlRecord:
        within, in_all = specification.rounding_noise if rounded else (0.0, 0.0)
        reference = Powers(self.own.tone, self.own.in_band + within, self.own.whole_band + in_all)
        return replace(self, reference=reference, exact=lambda phase: word.clipped(self.exact(phase)))


@dataclass(frozen=True)
class CaptureSizing:
    """The specification from a capture, what the core keeps of that, and any `doubt` that the user should know of."""

    specification: Specification
    origin: CaptureOrigin
    doubt: Part | None = None


def specify_from_capture(reference: EstimatorReference, options: CoreOptions, capture: Record) -> CaptureSizing:
    """The specification for the noise that `capture` shows.

    Where it shows no noise floor, the specification is that of the noise model, and has no records.
    """
    words, window = _settled_part(reference, capture)
    origin = CaptureOrigin(words_digest(capture, reference.system.controls), len(capture))
    modelled = specify(reference, options.snr, simulated=False)
    reference = reference.in_units(2.0**modelled.unit_bits)
    amplitude = modelled.full_scale or nominal_full_scale(reference.system)
    full_power, model = amplitude * amplitude / 2, noise_model(reference)
    exact = cache(lambda phase: estimate_words(reference, words[phase:]))
    bin_ticks = 2 * reference.system.osr
    segment = int(min(max(len(window) / 2, _FEWEST_BINS * bin_ticks), _MOST_BINS * bin_ticks))
    floor = noise_floor(reference, model, exact(0), window, segment)
    unaliased, silent = floor, _silent(floor, model)
    if reference.decimation > 1:
        full_rate = replace(reference, decimation=1, post_filter=False)
        full_model = noise_model(full_rate)
        unaliased = noise_floor(full_rate, full_model, estimate_words(full_rate, words), window, segment)
        silent |= _silent(unaliased, full_model)
    if reason := _without_floor(floor, silent, model, full_power):
        return CaptureSizing(modelled, origin, f"{reason}, so the core is sized from a noise model, with a margin")

    noise = np.where(silent, model.power / MODEL_MARGIN, floor.in_band)
    own = Powers(np.full(len(noise), full_power), noise, np.maximum(floor.whole_band, noise))
    frequency, lane = headline_frequency(reference), int(np.argmin(silent))
    tone = floor.tone if floor.tone and not silent[floor.tone.channel] else None
    shown = own
    if tone:
        frequency, lane, amplitude = settled(tone.frequency, 5), tone.channel, settled(math.sqrt(2 * tone.power), 3)
        shown = Powers(np.full(len(noise), tone.power), noise + tone.rest, own.whole_band)
    record = CapturedRecord(words, frequency, amplitude, range(len(noise)), window, segment, own, own, floor, exact)

    real_noise = added_noise(options.snr, full_power, float(noise[lane]))
    alias_loss = decibels((noise[lane] + real_noise) / (unaliased.in_band[lane] + real_noise))
    excess = float((noise / model.power).max())
    least, most = _MARGINS
    # New coefficients take the mismatch out of the floor.
    margin = max(least, settled(_CALIBRATED * excess if options.loads else min(excess, most), 2))
    specification = replace(
        modelled,
        records=(record,),
        long_record=lambda: replace(record, driven=range(lane, lane + 1), reference=shown, own=shown),
        noise_margin=margin,
        real_noise=real_noise,
        alias_loss=alias_loss,
    )
    origin = replace(origin, noise_floor=round(decibels(noise[lane] / full_power), 1), has_tone=bool(tone))
    return CaptureSizing(specification, origin, _doubt(floor, excess, options))


def worst_gain_error(search: Search, plan: Plan) -> float:
    """The plan's largest gain error in the band, in dB. It comes from the responses, as a capture may have no tone."""
    plan = plan.scaled(-search.specification.unit_bits)
    errors = (
        weighting.gain_error(weighting.error_spectrum(plan, output))
        for weighting, output in zip(search.weightings, output_models(plan), strict=True)
    )
    return decibels((1 + max(errors)) ** 2)


def _settled_part(reference: EstimatorReference, capture: Record) -> tuple[Words, range]:
    """The middle of the capture, and the ticks of it that have all the past and future that they need."""
    system = reference.system
    if isinstance(capture, str | PathLike):
        raise CbgenError("capture takes the packed words, not a file's name; read the file with read_capture")
    border = settling_samples(reference) + 2 * reference.decimation
    if len(capture) < (needed := 2 * border + math.ceil(2 * system.osr * _FEWEST_BINS)):
        raise CbgenError(
            f"the capture is too short to size a core: it has {len(capture):,} samples; "
            f"record at least {needed:,}, or leave out ",
            Option("capture"),
        )
    length = min(len(capture), 2 * border + min(int(2 * system.osr * _TAKEN_BINS), _MOST_TICKS))
    first = (len(capture) - length) // 2
    words = checked_words(capture[first : first + length], system.controls).astype(word_type(system.controls))
    return words, range(border, length - border)


def _silent(floor: NoiseFloor, model: NoiseModel) -> NDArray[np.bool_]:
    """A mask of the channels that are in a limit cycle. The test is wider without a tone: a cycle may come and go."""
    return floor.in_band < model.power * (SILENCE if floor.tone else 1 / MODEL_MARGIN)


def _without_floor(floor: NoiseFloor, silent: NDArray[np.bool_], model: NoiseModel, full_power: float) -> str | None:
    """The reason why the capture's floor cannot be used as the converter's noise, or None if it can."""
    if silent.all():
        return "the capture repeats itself and shows no noise floor (a sine off the clock's simple fractions would)"
    if np.any(floor.in_band > np.maximum(_SUSPECT * model.power, _NO_NOISE * full_power)):
        return "a broadband signal or a fault hides the capture's noise floor (record a sine, and check the wiring)"
    return None


def _doubt(floor: NoiseFloor, excess: float, options: CoreOptions) -> Part | None:
    """A warning about a floor that is used all the same. `excess` is its power over the modelled noise."""
    if excess > (_SUSPECT_BESIDE_TONE if floor.tone else _SUSPECT) and not options.loads:
        return (
            f"the capture's noise floor is {decibels(excess):.0f} dB above an ideal converter's, and the core is sized "
            "for that; if a fault or a broadband signal raises it, record a clean sine"
        )
    if floor.left_out:
        return Message(
            f"{floor.left_out} of {floor.left_out + len(floor.starts)} segments of the capture are far noisier than "
            "the rest, as after a glitch; the core and its SNR go by the rest, or by the part that ",
            Option("range"),
            " names when the capture is read",
        )
    return None
