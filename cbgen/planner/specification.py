"""All that the planner knows of a converter. Frequencies are in cycles per sample."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cbgen.base.arrays import Complexes, Floats, Words
from cbgen.base.quantisers import Quantisers
from cbgen.base.spectrum import hann, in_band, power_spectrum, remove_tone
from cbgen.planner.output_word import OutputWord


@dataclass(frozen=True)
class Powers:
    """The powers in each channel of an estimate: its tone, and what else lies in the band and at all frequencies."""

    tone: Floats
    in_band: Floats
    whole_band: Floats


@dataclass(frozen=True)
class ControlRecord:
    """The sample `words` that a converter gave for a sine, and the powers in the `reference`'s estimate from them.

    The sine has `frequency` and `amplitude`, and shows in the channels `driven`. Only the ticks in `window` are
    measured, with spectra that are averaged over segments of `segment` ticks.
    """

    words: Words
    frequency: float
    amplitude: float
    driven: range
    window: range
    segment: int
    reference: Powers

    def measure(self, rows: Floats, first_tick: int, decimation: int, band: tuple[float, float]) -> Powers:
        """The powers in another estimate from these words. The arguments are those of `measure_powers`."""
        return measure_powers(rows, first_tick, decimation, self.window, self.segment, self.frequency, band)

    def through(self, word: OutputWord, specification: "Specification", rounded: bool) -> "ControlRecord":
        """This record with the powers that the reference has once it is clipped to `word`, and perhaps `rounded`."""
        rows = (word.rounded if rounded else word.clipped)(specification.filtered(self.words))
        return replace(self, reference=self.measure(rows, 0, specification.decimation, specification.band))


@dataclass(frozen=True, eq=False)
class Corner:
    """A unit of the converter whose control gains lie at a corner of a tolerance.

    Its `response` and `control_noise` take the place of those of the `Specification`.
    """

    response: Floats
    control_noise: Callable[[Floats], Complexes]


@dataclass(frozen=True, eq=False)
class Specification:
    """The response that a core must approximate, and the noise that says how closely.

    Values are in units of ``2**unit_bits``, which brings the full scale near one.

    Row ``reach + lag`` of `response` weighs s[k - lag] in the estimate at tick k, by channel and control. It is a sum
    of powers of `poles` on each side of the tick, after a zero-phase FIR of `fir_length` taps.

    The noise counts within `band`, after all but one in `decimation` samples are dropped. `control_noise` gives, for
    each of some frequencies, a matrix R such that |R h|² is the density of the noise that the levels of the
    `quantisers` send through a response h.

    The first of the `records` has a sine of amplitude `full_scale`; a converter that could not be run has neither.
    `long_record` makes a far longer record like the first, for the SNR that is reported. `real_noise` is the power that
    the real converter adds to the records' noise, and `alias_loss` is what decimation costs the reference, in dB.
    `clock_hz` only labels results.
    """

    response: Floats
    quantisers: Quantisers
    poles: Complexes
    fir_length: int
    band: tuple[float, float]
    decimation: int
    control_noise: Callable[[Floats], Complexes]
    records: tuple[ControlRecord, ...]
    long_record: Callable[[], ControlRecord | None]
    noise_margin: float  # the real converter may have this many times less noise than the records, or the noise model
    full_scale: float | None
    real_noise: float
    alias_loss: float
    unit_bits: int
    clock_hz: float
    widening: float = 1.0  # how many times further than the band the response reaches before it falls
    unity_at_dc: bool = False  # whether a core must keep the gain at DC ten times more closely than elsewhere
    # By how much the gain from the input lies below one at some frequencies, where that is known.
    headroom: Callable[[Floats], Floats] = np.zeros_like
    word: OutputWord | None = None  # the output word, if the user gave one; see `rounded_to`
    largest_input: float = 1.0  # what an output word must span, on any channel
    # For a tolerance, some units of the converter whose control gains are off by that much.
    corners: Callable[[float], list[Corner]] = lambda tolerance: []

    @property
    def reach(self) -> int:
        """The largest lag of the response, in either direction."""
        return len(self.response) // 2

    @property
    def channels(self) -> int:
        return self.response.shape[1]

    @property
    def controls(self) -> int:
        return self.response.shape[2]

    @property
    def cutoff(self) -> float:
        """The frequency at which the response starts to fall."""
        low, high = self.band
        return high + (self.widening - 1) * ((high - low) / 2 if low else high)

    @property
    def rounding_noise(self) -> tuple[float, float]:
        """The noise power that rounding to `word` adds in the band, and at all frequencies."""
        power = self.word.step**2 / 12 if self.word else 0.0
        return min(2 * self.decimation * (self.band[1] - self.band[0]), 1) * power, power

    def rounded_to(self, word: OutputWord) -> "Specification":
        """The specification of the rounded reference.

        A core and the reference round differently, and on a short record that scatters their ratio by tenths of a dB.
        So the short records are only clipped, and the rounding counts as the white noise that it is on average.
        """
        limited = replace(self, word=word)
        return replace(
            limited,
            records=tuple(record.through(word, limited, rounded=False) for record in self.records),
            long_record=lambda: (record := self.long_record()) and record.through(word, limited, rounded=True),
        )

    def filtered(self, words: Words) -> Floats:
        """The reference's outputs for these sample words, by row and channel.

        Their last bits depend on the processor, so a power that is measured on them must be rounded before use.
        """
        size = 1 << (len(words) + self.reach).bit_length()
        spectrum = np.zeros((size // 2 + 1, self.channels), complex)
        for taps, levels in zip(
            self.response.T[self.quantisers.lowest], self.quantisers.each_levels(words), strict=True
        ):
            spectrum += (np.fft.rfft(taps, size) * np.fft.rfft(levels, size)).T
        return np.fft.irfft(spectrum, size, axis=0)[self.reach :][: len(words) : self.decimation]

    @property
    def order(self) -> int:
        """The number of poles on each side of the tick."""
        return len(self.poles)


def measure_powers(
    rows: Floats,
    first_tick: int,
    decimation: int,
    window: range,
    segment: int,
    frequency: float,
    band: tuple[float, float],
) -> Powers:
    """The power of the tone at `frequency` in each channel of an estimate, and the powers of what is left.

    Row i of `rows` is at tick ``first_tick + i * decimation``, and only the ticks in `window` count. The noise in
    `band` and at all frequencies is Welch's average over segments of `segment` ticks that overlap by half.
    """
    begin, length = max(-((first_tick - window.start) // decimation), 0), segment // decimation
    columns = []
    for samples in rows[begin : begin + len(window) // decimation].T:
        amplitude, rest = remove_tone(samples, frequency * decimation)
        taper = hann(min(length, len(rest)))
        spectra = [power_spectrum(part, taper) for part in sliding_window_view(rest, len(taper))[:: length // 2]]
        frequencies, power = spectra[0][0], np.mean([spectrum[1] for spectrum in spectra], axis=0)
        inside = in_band(frequencies / decimation, band, decimation)
        columns.append((abs(amplitude) ** 2 / 2, power[inside].sum(), power.sum()))
    return Powers(*np.maximum(np.array(columns).T, 1e-60))  # keeps the ratios of silent channels finite
