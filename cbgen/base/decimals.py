"""Small matrices of 50-digit decimals: the same on every processor, and exact to the last bit of a double."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from decimal import Context, Decimal, localcontext
from functools import lru_cache, wraps
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

Decimals = NDArray[Any]
PI = Decimal("3.14159265358979323846264338327950288419716939937511")
# With a norm of at most 1/4, the first term left out of the exponential's series is below 1e-30.
_SERIES_NORM = Decimal("0.25")
_SERIES_TERMS = 20
_Results = TypeVar("_Results", bound=tuple[Any, ...])


def precision() -> AbstractContextManager[Context]:
    """The context for all arithmetic on `Decimals`. As with floats, overflow gives infinity and 0/0 gives NaN."""
    return localcontext(Context(prec=50, rounding="ROUND_HALF_EVEN", Emin=-9999, Emax=9999, traps=[]))


def decimals(values: ArrayLike) -> Decimals:
    """Convert floats to an array of decimals. ``.astype(float)`` converts it back."""
    floats = np.asarray(values, float)
    with precision() as context:
        return np.array([context.create_decimal(x) for x in floats.ravel().tolist()], object).reshape(floats.shape)


def remembered(function: Callable[..., _Results]) -> Callable[..., _Results]:
    """Cache the latest results of a function of matrices, as each run of a converter asks for the same ones.

    The results are shared, and so they are made read-only.
    """

    # Keyed by text, as 0 equals -0, and an earlier call must not decide which of them a file gets.
    @lru_cache(maxsize=64)
    def from_text(*matrices: tuple[tuple[str, ...], ...]) -> _Results:
        results = function(*(np.array([list(map(Decimal, row)) for row in rows], object) for rows in matrices))
        for result in results:
            if isinstance(result, np.ndarray):
                result.flags.writeable = False
        return results

    @wraps(function)
    def call(*matrices: Decimals) -> _Results:
        return from_text(*(tuple(tuple(map(str, row)) for row in matrix.tolist()) for matrix in matrices))

    return call


@remembered
def exponential(A: Decimals) -> tuple[Decimals, Decimals]:
    """exp(A), and the integral of exp(A t) over t from 0 to 1, by scaling and squaring."""
    with precision():
        doublings = int(np.abs(A).sum(axis=1).max() / _SERIES_NORM).bit_length()
        small = A / 2**doublings
        integral = one = decimals(np.eye(len(A)))
        for term in range(_SERIES_TERMS, 1, -1):
            integral = one + small @ integral / term
        change = small @ integral  # exp(A) - I, in which a slow pole keeps its digits beside a fast one
        for _ in range(doublings):
            integral, change = integral + change @ integral / 2, 2 * change + change @ change
        return one + change, integral


def solve(A: Decimals, B: Decimals) -> Decimals:
    """X with A X = B, by Gauss-Jordan elimination with partial pivoting."""
    n, rows = len(A), np.hstack([A, B])
    with precision():
        for column in range(n):
            pivot = column + int(np.argmax(np.abs(rows[column:, column])))
            rows[[column, pivot]] = rows[[pivot, column]]
            unit = rows[column, column:] / rows[column, column]
            rows[:, column:] -= np.outer(rows[:, column], unit)
            rows[column, column:] = unit
    return rows[:, n:]


def cholesky(covariance: Decimals) -> Decimals:
    """A lower triangle L with L Lᵀ = `covariance`, which may be singular."""
    rest, root = covariance.copy(), decimals(np.zeros(covariance.shape))
    with precision():
        for column in range(len(rest)):
            if rest[column, column] > covariance[column, column] * Decimal("1e-24"):
                root[column:, column] = rest[column:, column] / rest[column, column].sqrt()
                rest -= np.outer(root[:, column], root[:, column])
    return root
