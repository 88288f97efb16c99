"""One channel's reference response, and the measure of how much an error in it matters.

The controls are far from independent: the loop keeps the states small, so s = Γ⁻¹((z - A) x - B u) with a small x.
An error common to all controls only changes the gain, while one that upsets their cancellation lets noise through.
The `misfit` weighs each by what the accuracy contract allows, so that 1 is the whole allowance.
"""

import numpy as np

from cbgen.analog.system import System
from cbgen.base.arrays import Complexes, Floats
from cbgen.base.errors import CbgenError
from cbgen.base.spectrum import in_band
from cbgen.estimator.design import hold
from cbgen.planner.core_options import CoreOptions
from cbgen.planner.trials import Trials

# The root-mean-square error of the response over the band. The contract's 0.01 dB is 1.15e-3, at the worst point.
_RESPONSE_TOLERANCE = 4e-4
_OUT_OF_BAND_WEIGHT = 0.15
_WHOLE_BAND_ALLOWANCE = 0.4
# Noise below this part of the response's ℓ1 norm drowns in the rounding of double precision.
_PRECISION = 2e-13
# The most noise, in parts of full scale, however noisy the converter is. That from rounding signals must be lower
# still: with few controls it follows the tone, and would move a small tone's gain by more than 0.01 dB.
_MAX_NOISE = 5e-4
_MAX_ROUNDING = 1.5e-4
_MAX_WEIGHTS = 1 << 25
_TOO_FINE = (
    "this converter resolves more than double precision can check (about 240 dB); "
    "lower the order or the OSR, or size the core with --snr DB"
)


def check_precision(system: System) -> None:
    """Refuse at once, without simulating, where one step of a control is far too small a part of the input."""
    step = np.linalg.norm(system.CT @ system.Gamma) * system.T
    if 0 < step < _PRECISION * min(np.sqrt(system.eta2), system.gain(system.band[1])[0]):
        raise CbgenError(_TOO_FINE)


