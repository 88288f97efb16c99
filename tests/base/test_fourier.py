import numpy as np
import pytest

from cbgen.base.fourier import convolve, fft


@pytest.mark.parametrize("shape", [(1,), (2,), (3,), (64,), (96, 5), (1024, 2)])
def test_is_numpys_fft(shape):
    real, imaginary = np.random.default_rng(0).normal(size=(2, *shape))
    np.testing.assert_allclose(fft(real + 1j * imaginary), np.fft.fft(real + 1j * imaginary, axis=0), atol=2e-13)


@pytest.mark.parametrize("shape", [(1,), (45,), (46,), (30, 3)])
def test_is_numpys_convolution(shape):
    random = np.random.default_rng(0)
    columns, kernel = random.normal(size=shape), random.normal(size=20)
    expected = np.apply_along_axis(np.convolve, 0, columns, kernel)
    np.testing.assert_allclose(convolve(columns, kernel), expected, atol=1e-13)
