"""What each control adds to the estimate's spectrum, in and just beside the band, however it is wired."""

import numpy as np

from cbgen.base.arrays import Complexes, Floats, Words, unpack
from cbgen.captures.wiring import Wire, Wiring
from cbgen.checks.stages import later_controls, power_gains
from cbgen.estimator.design import Estimator

MOST_BINS = 256  # in the band: enough for a steady mean, and quick on any record
FEWEST_BINS = 16
_BESIDE = 0.5  # of the band's width: an input that fills the band hides the noise only there
# The window sin⁶, as a convolution of the bins. It is applied after the filter, and hides the transform's wrap-around.
_WINDOW = np.array([-1, 6, -15, 20, -15, 6, -1]) / np.sqrt(924)
_BINS_PER_OBSERVATION = 2.3
_BIN_SCATTER = 5.6  # dB: the standard deviation of the level in a bin of noise
_QUIET = 0.003  # in squared steps: a floor below this is a limit cycle's, and lower still is no better
_DISTURBED = 1000  # times that
_TOLERANCE = 0.1  # how far a gain is expected to be off
_LEAK = 0.2  # times that: how much an integrator is expected to lose in a tick
_SMOOTHING = np.ones(9) / 9


class ControlSpectra:
    """Levels are the mean of the bins' dB, which a few lines hardly move. Spectra have shape (bins, inputs)."""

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
        self._quiet = _QUIET * power_gains(system, bins / len(words))[1] + 1e-30
        self.scatter = _BIN_SCATTER * float(np.sqrt(2 * _BINS_PER_OBSERVATION / len(bins)))  # of two levels' difference

    def term(self, control: int, wire: Wire) -> Complexes:
        if (key := (control, wire.source, wire.shift)) not in self._terms:
            plain = self._gains[..., control] * self._controls[wire.source] * self._delay**wire.shift
            self._terms[key] = np.transpose([np.convolve(column, _WINDOW, "valid") for column in plain.T])
        return -self._terms[key] if wire.inverted else self._terms[key]

    def level(self, wiring: Wiring) -> float:
        """The estimate's, summed over the inputs, as one wire may matter to one input only."""
        return self._mean_level(np.abs(self._terms_of(wiring).sum(axis=0)) ** 2 + self._quiet)

    def misfit(self, wiring: Wiring) -> float:
        """The level against that of the terms' powers added up: 0 dB where nothing cancels, far less where all fits.

        The level alone would favour a wiring that loses a wideband input.
        """
        terms = self._terms_of(wiring)
        total, apart = np.abs(terms.sum(axis=0)) ** 2, (terms.real**2 + terms.imag**2).sum(axis=0)
        return self._mean_level((total + self._quiet) / (apart + self._quiet))

    def is_disturbed(self) -> bool:
        """Whether, beside the band, there is far more than conversion noise and hardly any of it cancels."""
        terms = self._terms_of(Wiring.straight(self.system.controls))[:, ~self._in_band]
        total, apart = np.abs(terms.sum(axis=0)) ** 2, (np.abs(terms) ** 2).sum(axis=0)
        least = np.maximum(_DISTURBED * self._quiet[~self._in_band], apart / 10)
        return bool(len(total)) and bool(np.any(np.median(total / least, axis=0) > 1))

    def mismatch_gain(self, channel: int) -> float:
        """By how many dB the level in the band falls if each later control's gain and phase may be a little off."""
        terms = np.array([self.term(j, Wire(j))[:, channel] for j in range(self.system.controls)]).T
        given, later, quiet = terms.sum(axis=1), self._later_terms(terms), self._quiet[:, channel]
        rest = given
        for _ in range(4):
            weighted = later.conj().T / (np.convolve(np.abs(rest) ** 2, _SMOOTHING, "same") + quiet)
            gram = weighted @ later + np.eye(len(weighted)) / _TOLERANCE**2
            rest = given - later @ np.linalg.solve(gram, weighted @ given)
        return float(10 * np.log10((np.abs(given) ** 2 + quiet) / (np.abs(rest) ** 2 + quiet))[self._in_band].mean())

    def _later_terms(self, terms: Complexes) -> Complexes:
        """A column for each later quantiser. A leak moves a zero of a modulator's term, so its sums join it."""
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


def _control_gains(estimator: Estimator, delay: Complexes) -> Complexes:
    """Wᵀ ((I - z Ab)⁻¹ Bb - (z I - Af)⁻¹ Bf) for each z = 1 / `delay`, with shape (bins, inputs, controls)."""
    size, unit = estimator.sizes[:, None], np.eye(len(estimator.Af))
    forward = np.linalg.solve(unit / delay - estimator.Af * size.T / size, (estimator.Bf / size)[None])
    backward = np.linalg.solve(unit - estimator.Ab * size.T / size / delay, (estimator.Bb / size)[None])
    return estimator.system.quantisers.by_control((estimator.W * size).T @ (backward - forward))
