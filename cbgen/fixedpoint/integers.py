"""Small facts about integers in binary."""

import numpy as np

from cbgen.base.arrays import Ints


def signed_width(low: int, high: int) -> int:
    """The bits that hold every value from `low` to `high` in two's complement."""
    return max(high, -low - 1, 0).bit_length() + 1


def trailing_zeros(value: int) -> int:
    """The position of the lowest bit that is 1, or -1 for zero."""
    return (value & -value).bit_length() - 1


def csd_digits(value: int) -> list[tuple[int, int]]:
    """Canonical signed digits: the fewest (sign, position) pairs with value = sum(sign << position)."""
    digits, position = [], 0
    while value:
        if value & 1:
            sign = 2 - (value & 3)  # the one that leaves a multiple of 4
            digits.append((sign, position))
            value -= sign
        value >>= 1
        position += 1
    return digits


def subset_sums(weights: Ints) -> Ints:
    """The table whose address bit i adds ``weights[..., i]``."""
    count = weights.shape[-1]
    return weights @ ((np.arange(1 << count) >> np.arange(count)[:, None]) & 1)
