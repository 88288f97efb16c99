"""QR, SVD and eigenvalues with the same bits on every processor, which LAPACK does not give.

The methods are from Golub and Van Loan, "Matrix Computations". Numba neither reorders nor fuses these operations.
"""

import math
from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cbgen.base.arrays import Complexes, Floats
from cbgen.base.compiled import compiled
from cbgen.base.reproducible import product, squared, times

# Rows that are reflected into the triangle at a time, a multiple of four. They stay in the cache.
_BLOCK_ROWS = 32
# The entries of a tall matrix that are made at a time.
_RUN_ENTRIES = 1 << 16
# A sum of squares below this is about to underflow.
_UNDERFLOW = 1e-280
_EPSILON = 2.0**-52
_MAX_SWEEPS = 40
_MAX_SHIFTS = 300


def qr_triangle(rows: NDArray[Any], ridge: Floats | float = 0.0) -> NDArray[Any]:
    """The triangle R of the QR factorisation of `rows`, stacked under a diagonal matrix of `ridge`.

    `rows` may be real or complex, and one matrix or a stack of them.
    """
    *stack, height, width = rows.shape
    triangles = np.zeros((math.prod(stack), width, width), rows.dtype)
    triangles[:, range(width), range(width)] = ridge
    _reflect(np.require(rows, requirements=["C", "W"]).reshape(len(triangles), height, width), triangles)
    return triangles.reshape(*stack, width, width)


