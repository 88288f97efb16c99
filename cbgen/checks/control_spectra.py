"""What each control adds to the estimate's spectrum, in and just beside the band.

The estimate is a sum of one filtered term for each control. Each term is far noisier than the sum, because the terms
cancel each other's conversion noise. They do so only if the recorded controls are the converter's, with the right
order, sign, timing and gain. So the tests of wiring, of constant controls and of mismatch all measure that
cancellation.

"Empirical" marks a value that has no derivation. It was chosen by trial, and its only evidence is the simulated
captures of `benchmarks/checks.py`.
"""

import numpy as np

from cbgen.analog.full_scale import nominal_full_scale
from cbgen.base.arrays import Complexes, Floats, Words, unpack
from cbgen.base.record import Record
from cbgen.captures.wiring import Wire, Wiring
from cbgen.checks.stages import later_controls, power_gains
from cbgen.estimator.design import Estimator

# The bins in the band that a stretch may have; each takes 2 OSR samples. By the formula for `scatter`, the difference
# of two levels of a low-pass then scatters by 0.6 and 2.5 dB.
MOST_BINS, FEWEST_BINS = 256, 16
# The spectra go on beyond each edge by this share of the band's width, for an input may hide the noise in the band.
_BESIDE = 0.5
# The window sin⁶, as a convolution of the bins. It is applied after the filter, and hides the transform's wrap-around.
_WINDOW = np.array([-1, 6, -15, 20, -15, 6, -1]) / np.sqrt(924)
_BINS_PER_OBSERVATION = 2.3  # This is the window's noise bandwidth, 924 / 20² bins.
_BIN_SCATTER = 5.6  # The level in a bin of Gaussian noise has a standard deviation of (10 / ln 10) π / √6 dB.
# Empirical, in squared steps of a stage. This much conversion noise is added to every spectrum, so that a wiring gains
# nothing by turning the estimate into a limit cycle, which has no noise at all.
_NOISE_FLOOR = 0.003
_ROUNDING = 1e-15  # Doubles resolve about this share of the full scale, so no spectrum is taken to be lower.
# Empirical. The terms fail to cancel if their sum exceeds that floor by the first factor, and they lower their own
# power by less than the second.
_FAR_ABOVE_FLOOR, _LEAST_CANCELLATION = 1000, 10
# The prior of the mismatch fit, which is a choice: a gain is off by about 10%, and a modulator's integrator loses
# about a fifth of that in each tick.
_TOLERANCE, _LEAK = 0.1, 0.2
_SMOOTHING = np.ones(9) / 9  # The fit weighs each bin by the mean noise of nine.


