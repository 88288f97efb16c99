"""The shape of adder trees, which the gateware builds and the cost model counts."""

from collections.abc import Sequence
from dataclasses import dataclass

from cbgen.fixedpoint.integers import signed_width


@dataclass(frozen=True)
class Span:
    """An operand ``sign * (x << shift)`` with low ≤ x ≤ high."""

    low: int
    high: int
    shift: int = 0
    sign: int = 1

    @classmethod
    def signed(cls, width: int, shift: int = 0, sign: int = 1) -> "Span":
        """An operand that can take every value of `width` bits in two's complement."""
        return cls(-1 << width - 1, (1 << width - 1) - 1, shift, sign)

    @property
    def width(self) -> int:
        """The bits of x, which has a sign only if it can be negative."""
        return signed_width(self.low, self.high) if self.low < 0 else max(self.high.bit_length(), 1)


@dataclass(frozen=True)
class Addition:
    """Operand `left` of the level before, plus or minus `right`; with no `right` it only passes through."""

    left: int
    right: int | None
    subtract: bool
    result: Span
    # The low bits of `left` lie below all of `right`, or the reverse, and need no adder.
    free_bits: int = 0


def adder_tree(operands: Sequence[Span]) -> list[list[Addition]]:
    """Levels of additions that end in one operand. Small operands meet first, which keeps the adders narrow."""
    levels = []
    while len(operands) > 1:
        sizes = [max(-span.low, span.high) << span.shift for span in operands]
        order = sorted(range(len(operands)), key=sizes.__getitem__)
        level = [_add(operands, *pair) for pair in zip(order[::2], order[1::2], strict=False)]
        if len(order) % 2:
            level.append(Addition(order[-1], None, False, operands[order[-1]]))
        levels.append(level)
        operands = [addition.result for addition in level]
    return levels


def tree_levels(operands: int) -> int:
    """The number of levels that `adder_tree` needs for this many operands."""
    return max(operands - 1, 0).bit_length()


def _add(operands: Sequence[Span], left: int, right: int) -> Addition:
    if operands[left].sign < operands[right].sign:
        left, right = right, left
    a, b = operands[left], operands[right]
    subtract = a.sign != b.sign
    shift = min(a.shift, b.shift)
    up_a, up_b = a.shift - shift, b.shift - shift
    low, high = (-b.high, -b.low) if subtract else (b.low, b.high)
    result = Span((a.low << up_a) + (low << up_b), (a.high << up_a) + (high << up_b), shift, a.sign)
    return Addition(left, right, subtract, result, up_b if subtract else up_a + up_b)