class Target:
    """Spectra are sampled at the two-sided `frequencies`, in cycles per sample. Lags count from the estimated tick."""

    def __init__(self, trials: Trials, channel: int, options: CoreOptions) -> None:
        reference, system = trials.reference, trials.system
        self.reference = reference
        self.channel = channel
        self.taps = reference.response[:, channel]
        self.controls = system.controls
        self.band = (system.band[0] * system.T, system.band[1] * system.T)
        self._lay_grid(self.extent(1e-6))
        self._noise_rows = self._control_noise(trials)
        if trials.state_density is None:
            density = (np.abs(self._noise_rows @ self.response[..., None]) ** 2).sum(axis=(1, 2)) / self.size
            noise, whole_band = float(density[self._aliased].sum()), float(density.sum())
        else:
            noise, whole_band = trials.noise(channel)
        noise, whole_band = noise + trials.real_noise, whole_band + trials.real_noise
        if noise < (_PRECISION * np.abs(self.taps).sum()) ** 2:
            raise CbgenError(_TOO_FINE)
        full_scale = trials.amplitude or 1.0
        self.noise_allowance = min(noise * (10 ** (options.design_loss / 10) - 1), (_MAX_NOISE * full_scale) ** 2)
        self.rounding_scale = min((_MAX_ROUNDING * full_scale) ** 2 / self.noise_allowance, 1.0)
        self._lay_grid(self.extent(np.sqrt(self.noise_allowance)))
        self._weigh(self._control_noise(trials), _WHOLE_BAND_ALLOWANCE * whole_band)

    def extent(self, tail: float) -> int:
        """The lag beyond which the magnitudes of all taps, on either side, add up to less than `tail`."""
        reach, sizes = len(self.taps) // 2, np.abs(self.taps).sum(axis=1)
        beyond = np.cumsum((sizes[reach:] + sizes[reach::-1])[::-1])[::-1]
        return max(int(np.count_nonzero(beyond > tail)), 2)

    def spectrum(self, taps: Floats, first_lag: int = 0) -> Complexes:
        """The spectrum of each column of `taps`, whose first row is at `first_lag`."""
        lags = first_lag + np.arange(len(taps))
        turned = (taps.T * np.exp(-1j * np.pi * lags / self.size)).T
        before = first_lag % self.size
        padded = np.pad(turned, [(before, -(before + len(taps)) % self.size)] + [(0, 0)] * (taps.ndim - 1))
        return np.fft.fft(padded.reshape(-1, self.size, *taps.shape[1:]).sum(axis=0), axis=0)

    def misfit(self, error: Complexes) -> float:
        """The part of the allowance that an error with this spectrum takes."""
        return float((np.abs(self.root @ error[..., None]) ** 2).sum())

    def noise_misfit(self, response: Floats) -> float:
        """The part of the allowance that white noise of unit variance takes when it passes through `response`."""
        return float(self._noise_weight @ np.abs(self.spectrum(response)) ** 2)

    def gain_error(self, error: Complexes) -> float:
        """The largest relative error in the band."""
        return float((np.linalg.norm(error, axis=1) / self._gain)[self.passband].max())

    def in_band_noise(self, error: Complexes) -> float:
        """The power of the noise that this error lets through."""
        return float((np.abs(self._noise_rows @ error[..., None]) ** 2)[self._aliased].sum() / self.size)

    def in_band_share(self, response: Floats) -> float:
        """The power in the band of white noise of unit variance that passes through `response`."""
        return float((np.abs(self.spectrum(response)) ** 2)[self._aliased].sum() / self.size)

    def _lay_grid(self, extent: int) -> None:
        least = max(2.6 * extent, 24 / (self.band[1] - self.band[0]), 96)
        self.size = 3 << int(np.ceil(np.log2(least / 3)))  # every stride divides it
        if self.size * self.controls**2 > _MAX_WEIGHTS:
            raise CbgenError("the filter is too long for so many controls; lower the OSR, or use fewer controls")
        self.frequencies = (np.arange(self.size) + 0.5) / self.size
        self.response = self.spectrum(self.taps, -(len(self.taps) // 2))
        self.passband = in_band(self.frequencies, self.band)
        self._aliased = in_band(self.frequencies, self.band, self.reference.decimation)

    def _control_noise(self, trials: Trials) -> Complexes:
        """Rows, for each frequency, whose products with a response give the noise that the controls send through it."""
        system = trials.system
        A, Gamma = hold(system.A, system.Gamma, system.T)
        scale = np.linalg.norm(Gamma, axis=1)
        scale = np.where(scale > 0, scale, scale.max())
        inverse = np.linalg.pinv(Gamma / scale[:, None], rcond=1e-4) / scale
        if trials.state_density is None:
            density = np.tile(scale**2 / 3, (self.size, 1))
        else:
            known = np.linspace(0, 0.5, len(trials.state_density))
            wanted = np.minimum(self.frequencies, 1 - self.frequencies)
            density = np.stack([np.interp(wanted, known, state) for state in trials.state_density.T], axis=1)
        z = np.exp(2j * np.pi * self.frequencies)[:, None, None]
        from_states = (z * inverse - inverse @ A).transpose(0, 2, 1) * np.sqrt(density)[..., None]
        # Combinations of controls that move no state are free to be anything.
        unseen = np.eye(self.controls) - inverse @ Gamma
        return np.concatenate([from_states, np.broadcast_to(unseen, (self.size, *unseen.shape))], axis=1)

    def _weigh(self, noise_rows: Complexes, whole_band_allowance: float) -> None:
        self._noise_rows = noise_rows
        whole_band_allowance = min(whole_band_allowance, 1e3 * self.noise_allowance)
        self._noise_weight = np.maximum(self._aliased / self.noise_allowance, 1 / whole_band_allowance) / self.size
        gain = np.linalg.norm(self.response, axis=1)
        top = gain[self.passband].max()
        self._gain = np.maximum(gain, 0.1 * top)
        weight = np.where(self.passband, 1 / self._gain**2, _OUT_OF_BAND_WEIGHT / top**2)
        weight /= _RESPONSE_TOLERANCE**2 * self.passband.sum()
        rows = [
            noise_rows * np.sqrt(self._noise_weight)[:, None, None],
            np.sqrt(weight)[:, None, None] * np.eye(self.controls),
        ]
        # misfit = sum over the frequencies of |root @ error|²
        self.root: Complexes = np.asarray(np.linalg.qr(np.concatenate(rows, axis=1), mode="r"))
        self.goal: Complexes = (self.root @ self.response[..., None])[..., 0]
