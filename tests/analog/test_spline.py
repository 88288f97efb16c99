import numpy as np
import pytest
from scipy.interpolate import make_interp_spline

from cbgen.analog.spline import interpolating_spline


@pytest.mark.parametrize(("count", "degree"), [(2, 1), (7, 1), (8, 7), (9, 7), (200, 7)])
def test_is_scipys_spline(count, degree):
    samples, places = np.random.default_rng(count).normal(size=count), np.linspace(0, count - 1, 777)
    expected = make_interp_spline(np.arange(count), samples, degree)(places)
    np.testing.assert_allclose(interpolating_spline(samples, degree)(places), expected, atol=1e-12)