class ControlSpectra:
    """The terms of the estimate of `words`, under any wiring. Spectra have shape (bins, inputs).

    A level is the mean of the bins' dB, which a few tones hardly move. `scatter` is the standard deviation, in dB, of
    the difference between the levels of two unrelated noises.
    """

    def __init__(self, estimator: Estimator, words: Words) -> None:
        self.system = system = estimator.system
        self.words = words
        low, high = (edge * system.T * len(words) for edge in system.band)
        beside, reach = _BESIDE * (high - low), len(_WINDOW) // 2
        bins = np.arange(max(int(low - beside), 1), min(int(high + beside), len(words) // 2) + 1)
        self._delay = np.exp(-2j * np.pi * bins / len(words))[:, None]
        signs = unpack(words, system.controls).T
        self._controls = [np.fft.rfft(row)[bins, None] / np.sqrt(len(words)) for row in signs]
        self._gains = _control_gains(estimator, self._delay[..., None])
        self._terms: dict[tuple[int, int, int], Complexes] = {}
        bins = bins[reach:-reach]
        self._in_band = (low <= bins) & (bins <= high)
        rounding = (_ROUNDING * nominal_full_scale(system)) ** 2
        self._floor = _NOISE_FLOOR * power_gains(system, bins / len(words))[1] + rounding
        self.scatter = _BIN_SCATTER * float(np.sqrt(2 * _BINS_PER_OBSERVATION / len(bins)))

    def term(self, control: int, wire: Wire) -> Complexes:
        """The spectrum that `control` adds to the estimate, if it is read from the capture through `wire`."""
        if (key := (control, wire.source, wire.shift)) not in self._terms:
            plain = self._gains[..., control] * self._controls[wire.source] * self._delay**wire.shift
            self._terms[key] = np.transpose([np.convolve(column, _WINDOW, "valid") for column in plain.T])
        return -self._terms[key] if wire.inverted else self._terms[key]

    def level(self, wiring: Wiring) -> float:
        """The level of the estimate under `wiring`, in dB.

        The inputs' levels are added, since one wire may matter to one input only.
        """
        return self._mean_level(np.abs(self._terms_of(wiring).sum(axis=0)) ** 2 + self._floor)

    def misfit(self, wiring: Wiring) -> float:
        """The level of |Σ term|² / Σ |term|², in dB. It is 0 where nothing cancels, and far lower where all fits.

        The estimate's level alone would favour a wiring that loses a wideband input.
        """
        terms = self._terms_of(wiring)
        total, apart = np.abs(terms.sum(axis=0)) ** 2, (terms.real**2 + terms.imag**2).sum(axis=0)
        return self._mean_level((total + self._floor) / (apart + self._floor))

    def fails_to_cancel(self) -> bool:
        """Whether, in most bins beside the band, the estimate is far above conversion noise and hardly cancels.

        That is so when a control that acted in the converter is missing from the capture.
        """
        terms = self._terms_of(Wiring.straight(self.system.controls))[:, ~self._in_band]
        total, apart = np.abs(terms.sum(axis=0)) ** 2, (np.abs(terms) ** 2).sum(axis=0)
        least = np.maximum(_FAR_ABOVE_FLOOR * self._floor[~self._in_band], apart / _LEAST_CANCELLATION)
        return bool(len(total)) and bool(np.any(np.median(total / least, axis=0) > 1))

    def mismatch_gain(self, channel: int) -> float:
        """By how many dB the in-band level of input `channel` falls if the later controls get other complex gains.

        The gains come from four rounds of ridge regression, in which each bin is weighted by the noise that the last
        round left there. Thermal noise is unrelated to the controls, so only mismatch gives a large result.
        """
        terms = np.array([self.term(j, Wire(j))[:, channel] for j in range(self.system.controls)]).T
        given, later, floor = terms.sum(axis=1), self._later_terms(terms), self._floor[:, channel]
        rest = given
        for _ in range(4):
            weighted = later.conj().T / (np.convolve(np.abs(rest) ** 2, _SMOOTHING, "same") + floor)
            gram = weighted @ later + np.eye(len(weighted)) / _TOLERANCE**2
            rest = given - later @ np.linalg.solve(gram, weighted @ given)
        return float(10 * np.log10((np.abs(given) ** 2 + floor) / (np.abs(rest) ** 2 + floor))[self._in_band].mean())

    def _later_terms(self, terms: Complexes) -> Complexes:
        """The regressors of `mismatch_gain`: a column with the terms of each later quantiser.

        A leak moves a zero of a modulator's term. So a modulator also gets each column summed over time, once and
        twice.
        """
        owners = self.system.quantisers.owners
        columns = terms @ np.equal.outer(owners, list(dict.fromkeys(owners[later_controls(self.system)])))
        if not self.system.discrete:
            return columns
        reach = len(_WINDOW) // 2
        summed = 1 / (1 - self._delay[reach:-reach])
        return np.hstack([columns * (_LEAK * summed) ** power for power in range(3)])

    def _terms_of(self, wiring: Wiring) -> Complexes:
        return np.array(list(map(self.term, range(len(wiring.wires)), wiring.wires)))

    @staticmethod
    def _mean_level(power: Floats) -> float:
        return float(10 * np.log10(power).sum() / len(power))


def spectra_of_stretch(estimator: Estimator, words: Record, stretch: range) -> ControlSpectra | None:
    """The spectra of the middle of `stretch`, or None if it is too short to give `FEWEST_BINS` in the band."""
    samples_per_bin = 2 * estimator.system.osr
    if (length := min(len(stretch), int(MOST_BINS * samples_per_bin))) < FEWEST_BINS * samples_per_bin:
        return None
    first = stretch.start + (len(stretch) - length) // 2
    return ControlSpectra(estimator, words[first : first + length])


def _control_gains(estimator: Estimator, delay: Complexes) -> Complexes:
    """The gains from the controls to the estimates, with shape (bins, inputs, controls).

    They are Wᵀ ((I - z Ab)⁻¹ Bb - (z I - Af)⁻¹ Bf) for each z = 1 / `delay`. The states are scaled to equal sizes
    first, which keeps the solutions accurate.
    """
    size, unit = estimator.sizes[:, None], np.eye(len(estimator.Af))
    forward = np.linalg.solve(unit / delay - estimator.Af * size.T / size, (estimator.Bf / size)[None])
    backward = np.linalg.solve(unit - estimator.Ab * size.T / size / delay, (estimator.Bb / size)[None])
    return estimator.system.quantisers.by_control((estimator.W * size).T @ (backward - forward))
