"""What Amaranth's statements assign and what they read."""

from collections.abc import Iterable, Iterator
from typing import Any

from amaranth.hdl import Signal
from amaranth.hdl._ast import Assign, Concat, Operator, SignalSet, Slice, Switch, SwitchValue


def signals_in(value: Any) -> Iterator[Signal]:
    """Every signal that an expression mentions, as often as it does."""
    if isinstance(value, Signal):
        yield value
    elif isinstance(value, Slice):
        yield from signals_in(value.value)
    elif isinstance(value, Concat | Operator):
        for inner in value.parts if isinstance(value, Concat) else value.operands:
            yield from signals_in(inner)
    elif isinstance(value, SwitchValue):
        for inner in (value.test, *(case for _, case in value.cases)):
            yield from signals_in(inner)


def target_bits(target: Any) -> list[tuple[Signal, int]]:
    """The signal and the position of each bit on the left side of an assignment, the lowest first."""
    if isinstance(target, Signal):
        return [(target, position) for position in range(len(target))]
    if isinstance(target, Slice):
        return target_bits(target.value)[target.start : target.stop]
    if isinstance(target, Concat):
        return [bit for part in target.parts for bit in target_bits(part)]
    if isinstance(target, Operator) and target.operator in ("u", "s"):
        return target_bits(target.operands[0])
    raise NotImplementedError(f"no Verilog for an assignment to {target!r}; assign signals or fixed slices of them")


def assignments_in(statements: Iterable[Any]) -> Iterator[Any]:
    """The assignments among the statements, including those under a condition."""
    for statement in statements:
        if isinstance(statement, Assign):
            yield statement
        elif isinstance(statement, Switch):
            for _, body, _ in statement.cases:
                yield from assignments_in(body)
        else:
            raise NotImplementedError(f"no Verilog for {statement!r}, which is neither an assignment nor a condition")


def driven_by(statements: Iterable[Any]) -> SignalSet:
    """The signals of which the statements assign at least one bit."""
    return SignalSet(
        signal for assignment in assignments_in(statements) for signal in _signals_assigned(assignment.lhs)
    )


def read_by(statements: Iterable[Any]) -> Iterator[Signal]:
    """The signals in the statements' conditions and on the right sides of their assignments."""
    for statement in statements:
        if isinstance(statement, Assign):
            yield from signals_in(statement.rhs)
        else:
            yield from signals_in(statement.test)
            for _, body, _ in statement.cases:
                yield from read_by(body)


def runs(mask: int) -> Iterator[tuple[int, int]]:
    """The start and the stop of each run of ones in `mask`, the lowest first."""
    while mask:
        start = (mask & -mask).bit_length() - 1
        rest = mask & (mask + (1 << start))
        yield start, (mask ^ rest).bit_length()
        mask = rest


def _signals_assigned(target: Any) -> Iterable[Signal]:
    return {id(signal): signal for signal, _ in target_bits(target)}.values()