def tall_qr_triangle(rows: Callable[[int, int], Floats], height: int, ridge: Floats) -> Floats:
    """The same as `qr_triangle`, bit for bit, for a real matrix that is never held whole.

    ``rows(first, end)`` gives a run of its `height` rows, and `ridge` has an entry for each column.
    """
    triangle = np.diag(ridge)[None]
    run = _BLOCK_ROWS * max(_RUN_ENTRIES // (_BLOCK_ROWS * len(ridge)), 1)
    for first in range(0, height, run):
        _reflect(np.ascontiguousarray(rows(first, min(first + run, height)))[None], triangle)
    return triangle[0]


def solve_upper(triangle: Floats, goal: Floats) -> Floats:
    """Solve ``triangle @ x = goal`` by back substitution. `goal` is a vector, or a matrix with one in each column."""
    rest = np.array(goal, float)
    for index in reversed(range(len(rest))):
        rest[index] /= triangle[index, index]
        rest[:index] -= np.multiply.outer(triangle[:index, index], rest[index])
    return rest


def solve_each(matrices: Complexes, goal: Floats) -> Complexes:
    """Solve ``matrix @ X = goal`` for each of a stack of complex matrices, by QR factorisation."""
    n = len(goal)
    rows = qr_triangle(np.concatenate([matrices, np.broadcast_to(goal, (len(matrices), *goal.shape))], axis=2))[:, :n]
    solution = rows[..., n:].copy()
    for row in reversed(range(n)):
        pivot = rows[:, row, row, None]
        solution[:, row] = times(solution[:, row], pivot.conj()) / np.maximum(squared(pivot), 1e-300)
        solution[:, :row] -= times(rows[:, :row, row, None], solution[:, None, row])
    return solution


def svd(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """U, s and Vᵀ with ``matrix = U * s @ Vᵀ`` and the largest s first. Where s is zero, a vector may be too."""
    if matrix.shape[0] > matrix.shape[1]:
        V, sizes, UT = svd(matrix.T)
        return UT.T, sizes, V.T
    rows = np.hstack([matrix, np.eye(len(matrix))]).copy()
    _orthogonalise(rows, matrix.shape[1])
    rows, turns = np.hsplit(rows, [matrix.shape[1]])
    sizes = np.sqrt((rows**2).sum(axis=1))
    order = np.argsort(-sizes, kind="stable")
    return turns[order].T, sizes[order], (rows / np.where(sizes > 0, sizes, 1)[:, None])[order]


def pseudo_inverse(matrix: Floats, cutoff: float) -> Floats:
    """The Moore-Penrose inverse, for which singular values below `cutoff` times the largest count as zero."""
    U, sizes, VT = svd(matrix)
    kept = sizes > cutoff * sizes[0]
    return product(VT[kept].T / sizes[kept], U[:, kept].T)


def eigenvalues(matrix: Floats) -> Complexes:
    """The eigenvalues of a small, balanced matrix. They are real, or conjugate pairs, only to within rounding.

    The QR algorithm with Rayleigh shifts runs until the last row is only its diagonal, then goes on without that row.
    """
    rows, found = matrix.astype(complex).tolist(), []
    negligible = _EPSILON * np.abs(matrix).max() / 4
    while rows:
        for step in range(_MAX_SHIFTS):
            if (beside := math.sqrt(math.fsum(map(squared, rows[-1][:-1])))) <= negligible:
                break
            # Every 16th shift is complex: with real shifts alone, a real matrix never shows a complex eigenvalue.
            _qr_step(rows, rows[-1][-1] + (0 if step % 16 else (0.3 + 0.7j) * beside))
        found.append(rows[-1][-1])
        rows = [row[:-1] for row in rows[:-1]]
    return np.array(found, complex)


@compiled
def _reflect(matrices: NDArray[Any], triangles: NDArray[Any]) -> None:
    """Fold the rows of each matrix into its triangle by Householder reflections, a block of rows at a time.

    The inner loops run along rows and take four of them at once, for speed.
    """
    width = matrices.shape[2]
    block, shares = np.empty((_BLOCK_ROWS, width), matrices.dtype), np.empty(width, matrices.dtype)
    for index in range(len(matrices)):
        for first in range(0, matrices.shape[1], _BLOCK_ROWS):
            height = min(_BLOCK_ROWS, matrices.shape[1] - first)
            for i in range(height + -height % 4):
                for k in range(width):
                    block[i, k] = matrices[index, first + i, k] if i < height else 0
            for j in range(width):
                below = 0.0
                for i in range(height):
                    below += (block[i, j] * np.conj(block[i, j])).real
                if below < _UNDERFLOW:
                    continue
                pivot = triangles[index, j, j].real
                norm = np.sqrt(pivot * pivot + below)
                triangles[index, j, j] = norm
                # The reflector is (lead, block[:, j]).
                lead, top, share = pivot + norm, triangles[index, j, j + 1 :], shares[j + 1 :]
                for k in range(len(top)):
                    share[k] = lead * top[k]
                for i in range(0, height, 4):
                    a, b = np.conj(block[i, j]), np.conj(block[i + 1, j])
                    c, d = np.conj(block[i + 2, j]), np.conj(block[i + 3, j])
                    one, two = block[i, j + 1 :], block[i + 1, j + 1 :]
                    three, four = block[i + 2, j + 1 :], block[i + 3, j + 1 :]
                    for k in range(len(top)):
                        share[k] += (a * one[k] + b * two[k]) + (c * three[k] + d * four[k])
                scale = 1 / (norm * lead)
                for k in range(len(top)):
                    share[k] *= scale
                    top[k] = lead * share[k] - top[k]
                for i in range(height):
                    factor, row = block[i, j], block[i, j + 1 :]
                    for k in range(len(top)):
                        row[k] -= factor * share[k]


@compiled
def _orthogonalise(rows: Floats, width: int) -> None:
    """One-sided Jacobi: rotate pairs of rows until their first `width` entries are orthogonal."""
    for _ in range(_MAX_SWEEPS):
        done = True
        for i in range(len(rows)):
            for j in range(i):
                own = other = cross = 0.0
                for k in range(width):
                    own += rows[i, k] * rows[i, k]
                    other += rows[j, k] * rows[j, k]
                    cross += rows[i, k] * rows[j, k]
                if abs(cross) <= 4 * _EPSILON * np.sqrt(own) * np.sqrt(other) + 1e-40 * (own + other):
                    continue
                done = False
                cotangent = (other - own) / (2 * cross)
                tangent = math.copysign(1 / (abs(cotangent) + np.sqrt(1 + cotangent * cotangent)), cotangent)
                cosine = 1 / np.sqrt(1 + tangent * tangent)
                for k in range(rows.shape[1]):
                    x, y = rows[i, k], rows[j, k]
                    rows[i, k], rows[j, k] = cosine * (x - tangent * y), cosine * (y + tangent * x)
        if done:
            return


def _qr_step(rows: list[list[complex]], shift: complex) -> None:
    """One step of the QR algorithm in place: factor A - `shift` = Q R by Givens rotations, then A = R Q + `shift`."""
    turns = []
    for k, row in enumerate(rows):
        row[k] -= shift
    for j, i in combinations(range(len(rows)), 2):
        if (power := squared(rows[j][j]) + squared(rows[i][j])) > _UNDERFLOW:
            a, b = rows[j][j] / math.sqrt(power), rows[i][j] / math.sqrt(power)
            pairs = list(zip(rows[j], rows[i], strict=True))
            rows[j] = [a.conjugate() * x + b.conjugate() * y for x, y in pairs]
            rows[i] = [a * y - b * x for x, y in pairs]
            rows[i][j] = 0
            turns.append((j, i, a, b))
    for k, row in enumerate(rows):
        for j, i, a, b in turns:
            row[j], row[i] = a * row[j] + b * row[i], a.conjugate() * row[i] - b.conjugate() * row[j]
        row[k] += shift
