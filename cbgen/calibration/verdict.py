"""Whether a fit helps, judged on samples that it has not seen."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from cbgen.analog.system import System
from cbgen.analysis.metrics import Metrics, band_power, measure, noise_uncertainty
from cbgen.base.arrays import Floats, Words
from cbgen.base.errors import CbgenError
from cbgen.base.spectrum import hann, power_spectrum, remove_tone
from cbgen.calibration.leftovers import strongest_line, without_line
from cbgen.estimator.estimator_reference import reference_for
from cbgen.estimator.stream import estimate_words

# A fit must gain so many dB. One to a converter with exactly nominal values gains less by chance.
_MIN_GAIN = 0.5
_SCATTER = 0.1  # A loss of fewer dB counts as no change.
_MIN_PART_GAIN = 3  # A part of the band must gain so many dB, as the best of a few narrow parts scatters more.
_PARTS = 4  # The band is cut into few parts, so that each holds enough bins.
_FLOOR_BINS = 15  # The median of so many bins ignores a line, which is four bins wide.
# A part of the band with less of the noise than this is as good as silent already.
_MIN_PART_SHARE = 1e-3


@dataclass(frozen=True)
class Verdict:
    """The figures of the held-out samples `before` and `after` the fit, and whether it `helps`.

    Conversion noise at the band's edge can hide a gain further in. Where the fit helps only in that way, `part` is the
    quarter of the band, in Hz, whose noise fell most, by `part_gain` dB.
    """

    before: Metrics
    after: Metrics
    helps: bool
    part: tuple[float, float] | None = None
    part_gain: float = 0.0


@dataclass(frozen=True)
class IdleNoise:
    """The figures of an estimate with no input.

    `noise_power` is the mean square in the band without DC and any tone, averaged over the inputs. `dc` is the first
    input's DC level.
    """

    noise_power: float
    dc: float


@dataclass(frozen=True)
class IdleVerdict:
    """A `Verdict` on samples with no input. In 19 records of 20, the noise `after` is right to `uncertainty` dB."""

    before: IdleNoise
    after: IdleNoise
    helps: bool
    uncertainty: float
    part: tuple[float, float] | None = None
    part_gain: float = 0.0


def settled_estimate(words: Words, system: System, border: int) -> Floats:
    """The estimate of `words` with shape (samples, inputs), less `border` samples at each end."""
    return estimate_words(reference_for(system), words)[border : len(words) - border]


def measured(estimate: Floats, system: System, tone_hz: float) -> Metrics:
    """The figures of the tone at `tone_hz`, which must be in the `estimate`."""
    if (metrics := measure(estimate, system.fs, system.band, tone_hz)) is None:
        raise CbgenError("the tone does not last through the whole capture; record one steady sine")
    return metrics


def judge(before: Floats, after: Floats, system: System, tone_hz: float, *, locked: bool) -> Verdict:
    """Compare the estimates of one tone `before` and `after` the fit.

    Where the controls are `locked` to the tone, the noise lies in its harmonics, so only the SNDR counts.
    """
    old, new = measured(before, system, tone_hz), measured(after, system, tone_hz)
    snr_gain, sndr_gain = new.snr - old.snr, new.sndr - old.sndr
    # A source with harmonics of its own holds the SNDR down, however good the fit.
    if sndr_gain >= _MIN_GAIN or (not locked and snr_gain + min(sndr_gain, 0) >= _MIN_GAIN):
        return Verdict(old, new, True)
    if locked or sndr_gain < -_SCATTER:
        return Verdict(old, new, False)
    rests = (remove_tone(_without_dc(estimate), new.frequency * system.T)[1][:, None] for estimate in (before, after))
    part, gain = _quieter_part(system, *rests)
    return Verdict(old, new, part is not None, part, gain)


def judge_idle(before: Floats, after: Floats, system: System) -> IdleVerdict:
    """Compare the estimates of an idle converter `before` and `after` the fit. They have a column for each input."""
    lines = [strongest_line(column[:, None], system) for column in after.T]
    rests = [
        np.transpose(
            [without_line(_without_dc(column), line, system) for column, line in zip(estimate.T, lines, strict=True)]
        )
        for estimate in (before, after)
    ]
    old, new = (
        IdleNoise(
            float(np.mean([band_power(column, system.fs, system.band)[1] for column in rest.T])),
            band_power(whole[:, 0], system.fs, system.band)[0],
        )
        for whole, rest in zip((before, after), rests, strict=True)
    )
    uncertainty = noise_uncertainty(rests[1][:, 0], system.fs, system.band)
    gain = 10 * math.log10(old.noise_power / new.noise_power)
    part, part_gain = _quieter_part(system, *rests) if -_SCATTER <= gain < _MIN_GAIN else (None, 0.0)
    return IdleVerdict(old, new, gain >= _MIN_GAIN or part is not None, uncertainty, part, part_gain)


def _without_dc(estimate: Floats) -> Floats:
    return estimate - np.average(estimate, weights=hann(len(estimate)))


def _quieter_part(system: System, *rests: Floats) -> tuple[tuple[float, float] | None, float]:
    """The part of the band whose noise falls most from the first of two estimates to the second, and the fall in dB.

    `rests` are the estimates without their tone and DC. The result is None and 0 if no part gains enough.
    """
    edges = np.linspace(*system.band, _PARTS + 1)
    old_noise, new_noise = (np.sum([_noise(column, edges * system.T) for column in rest.T], axis=0) for rest in rests)
    ratios = np.where(old_noise > _MIN_PART_SHARE * old_noise.sum(), old_noise / new_noise, 0)
    best = int(ratios.argmax())
    if (gain := 10 * math.log10(ratios[best])) < _MIN_PART_GAIN:
        return None, 0.0
    return (float(edges[best]), float(edges[best + 1])), gain


def _noise(rest: Floats, edges: Floats) -> Floats:
    """The power between each two `edges`, without lines, such as hum."""
    frequencies, power = power_spectrum(rest)
    return np.histogram(frequencies[2:], edges, weights=ndimage.median_filter(power[2:], _FLOOR_BINS, mode="mirror"))[0]
