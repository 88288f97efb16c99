"""One channel's reference response, and the measure of how much an error in it matters.

An error common to all controls only changes the gain, while one that upsets their cancellation lets noise through.
With e(f) the error's spectrum, one entry a control, and R(f) the specification's control noise,

    misfit = Σ_f |R e|² / (noise allowed at f) + |e|² / (response error allowed at f)² = Σ_f |root(f) e|²

so that 1 is all that the accuracy contract allows. For a faithful output, the response's ℓ2 norm counts as well.

A quantiser of several bits counts as one control here: its highest bit, whose weight the others share by halves.
"""

import math
from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from cbgen.base.arrays import Complexes, Floats, Ints
from cbgen.base.errors import CbgenError
from cbgen.base.factorisations import qr_triangle
from cbgen.base.fourier import fft
from cbgen.base.reproducible import norm, phasor, product, settled, squared
from cbgen.base.spectrum import in_band
from cbgen.fixedpoint.affine import AffineModel
from cbgen.fixedpoint.error_bound import response_error
from cbgen.fixedpoint.graph import Plan
from cbgen.planner import budget
from cbgen.planner.core_options import CoreOptions
from cbgen.planner.specification import Corner, Specification

# The most complex numbers that `root` may hold, which take half a gigabyte.
_MAX_WEIGHTS = 1 << 25
# Where the gain is below this part of its largest, an error counts against this part instead.
_LEAST_GAIN = 0.1
# Where the response is above this part of its largest, the gain for the signal can be one, and a sine can clip.
_NEAR_TOP = 0.97
# The digits that are kept of a measured power. Its last ones depend on the processor, and every weight would inherit
# them.
_MEASURED_DIGITS = 3


