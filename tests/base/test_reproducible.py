import numpy as np
import pytest
from scipy import linalg

from cbgen.base import decimals
from cbgen.base.reproducible import norm, phasor, powers, product, rotation, settled, times

RANDOM = np.random.default_rng(0)


def test_phasors_are_good_to_the_last_bit_and_exact_on_the_axes():
    turns = RANDOM.uniform(-0.5, 0.5, 10000)
    assert np.abs(phasor(turns) - np.exp(2j * np.pi * turns)).max() < 6e-16
    assert phasor([0, 0.25, 0.5, 0.75, -0.25, 1e6 + 0.5]).tolist() == [1, 1j, -1, -1j, -1j, -1]


@pytest.mark.parametrize("cycles", [0.1234567, -0.3141, 7.0001])
def test_a_rotation_keeps_its_phase(cycles):
    numerator, denominator = cycles.as_integer_ratio()
    assert abs(rotation(cycles, 10**6 + 1)[-1] - phasor(numerator * 10**6 % denominator / denominator)) < 2e-15


def test_products_agree_with_numpy():
    left, right = RANDOM.normal(size=(2, 3, 4, 4)) + 1j * RANDOM.normal(size=(2, 3, 4, 4))
    np.testing.assert_allclose(product(left, right[..., :2]), left @ right[..., :2])
    np.testing.assert_allclose(product(left.real, right[0, 0].real), left.real @ right[0, 0].real)
    np.testing.assert_allclose(times(left, right[0]), left * right[0])
    np.testing.assert_allclose(norm(left, 1), np.linalg.norm(left, axis=1))
    np.testing.assert_allclose(powers(0.6 + 0.7j, 50), (0.6 + 0.7j) ** np.arange(50))


@pytest.mark.parametrize("value", [1.0, 0.9975, 1.05, 0.125, 1.005, 1000.0, -2.675, 2.0**-10, 1.03125])
def test_round_numbers_settle_the_same_from_either_side(value):
    below, above = value * (1 - 1e-9), value * (1 + 1e-9)
    for digits in range(1, 7):
        assert settled(below, digits) == settled(above, digits) == pytest.approx(value, rel=10 ** (1 - digits))


def test_the_exponential_keeps_a_slow_pole_beside_a_fast_one():
    transition, held = decimals.exponential(decimals.decimals(np.diag([-1e25, -1e-3])))
    np.testing.assert_allclose(np.diag(transition.astype(float)), [0, np.exp(-1e-3)], rtol=3e-16, atol=1e-40)
    np.testing.assert_allclose(np.diag(held.astype(float)), [1e-25, -np.expm1(-1e-3) / 1e-3], rtol=3e-16)


def test_a_remembered_result_tells_the_two_zeros_apart_and_cannot_be_changed():
    calls = []

    @decimals.remembered
    def same(matrix):
        calls.append(matrix)
        return (matrix,)

    results = [same(decimals.decimals([[zero, 0.1]]))[0] for zero in (0.0, -0.0, 0.0)]
    assert [np.signbit(it.astype(float)[0, 0]) for it in results] == [False, True, False] and len(calls) == 2
    with pytest.raises(ValueError, match="read-only"):
        results[0] += 1


def test_decimal_algebra_agrees_with_scipy():
    A, B = RANDOM.normal(size=(5, 5)), RANDOM.normal(size=(5, 2))
    A[0, 0] = 0
    wide_A, wide_B = decimals.decimals(A), decimals.decimals(B)
    np.testing.assert_allclose(decimals.exponential(wide_A)[0].astype(float), linalg.expm(A), atol=1e-13)
    np.testing.assert_allclose(decimals.solve(wide_A, wide_B).astype(float), linalg.solve(A, B), atol=1e-12)
    root = decimals.cholesky(wide_B @ wide_B.T).astype(float)
    np.testing.assert_allclose(root @ root.T, B @ B.T, atol=1e-13)
