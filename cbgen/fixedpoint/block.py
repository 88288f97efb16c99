"""What every fixed-point block provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from cbgen.base.arrays import Floats, Ints

# Takes the next elements of each input, and a slice that says which of them yield an output.
Runner = Callable[[Sequence[Any], slice], Ints]


@dataclass(frozen=True)
class Disturbance:
    """An error of `mean` ± `peak` that is added somewhere, and the `response` by which it shows in a value."""

    site: str
    mean: float
    peak: float
    variance: float
    response: Floats


def truncation(site: str, terms: Sequence[tuple[int, int]], response: Floats) -> Disturbance:
    """The error, in units of the result, of a sum of terms ``sign * (x >> bits)``, each given as (sign, bits)."""
    return Disturbance(
        site,
        mean=-sum(sign * (1 - 2.0**-bits) / 2 for sign, bits in terms),
        peak=sum((1 - 2.0**-bits) / 2 for _, bits in terms),
        variance=sum((1 - 4.0**-bits) / 12 for _, bits in terms),
        response=response,
    )


class Block(ABC):
    """A filter on integer streams. Lags count elements of the input."""

    kind: ClassVar[str]

    @property
    @abstractmethod
    def warm_up(self) -> int:
        """Input elements that must precede the one that yields the first output."""

    @abstractmethod
    def kernels(self) -> list[Floats]:
        """The impulse response from each input, were nothing rounded."""

    def disturbances(self, input_peaks: Sequence[int]) -> list[Disturbance]:
        """Everything by which the output differs from what `kernels` give."""
        return []

    @abstractmethod
    def runner(self) -> Runner:
        """A fresh bit-true model."""

    @abstractmethod
    def describe(self) -> tuple[str, str]:
        """A title and a line of detail."""


class Tail:
    """Puts the last `length` elements of a stream in front of each new piece of it."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._kept: np.ndarray | None = None

    def extend(self, piece: np.ndarray) -> np.ndarray:
        kept = np.zeros(self._length, piece.dtype) if self._kept is None else self._kept
        joined = np.concatenate([kept, piece])
        self._kept = joined[len(piece) :]
        return joined


def signed_width(low: int, high: int) -> int:
    return max(high, -low - 1, 0).bit_length() + 1


def trailing_zeros(value: int) -> int:
    return (value & -value).bit_length() - 1


def signed_digits(value: int) -> list[tuple[int, int]]:
    """The fewest (sign, position) pairs with value = sum(sign << position)."""
    digits, position = [], 0
    while value:
        if value & 1:
            sign = 2 - (value & 3)
            digits.append((sign, position))
            value -= sign
        value >>= 1
        position += 1
    return digits
