import numpy as np
import pytest
from scipy import linalg

from cbgen.base.factorisations import eigenvalues, pseudo_inverse, qr_triangle, solve_upper, svd, tall_qr_triangle


def normal(*shape):
    return np.random.default_rng(shape).normal(size=shape)


@pytest.mark.parametrize("rows", [normal(70, 40), normal(3, 5), normal(2, 9, 4) + 1j * normal(2, 9, 4)[::-1]])
@pytest.mark.parametrize("ridge", [0.0, 0.5])
def test_the_triangle_keeps_the_products_of_the_columns(rows, ridge):
    triangle = qr_triangle(rows, ridge)
    assert not np.tril(triangle, -1).any()
    expected = rows.conj().mT @ rows + ridge**2 * np.eye(rows.shape[-1])
    np.testing.assert_allclose(triangle.conj().mT @ triangle, expected, atol=1e-12)


def test_least_squares_survive_weights_of_many_decades():
    columns, wanted = normal(100, 20), normal(20)
    columns[50:55] *= 1e11
    triangle = qr_triangle(np.column_stack([columns, columns @ wanted]))
    np.testing.assert_allclose(solve_upper(triangle[:-1, :-1], triangle[:-1, -1]), wanted, atol=1e-4)


@pytest.mark.parametrize("matrix", [normal(4, 9), normal(30, 6), normal(6, 2) @ normal(2, 7), np.diag([2.0, 0, 2])])
def test_singular_values_and_the_pseudo_inverse(matrix):
    U, sizes, VT = svd(matrix)
    np.testing.assert_allclose(sizes, linalg.svdvals(matrix), atol=1e-13)
    np.testing.assert_allclose(U * sizes @ VT, matrix, atol=1e-13)
    np.testing.assert_allclose(pseudo_inverse(matrix, 1e-9), linalg.pinv(matrix, rtol=1e-9), atol=1e-12)


CYCLE = np.roll(np.eye(6), 1, axis=0)


@pytest.mark.parametrize(
    "matrix", [normal(1, 1), normal(2, 2), normal(16, 16), CYCLE, np.kron(np.eye(2), normal(3, 3)), np.tri(4)]
)
def test_eigenvalues_give_the_characteristic_polynomial(matrix):
    np.testing.assert_allclose(np.poly(eigenvalues(matrix)), np.poly(matrix), rtol=1e-9, atol=1e-11)


def test_a_tall_matrix_gives_the_same_bits_a_run_at_a_time():
    rows = np.random.default_rng(0).normal(size=(3001, 70))
    triangle = tall_qr_triangle(lambda first, end: rows[first:end], len(rows), np.full(70, 1e-3))
    assert np.array_equal(triangle, qr_triangle(rows, 1e-3))