class Weighting:
    """The weights for one `channel` of `specification`, for a core with these `options`.

    Spectra are sampled at `size` two-sided `frequencies`, in cycles per sample, and lags count from the estimated tick.
    `taps` and `response` are the reference in time and in frequency, and `goal` is `root` times `response`.

    `noise_allowance` is the in-band noise power that the core may add. Rounded signals get only the part
    `rounding_scale` of their share of it. A tail of the response whose ℓ1 norm is below `negligible` does not matter.
    """

    def __init__(self, specification: Specification, channel: int, options: CoreOptions) -> None:
        self.specification, self.channel = specification, channel
        self._tolerance = options.tolerance
        self.word = word = specification.word
        # The most by which a faithful output may be off before it is rounded.
        self.worst_case = word.step / 2 if word and options.faithful else math.inf
        self.quantisers = specification.quantisers
        self.taps = specification.response[:, channel].take(self.quantisers.highest, axis=1)
        self.controls, self.band = len(self.quantisers), specification.band
        self._lay_grid(self.extent(1e-6))
        margin, real = specification.noise_margin, specification.real_noise
        own, rounding = self._reference_noise(channel), specification.rounding_noise
        noise, whole_band = (own[part] / margin + real + rounding[part] for part in range(2))
        if noise < (budget.PRECISION * np.abs(self.taps).sum()) ** 2:
            raise CbgenError(budget.TOO_FINE)
        full_scale, added = specification.full_scale or 1.0, 10 ** (budget.design_loss(options.max_loss) / 10) - 1
        added *= 1 - budget.ROUNDING_MARGIN * rounding[0] / noise
        self.noise_allowance = settled(min(noise * added, (budget.MAX_NOISE * full_scale) ** 2), _MEASURED_DIGITS)
        self.rounding_scale = min((budget.MAX_ROUNDING * full_scale) ** 2 / self.noise_allowance, 1.0)
        self.negligible = min(math.sqrt(self.noise_allowance), budget.WORST_RUN_IN_SHARE * self.worst_case)
        self._most_overshoot, self._aim = budget.MAX_RESPONSE_ERROR, 1.0
        if word and not options.faithful and full_scale * (1 + budget.MAX_RESPONSE_ERROR) > word.limit:
            # Too much gain would clip at full scale: aim at the middle of the gains that remain.
            self._most_overshoot = min(budget.allowed_overshoot(self.noise_allowance, word.limit), self._most_overshoot)
            most_undershoot = budget.MAX_DC_ERROR if specification.unity_at_dc else budget.MAX_RESPONSE_ERROR
            self._aim -= max(most_undershoot - self._most_overshoot, 0) / 2
            self.taps = self.taps * self._aim
        self._lay_grid(self.extent(self.negligible))
        self._whole_band_allowance = settled(budget.WHOLE_BAND_ALLOWANCE * whole_band, _MEASURED_DIGITS)
        self._weigh(1)

    @cached_property
    def slackened(self) -> "Weighting":
        """The weighting for a cascade, which allows a larger error of the gain."""
        if self._slack == budget.CASCADE_SLACK:
            return self
        slackened = copy(self)
        slackened._weigh(budget.CASCADE_SLACK)
        return slackened

    @cached_property
    def corners(self) -> list["Weighting"]:
        """The weightings of units at the corners of the tolerance, on this grid and with this noise allowance."""
        return [self._at(corner) for corner in self.specification.corners(self._tolerance)]

    def _at(self, corner: Corner) -> "Weighting":
        """This weighting with the response and the control noise of `corner`."""
        unit = copy(self)
        vars(unit).pop("slackened", None)
        unit.specification = replace(self.specification, response=corner.response, control_noise=corner.control_noise)
        unit.taps = corner.response[:, self.channel].take(self.quantisers.highest, axis=1) * self._aim
        unit._sample()
        unit._weigh(self._slack)
        return unit

    def extent(self, tail: float) -> int:
        """The lag beyond which the magnitudes of all taps, on either side, add up to less than `tail`."""
        reach, sizes = len(self.taps) // 2, np.abs(self.taps).sum(axis=1)
        beyond = np.cumsum((sizes[reach:] + sizes[reach::-1])[::-1])[::-1]
        return max(int(np.count_nonzero(beyond > tail)), 2)

    def spectrum(self, taps: Floats, first_lag: int = 0) -> Complexes:
        """The spectrum of each column of `taps`, whose first row is at `first_lag`."""
        return np.fft.fft(self._wrapped(taps, first_lag), axis=0)

    def error_spectrum(self, plan: Plan, output: AffineModel) -> Complexes:
        """The spectrum of the plan's response less the reference's. `output` is the model of this channel's output."""
        error = response_error(plan, output, self.specification.response[:, self.channel])
        return self.spectrum(error[:, self.quantisers.highest], -max(self.specification.reach, plan.delay))

    def exact_spectrum(self, taps: Floats, first_lag: int) -> Complexes:
        """The same as `spectrum`, but slower, and with the same bits on every processor."""
        return fft(self._wrapped(taps, first_lag))

    def _wrapped(self, taps: Floats, first_lag: int) -> Complexes:
        """One period of the sequence whose FFT is the spectrum of `taps` on the grid."""
        lags = first_lag + np.arange(len(taps))
        turned = (taps.T * self._roots_of_unity[lags % (2 * self.size)]).T  # the grid lies half a bin off the FFT's
        before = first_lag % self.size
        padded = np.pad(turned, [(before, -(before + len(taps)) % self.size)] + [(0, 0)] * (taps.ndim - 1))
        return padded.reshape(-1, self.size, *taps.shape[1:]).sum(axis=0)

    def delays(self, lags: Ints | int, count: int | None = None) -> Complexes:
        """z^-lag at the first `count` frequencies, by frequency and then by lag."""
        odd = np.arange(1, 2 * self.size, 2)[:count]
        return self._roots_of_unity[np.multiply.outer(odd, lags) % (2 * self.size)]

    def misfit(self, error: Complexes) -> float:
        """The part of the allowance that an error with this spectrum takes."""
        return float((np.abs(self.root @ error[..., None]) ** 2).sum())

    def noise_misfit(self, response: Floats) -> float:
        """The part of the allowance that white noise of unit variance takes when it passes through `response`."""
        return float(self._noise_weight @ np.abs(self.spectrum(response)) ** 2)

    def gain_error(self, error: Complexes) -> float:
        """The largest error in the band, relative to the reference, of a response with this error spectrum."""
        return float((np.linalg.norm(error, axis=1) / self._gain)[self.passband].max())

    def keeps_gain(self, plan: Plan, output: AffineModel) -> bool:
        """Whether the plan's response for this channel is near enough to the reference's, and does not clip."""
        error = self.error_spectrum(plan, output)
        along = (error * self.response.conj()).real.sum(axis=1) / self._gain**2
        headroom = self.specification.headroom(self.frequencies[self._may_clip])
        clips = np.any(along[self._may_clip] > self._most_overshoot + headroom)
        return not clips and self.gain_error(error) <= budget.MAX_RESPONSE_ERROR and self._keeps_dc(plan, output)

    def _keeps_dc(self, plan: Plan, output: AffineModel) -> bool:
        """Whether the gain at DC is exact enough. The grid has no point there, so this adds up the taps."""
        if not self.specification.unity_at_dc:
            return True
        reference = self.specification.response[:, self.channel]
        error, wanted = (taps.sum(axis=0) for taps in (response_error(plan, output, reference), reference))
        return bool(np.linalg.norm(error) <= budget.MAX_DC_ERROR * np.linalg.norm(wanted))

    def in_band_noise(self, error: Complexes) -> float:
        """The in-band power of the controls' noise that an error with this spectrum lets through."""
        return float((np.abs(self._noise_rows @ error[..., None]) ** 2)[self._aliased].sum() / self.size)

    def in_band_share(self, response: Floats) -> float:
        """The power in the band of white noise of unit variance that passes through `response`."""
        return float((np.abs(self.spectrum(response)) ** 2)[self._aliased].sum() / self.size)

    def _lay_grid(self, extent: int) -> None:
        """Choose a grid on which taps up to ±`extent` do not wrap around, with at least 24 points in the band."""
        least = max(2.6 * extent, 24 / (self.band[1] - self.band[0]), 96)
        self.size = 3 << int(np.ceil(np.log2(least / 3)))  # every expansion factor of an IFIR divides it
        if self.size * self.controls**2 > _MAX_WEIGHTS:
            raise CbgenError("the filter is too long for so many controls; lower the OSR, or use fewer controls")
        self.frequencies = (np.arange(self.size) + 0.5) / self.size  # each has a mirror image other than itself
        self._roots_of_unity = phasor(-np.arange(2 * self.size) / (2 * self.size))
        self.passband = in_band(self.frequencies, self.band)
        self._aliased = in_band(self.frequencies, self.band, self.specification.decimation)
        self._sample()

    def _sample(self) -> None:
        """Evaluate the response and the controls' noise on the grid."""
        self.response = self.exact_spectrum(self.taps, -(len(self.taps) // 2))
        self._noise_rows = self.specification.control_noise(self.frequencies) / (1 << self.quantisers.widths - 1)

    def _reference_noise(self, channel: int) -> tuple[float, float]:
        """The reference's noise power in the band, and at all frequencies.

        Each is the least among the records that drive this channel. Without records, the noise model gives them.
        """
        if driven := [record.reference for record in self.specification.records if channel in record.driven]:
            least_in_band = min(float(powers.in_band[channel]) for powers in driven)
            return least_in_band, min(float(powers.whole_band[channel]) for powers in driven)
        density = squared(product(self._noise_rows, self.response[..., None])).sum(axis=(1, 2)) / self.size
        return float(density[self._aliased].sum()), float(density.sum())

    def _weigh(self, slack: int) -> None:
        """Work out `root` and `goal`, with `slack` times the usual tolerance for the error of the gain."""
        self._slack = slack
        whole_band_allowance = min(self._whole_band_allowance, budget.MOST_WHOLE_BAND_RATIO * self.noise_allowance)
        self._noise_weight = np.maximum(self._aliased / self.noise_allowance, 1 / whole_band_allowance) / self.size
        gain = norm(self.response, 1)
        top = gain[self.passband].max()
        self._gain = np.maximum(gain, _LEAST_GAIN * top)
        weight = np.where(self.passband, 1 / self._gain**2, budget.OUT_OF_BAND_WEIGHT / (top * top))
        self._may_clip = self.passband & (gain > _NEAR_TOP * top) & (self._most_overshoot < budget.MAX_RESPONSE_ERROR)
        weight /= np.square(budget.RESPONSE_TOLERANCE * np.where(self._may_clip, 1, slack)) * self.passband.sum()
        if self.specification.unity_at_dc:  # the two points of the grid that lie next to DC
            weight[[0, -1]] += 0.5 / np.square(budget.DC_TOLERANCE * self._gain[[0, -1]])
        taps = 2 * self.extent(self.negligible) * self.controls
        weight += taps * np.square(budget.EXPECTED_NORM_RATIO / self.worst_case) / self.size
        rows = [
            self._noise_rows * np.sqrt(self._noise_weight)[:, None, None],
            np.sqrt(weight)[:, None, None] * np.eye(self.controls),
        ]
        self.root: Complexes = qr_triangle(np.concatenate(rows, axis=1))
        self.goal: Complexes = product(self.root, self.response[..., None])[..., 0]
        if slack > 1:  # only the gains that may clip need to be lower; the others have the whole tolerance
            self.goal *= ((1 - (1 - self._aim) * np.square(gain / top)) / self._aim)[:, None]
