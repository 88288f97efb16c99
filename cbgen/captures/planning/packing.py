"""Rules for words that hold several samples. They never choose a packing: they only say which options would fit.

A converter's noise is shaped, and samples in a wrong order fill in its notch. So of two ways to unpack the same words,
the right one has the lower geometric mean of the spectrum, which is the power that a linear predictor leaves over
(the Kolmogorov-Szegő formula).
"""

from dataclasses import replace

import numpy as np

from cbgen.base.errors import CbgenError, warn
from cbgen.base.messages import Message, Option
from cbgen.captures.levels import Fault
from cbgen.captures.packing import Packing, unsigned_type
from cbgen.captures.parsing.blocks import Array
from cbgen.captures.plan import Coding, PackedPlan, TablePlan
from cbgen.captures.planning.choices import Choices
from cbgen.captures.reading.rows import batches
from cbgen.captures.reading.table import picked_rows
from cbgen.captures.reading.words import PackedFile, WidthCheck

_SEGMENT = 256  # samples in each of the spectra that are averaged
_FEWEST_SAMPLES, _MOST_SAMPLES = 8 * _SEGMENT, 128 * _SEGMENT
_IDLE_TONES = 0.1  # tones at a multiple of the words' rate make the places of a word differ by up to this share
_CLEARLY_DB = 0.5  # two orders of random bits differ by about 0.05 dB at the fewest samples


def check_packing(plan: TablePlan | PackedPlan, choices: Choices) -> None:
    """Refuse words that clearly hold several samples where one is expected, and warn of a clearly wrong order."""
    options, converter = choices.options, plan.converter
    if isinstance(plan, PackedPlan):
        words = PackedFile(plan).unmasked(slice(_MOST_SAMPLES))
    elif plan.layout.coding is Coding.WORDS and not plan.picked_bits:
        batch = next(batches(picked_rows(replace(plan, any_width=False))), None)
        if batch is None:
            return
        words = batch.word[batch.valid & (batch.fault == Fault.NONE)][:_MOST_SAMPLES].view(np.uint64)
    else:
        return
    if converter.samples_per_word > 1:
        samples = converter.samples_per_word
        given = Packing(converter.controls // samples, samples, options.msb_first)
        other = replace(given, msb_first=not given.msb_first)
        if _unpredictable_db(words, other) < _unpredictable_db(words, given) - _CLEARLY_DB:
            remedy = Message("try ", Option("msb_first", True))
            if given.msb_first:
                remedy = Message("try it without ", Option("msb_first"))
            warn("the noise is better shaped with the samples of each word in the opposite order; ", remedy)
        return
    if options.samples_per_word is not None or not _changing_bits(words) >> converter.controls & 1:
        return
    may_be_wider = isinstance(plan, PackedPlan) and options.word_bytes is None
    if not (found := _likeliest_packing(_regrouped(words) if may_be_wider else {0: words}, converter.controls)):
        # A stated rate would be refused first, with remedies that cannot help words that are too wide.
        if isinstance(plan, TablePlan) and plan.source.rate:
            if (check := WidthCheck(converter, options.any_width)).first_too_wide(words) is not None:
                raise check.too_wide(f"from its first {plan.source.place}s on")
        return
    size, packing = found
    finding = f"each word seems to hold {packing.samples} samples of the system's {converter.controls} control(s)"
    sized = Message(" ", Option("word_bytes", size)) if size not in (0, unsigned_type(packing.bits).itemsize) else ""
    if not options.any_width:
        raise CbgenError(f"{finding}; check the system, or use ", packing.as_options(), sized)
    warn(f"{finding}, and only one of them is read; use ", packing.as_options(), sized)


def _changing_bits(words: Array) -> int:
    return int(np.bitwise_or.reduce(words ^ words[:1])) if len(words) else 0


def _regrouped(words: Array) -> dict[int, Array]:
    """The bytes of a packed file as little-endian words of each usual size, by that size."""
    data = words.tobytes()
    return {size: np.frombuffer(data, f"<u{size}", len(data) // size) for size in (1, 2, 4, 8)}


def _likeliest_packing(words_by_size: dict[int, Array], controls: int) -> tuple[int, Packing] | None:
    """The size and the packing that give the best shaped noise, if the opposite order is clearly worse."""
    best, least = None, np.inf
    for size, words in words_by_size.items():
        samples = -(-_changing_bits(words).bit_length() // controls)
        if samples < 2 or samples * controls > 8 * words.itemsize:
            continue
        orders = [Packing(controls, samples, msb_first) for msb_first in (False, True)]
        powers = [_unpredictable_db(words, packing) for packing in orders]
        # Wider words with the earliest sample lowest are the same stream as narrower ones, and the narrowest is named.
        if min(powers) < min(max(powers) - _CLEARLY_DB, least - _CLEARLY_DB / 5):
            best, least = (size, orders[int(np.argmin(powers))]), min(powers)
    return best if best and _is_one_stream(words_by_size[best[0]], best[1]) else None


def _is_one_stream(words: Array, packing: Packing) -> bool:
    """Whether each control is high, and changes, equally often at every place in a word.

    That is not so where the bits of a word are the controls of a wider converter, or padding.
    """
    samples = packing.unpack(words)
    flips = (samples[1:] ^ samples[:-1])[packing.samples - 1 :].reshape(-1, packing.samples)
    tables = samples.reshape(-1, packing.samples), flips
    rates = np.array([np.mean(table >> j & 1, axis=0) for table in tables for j in range(packing.controls)])
    # The second term is six standard deviations of one rate.
    return bool(np.ptp(rates, axis=1).max() < _IDLE_TONES + 3 / np.sqrt(len(flips)))


def _unpredictable_db(words: Array, packing: Packing) -> float:
    """The geometric mean of the controls' spectra in dB, or infinity if there are too few samples to tell."""
    samples = packing.unpack(words[: _MOST_SAMPLES // packing.samples + 1])[:_MOST_SAMPLES]
    if len(samples) < _FEWEST_SAMPLES:
        return np.inf
    segments = samples[: len(samples) // _SEGMENT * _SEGMENT].reshape(-1, _SEGMENT)
    window, levels = np.hanning(_SEGMENT), []
    for control in range(packing.controls):
        spectra = np.abs(np.fft.rfft(((segments >> control & 1) - 0.5) * window)) ** 2
        levels.append(np.mean(10 * np.log10(spectra.mean(axis=0) + 1e-3)))  # the floor keeps idle patterns finite
    return float(np.mean(levels))
