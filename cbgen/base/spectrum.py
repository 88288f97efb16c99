"""Splitting a record into a known tone and a noise spectrum. Frequencies are in cycles per sample."""

import numpy as np

from cbgen.base.arrays import Floats
from cbgen.base.reproducible import phasor, rotation


def hann(length: int) -> Floats:
    """The Hann window, sampled between its zeros so that every sample has some weight."""
    return phasor((np.arange(length) + 0.5) / (2 * length)).imag ** 2


def remove_tone(samples: Floats, frequency: float) -> tuple[complex, Floats]:
    """The least-squares complex amplitude of the tone, and the samples without it."""
    turned = rotation(frequency, len(samples))
    # The normal equations of a Hann-weighted fit of a cosine (c) and a sine (s), solved by Cramer's rule.
    window, basis = hann(len(samples)), np.stack([turned.real, -turned.imag])
    weighted = basis * window
    (cc, cs), ss = (weighted[0] * basis).sum(axis=1), (weighted[1] * basis[1]).sum()
    on_cosine, on_sine = (weighted * samples).sum(axis=1)
    determinant = cc * ss - cs * cs
    # At DC and at half the rate the sine vanishes.
    imaginary = (cc * on_sine - cs * on_cosine) / determinant if determinant > 1e-15 * cc * cc else 0.0
    real = (on_cosine - cs * imaginary) / cc
    return complex(real, imaginary), samples - real * basis[0] - imaginary * basis[1]


def power_spectrum(samples: Floats, window: Floats | None = None) -> tuple[Floats, Floats]:
    """Frequencies and the one-sided power in each bin; the bins add up to the mean square."""
    window = hann(len(samples)) if window is None else window
    power = np.abs(np.fft.rfft(samples * window)) ** 2 / (len(samples) * (window @ window))
    power[1 : (len(samples) + 1) // 2] *= 2
    return np.fft.rfftfreq(len(samples)), power


def in_band(frequencies: Floats, band: tuple[float, float], decimation: int = 1) -> np.ndarray:
    """Which frequencies share their alias with a part of `band` once only every `decimation`-th sample is kept."""
    low, high = band
    period = 1 / decimation
    return ((frequencies - low) % period <= high - low) | ((-frequencies - low) % period <= high - low)
