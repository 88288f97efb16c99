"""Splitting a record into a known tone and a noise spectrum. Frequencies are in cycles per sample."""

import numpy as np

from cbgen.base.arrays import Floats


def hann(length: int) -> Floats:
    return np.sin(np.pi * (np.arange(length) + 0.5) / length) ** 2


def remove_tone(samples: Floats, frequency: float) -> tuple[complex, Floats]:
    """The least-squares complex amplitude of the tone, and the samples without it."""
    phase = 2 * np.pi * frequency * np.arange(len(samples))
    basis = np.stack([np.cos(phase), -np.sin(phase)])
    weighted = basis * hann(len(samples))
    parts = np.linalg.lstsq(weighted @ basis.T, weighted @ samples, rcond=None)[0]
    return complex(*parts), samples - parts @ basis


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
