"""Grouping one-bit taps into the lookup tables of an FPGA."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from cbgen.fixedpoint.integers import subset_sums, trailing_zeros
from cbgen.fixedpoint.trees import Span

_TABLE_INPUTS = 4
# Weights wait by size, so a partner further down the queue would be too small; looking no further keeps this linear.
_PARTNERS = 24


@dataclass(frozen=True)
class Table:
    """`entries`, addressed by the bits with the indices `inputs`, to be shifted left by `shift`."""

    inputs: tuple[int, ...]
    entries: tuple[int, ...]
    shift: int

    @cached_property
    def span(self) -> Span:
        return Span(min(self.entries), max(self.entries), self.shift)

    @cached_property
    def columns(self) -> int:
        """The number of bits of the entries that need logic: those neither constant nor the same as another."""
        bits = (np.array(self.entries) >> np.arange(self.span.width)[:, None]) & 1
        return len({column.tobytes() for column in bits if column.any() and not column.all()})


def tabulate(weights: Sequence[int], constant: int | None = None) -> list[Table]:
    """Tables that add up to the weighted sum of bits plus `constant`.

    Each table starts at zero, so that no adder needs a sign, and the largest takes up the difference. With no
    `constant` none does, and the tables add up to the sum less its smallest value.
    """
    return list(_tables(tuple(weights), constant))


# The search prices the same weights many times over.
@lru_cache(maxsize=64)
def _tables(weights: tuple[int, ...], constant: int | None) -> list[Table]:
    groups = _groups(weights) or [[0]]
    sums = [subset_sums(np.array([weights[index] for index in group])).tolist() for group in groups]
    offsets = [-min(entries) for entries in sums]
    if constant is not None:
        largest = max(range(len(sums)), key=lambda index: max(sums[index]) + offsets[index])
        offsets[largest] += constant - sum(offsets)
    tables = []
    for group, entries, offset in zip(groups, sums, offsets, strict=True):
        shift = min((trailing_zeros(entry + offset) for entry in entries if entry + offset), default=0)
        tables.append(Table(tuple(group), tuple(entry + offset >> shift for entry in entries), shift))
    return tables


@lru_cache(maxsize=64)
def _groups(weights: tuple[int, ...]) -> list[list[int]]:
    """The indices of the weights in each table.

    A table is as wide as the bits that its weights cover together, so weights of like size go together.
    """
    extents = {index: (trailing_zeros(w), abs(w).bit_length()) for index, w in enumerate(weights) if w}
    waiting = sorted(extents, key=lambda index: (-extents[index][1], extents[index][0]))
    groups: list[list[int]] = []
    while waiting:
        group = [waiting.pop(0)]
        lowest, highest = extents[group[0]]
        while waiting and len(group) < _TABLE_INPUTS:
            # Bits of the table that a weight leaves unused, and, three times as dear, bits that it adds below them.
            best = min(
                waiting[:_PARTNERS],
                key=lambda i: highest - extents[i][1] + max(3 * (lowest - extents[i][0]), (extents[i][0] - lowest) / 2),
            )
            waiting.remove(best)
            group.append(best)
            lowest = min(lowest, extents[best][0])
        groups.append(group)
    if len(groups) == 2 and len(groups[1]) == 1:
        return [groups[0] + groups[1]]  # a fifth input costs no more than the adder that it saves
    return groups
