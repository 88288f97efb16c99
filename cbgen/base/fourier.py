"""An FFT with the same bits on every processor. NumPy's takes its twiddle factors from the C library."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cbgen.base.arrays import Complexes, Floats
from cbgen.base.compiled import compiled
from cbgen.base.reproducible import phasor, times


def fft(values: NDArray[Any]) -> Complexes:
    """The discrete Fourier transform along the first axis, whose length is a power of two or three times one."""
    size = len(values)
    if size % 3 == 0:
        parts = [np.concatenate([fft(values[phase::3])] * 3).T for phase in range(3)]
        return (parts[0] + times(parts[1] + times(parts[2], _twiddles(size)), _twiddles(size))).T
    assert size.bit_count() == 1
    signals = np.array(values.T, complex, order="C")
    _transform(signals.reshape(-1, size), _twiddles(size))
    return signals.T


def convolve(columns: Floats, kernel: Floats) -> Floats:
    """The full convolution of each of `columns` with `kernel`, along the first axis."""
    length = len(columns) + len(kernel) - 1
    signals = np.zeros((1 + columns[0].size, 1 << (length - 1).bit_length()))
    signals[0, : len(kernel)], signals[1:, : len(columns)] = kernel, columns.T
    spectra = fft(signals.T)
    result = fft(times(spectra[:, 1:], spectra[:, :1]).conj()).real[:length] / len(spectra)
    return np.ascontiguousarray(result).reshape(length, *columns.shape[1:])


@lru_cache(8)
def _twiddles(size: int) -> Complexes:
    return phasor(-np.arange(size) / size)


@compiled
def _transform(signals: Complexes, twiddles: Complexes) -> None:
    """Transform each row of `signals` in place, by Stockham's radix-2 FFT, which needs no bit reversal."""
    half = len(twiddles) // 2
    spare = np.empty(len(twiddles), np.complex128)
    for signal in signals:
        source, target, stride = signal, spare, 1
        while stride <= half:
            for first in range(0, half, stride):
                twiddle = twiddles[first]
                for k in range(first, first + stride):
                    low, high = source[k], source[k + half]
                    target[first + k], target[first + k + stride] = low + high, (low - high) * twiddle
            source, target, stride = target, source, 2 * stride
        for k in range(len(signal)):
            signal[k] = source[k]
