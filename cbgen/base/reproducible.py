"""Arithmetic that gives the same bits on every processor.

IEEE 754 fixes the result of + - * / and sqrt on real numbers, and NumPy's `sum` has a fixed order. Nothing fixes `@`,
`linalg`, `convolve`, the FFT, `sin`, `exp`, `log`, powers other than squares, or the product and `abs` of complex
arrays: their code is picked by the processor. They will do for a figure that is only compared with a limit. A value
that is rounded to an integer, or fed to the closed loop or a fit, takes its arithmetic from here, `decimals`,
`factorisations` and `fourier`, or is `settled` first.
"""

import math
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cbgen.base.arrays import Complexes, Floats
from cbgen.base.compiled import compiled, elementwise
from cbgen.base.decimals import precision

# Where a value is rounded up, in steps. Round numbers, decimal or binary, would sit on a boundary at one half.
_ROUND_UP_FROM = 0.618034
# Taylor coefficients, the highest first. Within ±π/4, the next terms are below 1e-17.
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8, -1, -1))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8, -1, -1))


def settled(value: float, digits: int) -> float:
    """Round `value` to `digits` significant decimal digits, so that a processor's rounding noise drops out.

    Two processors still disagree with a chance of their noise over the last digit's step, so keep few digits.
    """
    if not value or not math.isfinite(value):
        return float(value)
    with precision():
        shift = digits - 1 - Decimal(value).adjusted()
        return float(Decimal(math.floor(Decimal(value).scaleb(shift) + Decimal(1 - _ROUND_UP_FROM))).scaleb(-shift))


def product(left: NDArray[Any], right: NDArray[Any]) -> NDArray[Any]:
    """``left @ right`` for real or complex matrices or stacks of them; `right` may be a vector."""
    if right.ndim == 1:
        return product(left, right[:, None])[..., 0]
    kind = np.result_type(left, right, float)
    stack = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
    result = np.zeros((math.prod(stack), left.shape[-2], right.shape[-1]), kind)
    lefts, rights = (
        np.array(np.broadcast_to(side, stack + side.shape[-2:]), kind, order="C").reshape(len(result), *side.shape[-2:])
        for side in (left, right)
    )
    _add_products(lefts, rights, result)
    return result.reshape(stack + result.shape[1:])


def phasor(turns: ArrayLike) -> Complexes:
    """exp(2πi · `turns`)."""
    turns = np.asarray(turns, float)
    result = np.empty(turns.size, complex)
    _fill_phasors(turns.flatten(), result)
    return result.reshape(turns.shape)


def rotation(cycles: float, count: int) -> Complexes:
    """exp(2πi · `cycles` · k) for k below `count`. Whole turns drop out exactly, so the phase stays precise."""
    coarse, ticks = round(cycles * 2**26) / 2**26, np.arange(count)
    turns = coarse % 1 * ticks
    return phasor(turns - np.rint(turns) + (cycles - coarse) * ticks)


def times(left: Any, right: Any) -> Complexes:
    """``left * right`` for complex arrays."""
    return _multiply(np.asarray(left, complex), np.asarray(right, complex))


@elementwise("complex128(complex128, complex128)")
def _multiply(left: complex, right: complex) -> complex:
    """NumPy's own product fuses a multiplication with the addition where the processor can, and Numba's does not."""
    return left * right


def squared(values: Any) -> Floats:
    """``abs(values) ** 2``."""
    return values.real * values.real + values.imag * values.imag


def norm(vectors: NDArray[Any], axis: int) -> Floats:
    """The Euclidean norm along `axis`."""
    return np.sqrt(squared(vectors).sum(axis=axis))


def powers(base: complex, count: int) -> Complexes:
    """``base ** np.arange(count)``."""
    result = np.ones(count, complex)
    _fill_powers(complex(base), result)
    return result


@compiled
def _fill_powers(base: complex, result: Complexes) -> None:
    for k in range(1, len(result)):
        result[k] = result[k - 1] * base


@compiled
def _add_products(left: NDArray[Any], right: NDArray[Any], result: NDArray[Any]) -> None:
    for matrix in range(len(result)):
        for i in range(result.shape[1]):
            for k in range(left.shape[2]):
                factor = left[matrix, i, k]
                for j in range(result.shape[2]):
                    result[matrix, i, j] += factor * right[matrix, k, j]


@compiled
def _fill_phasors(turns: Floats, result: Complexes) -> None:
    """Reduce each angle to within ±π/4 of a quarter turn, and sum the Taylor series of its sine and cosine."""
    for k in range(len(turns)):
        part = turns[k] - np.rint(turns[k])
        quarters = np.rint(4 * part)
        angle = 2 * np.pi * (part - quarters / 4)
        cosine = sine = 0.0
        for term in range(len(_SINE)):
            cosine = cosine * (angle * angle) + _COSINE[term]
            sine = sine * (angle * angle) + _SINE[term]
        sine *= angle
        if abs(quarters) == 1:
            cosine, sine = -quarters * sine, quarters * cosine
        elif quarters:
            cosine, sine = -cosine, -sine
        result[k] = complex(cosine, sine)
