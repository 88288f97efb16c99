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
    """Of an estimate, for each channel: its tone, the rest of the band, and the rest of all frequencies."""

    tone: Floats
    in_band: Floats
    whole_band: Floats


@dataclass(frozen=True)
class ControlRecord:
    """Controls that a converter gave for a sine, and what the reference makes of the ticks in `window`.

    The sine shows in the channels `driven`. Spectra are averaged over segments of `segment` ticks.
    """

    words: Words
    frequency: float
    amplitude: float
    driven: range
    window: range
    segment: int
    reference: Powers

    def measure(self, rows: Floats, first_tick: int, decimation: int, band: tuple[float, float]) -> Powers:
        """Of another estimate from these controls, to compare with `reference`."""
        return measure_powers(rows, first_tick, decimation, self.window, self.segment, self.frequency, band)

    def through(self, word: OutputWord, specification: "Specification", rounded: bool) -> "ControlRecord":
        """The record of the reference once it is clipped to `word`, and perhaps `rounded`."""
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
    """A core must be `response` as nearly as the noise in `records` asks. Values are in units of ``2**unit_bits``.

    Row ``reach + lag`` of `response` weighs s[k - lag] in the estimate at tick k, by channel and control. It is a sum
    of powers of `poles` on each side of the tick, after a zero-phase FIR of `fir_length` taps.

    `control_noise` gives, for each of some frequencies, a matrix R such that |R h|² is the density of the noise that
    the `quantisers`' levels send through a response h. The first of the `records` is at `full_scale`; a converter that
    could not be run has neither. `real_noise` is what the real converter adds to the records' noise, and `alias_loss`
    the dB that decimation costs the reference. `clock_hz` only labels results. `long_record` makes a far longer
    one like the first, for the SNR that is reported.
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
    word: OutputWord | None = None  # see `rounded_to`
    largest_input: float = 1.0  # what an output word must span, on any channel
    corners: Callable[[float], list[Corner]] = lambda tolerance: []

    @property
    def reach(self) -> int:
        return len(self.response) // 2

    @property
    def channels(self) -> int:
        return self.response.shape[1]

    @property
    def controls(self) -> int:
        return self.response.shape[2]

    @property
    def cutoff(self) -> float:
        """Where the response starts to fall."""
        low, high = self.band
        return high + (self.widening - 1) * ((high - low) / 2 if low else high)

    @property
    def rounding_noise(self) -> tuple[float, float]:
        """What rounding to `word` adds, in the band and in all."""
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
        """The reference's rows. Their last bits depend on the processor, so only settled powers may come of them."""
        size = 1 << (len(words) + self.reach).bit_length()
        spectrum = np.zeros((size // 2 + 1, self.channels), complex)
        for taps, levels in zip(
            self.response.T[self.quantisers.lowest], self.quantisers.each_levels(words), strict=True
        ):
            spectrum += (np.fft.rfft(taps, size) * np.fft.rfft(levels, size)).T
        return np.fft.irfft(spectrum, size, axis=0)[self.reach :][: len(words) : self.decimation]

    @property
    def order(self) -> int:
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
    """Of the `rows` that lie in `window`; row i is at ``first_tick + i * decimation``.

    The noise is Welch's average over segments of `segment` ticks that overlap by half.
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
