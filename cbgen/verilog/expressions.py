"""Amaranth's values as Verilog expressions.

An Amaranth value is an exact integer, while Verilog widens and signs operands by their context. So every text here has
exactly the width that was asked for, with any extension written out, and the context has nothing left to decide.
"""

from collections.abc import Callable, Iterable
from operator import add, and_, mul, or_, sub, xor
from typing import Any, NamedTuple

from amaranth.hdl import Const, Signal, Value
from amaranth.hdl._ast import Concat, Operator, ResetSignal, Slice, SwitchValue

from cbgen.verilog.statements import signals_in

_ORDERED = ("<", "<=", ">", ">=")
_ARITHMETIC = {"+": add, "-": sub, "*": mul, "&": and_, "|": or_, "^": xor}
_REDUCTIONS = {"b": "|", "r|": "|", "r&": "&", "r^": "^"}


class Text(NamedTuple):
    """A Verilog expression of `width` bits.

    `operator` is its outermost operator, if the text needs brackets inside another expression. A concatenation has
    its `parts`, the lowest first, and a literal has its value in `constant`.
    """

    text: str
    width: int
    operator: str = ""
    parts: tuple["Text", ...] = ()
    constant: int | None = None

    @property
    def operand(self) -> str:
        """The text as it can stand beside an operator."""
        return f"({self.text})" if self.operator else self.text


def literal(value: int, width: int) -> Text:
    """The lowest `width` bits of `value` as an unsigned number."""
    value &= (1 << width) - 1
    return Text(f"{width}'d{value}" if value < 1 << 16 else f"{width}'h{value:x}", width, constant=value)


def signed_literal(value: int, width: int) -> str:
    """`value` with its sign, for a place that is exactly `width` bits wide."""
    return f"-{literal(-value, width).text}" if value < 0 else literal(value, width).text


def bits_of(name: str, width: int, low: int, high: int) -> Text:
    """Bits `low` to `high` - 1 of the net `name`, which has `width` bits."""
    if high - low < width:
        name += f"[{low}]" if high - low == 1 else f"[{high - 1}:{low}]"
    return Text(name, high - low)


def concatenation(parts: Iterable[Text]) -> Text:
    """The `parts` side by side, the lowest first. Neighbouring literals are merged."""
    flat: list[Text] = []
    for part in (inner for outer in parts if outer.width for inner in outer.parts or (outer,)):
        if flat and flat[-1].constant is not None and part.constant is not None:
            flat[-1] = literal(part.constant << flat[-1].width | flat[-1].constant, flat[-1].width + part.width)
        else:
            flat.append(part)
    if len(flat) == 1:
        return flat[0]
    text = ", ".join(part.text for part in reversed(flat))
    return Text(f"{{{text}}}", sum(part.width for part in flat), parts=tuple(flat))


class Expressions:
    """Prints the values of one module.

    `select(signal, low, high)` gives the text of those bits of a signal. `net_for` declares a wire for a value that
    Verilog could not slice otherwise.
    """

    def __init__(self, select: Callable[[Any, int, int], Text], net_for: Callable[[Value], Signal]) -> None:
        self._select, self._net_for = select, net_for

    def resized(self, value: Value, width: int) -> Text:
        """The value, cut or extended to `width` bits."""
        return self.bits(value, 0, width)

    def unsigned(self, value: Value, width: int) -> Text:
        """Like `resized`, for an index or a comparison, which would heed that a name was declared as signed."""
        text = self.resized(value, width)
        if text.constant is not None:
            return literal(text.constant, width)
        if any(signal.shape().signed for signal in signals_in(value)) and not text.parts:
            return Text(f"{{{text.text}}}", width)
        return text

    def bits(self, value: Any, low: int, high: int) -> Text:
        """Bits `low` to `high` - 1 of the value in two's complement. Bits beyond its width extend it."""
        width, own = high - low, len(value)
        if isinstance(value, Const):
            return _number(value.value >> low, width)
        if not width or not own:
            return literal(0, width)
        if isinstance(value, SwitchValue):
            return self._choice(value, low, high)
        if isinstance(value, Operator) and (text := self._operation(value, low, high)):
            return text
        if high > own:
            inside = self.bits(value, min(low, own), own)
            return concatenation([inside, self._extension(value, width - inside.width)])
        return self._within(value, low, high)

    def condition(self, test: Value, patterns: Iterable[str]) -> Text:
        """The condition that `test` matches one of the patterns. A pattern starts at the highest bit; - is any bit."""
        matches = []
        for pattern in patterns:
            if "-" not in pattern and len(pattern) > 1:
                matches.append(
                    self._binary("==", self.resized(test, len(test)), literal(int(pattern, 2), len(test)), 1)
                )
                continue
            cared = [(self.bits(test, at, at + 1), bit) for at, bit in enumerate(reversed(pattern)) if bit != "-"]
            matches.append(_joined("&&", [text if bit == "1" else _unary("!", text, 1) for text, bit in cared], 1))
        return _joined("||", matches, 0)

    def _extension(self, value: Value, width: int) -> Text:
        """The `width` bits above the value's own: zeros, or copies of its sign."""
        if not value.shape().signed:
            return literal(0, width)
        sign = self.bits(value, len(value) - 1, len(value))
        if sign.constant is not None:
            return literal(-sign.constant, width)
        return sign if width == 1 else Text(f"{{{width}{{{sign.text}}}}}", width)

    def _within(self, value: Any, low: int, high: int) -> Text:
        """Like `bits`, for bits within the value's own width."""
        if isinstance(value, Signal | ResetSignal):
            return self._select(value, low, high)
        if isinstance(value, Slice):
            return self.bits(value.value, value.start + low, value.start + high)
        if isinstance(value, Concat):
            parts, begin = [], 0
            for part in value.parts:
                if max(low, begin) < min(high, begin + len(part)):
                    parts.append(self.bits(part, max(low - begin, 0), min(high - begin, len(part))))
                begin += len(part)
            return concatenation(parts)
        if not isinstance(value, Operator):
            raise NotImplementedError(f"no Verilog for {value!r}")
        operator, (first, *_) = value.operator, value.operands
        if operator in ("u", "s"):
            return self.bits(first, low, high)
        if operator == "~":
            return _unary("~", self.bits(first, low, high), high - low)
        if operator in _REDUCTIONS:
            if len(first) <= 1:
                return self.resized(first, 1) if len(first) else literal(operator == "r&", 1)
            return _unary(_REDUCTIONS[operator], self.resized(first, len(first)), 1)
        if operator in ("==", "!=", *_ORDERED):
            return self._comparison(operator, *value.operands)
        if operator in ("+", "-", "*"):  # a slice that leaves out the lowest bits, whose carries it needs
            return self.bits(self._net_for(value), low, high)
        raise NotImplementedError(f"no Verilog for {value!r}")

    def _operation(self, value: Any, low: int, high: int) -> Text | None:
        """The operation on the same bits of its operands, or None where that would not give these bits of it."""
        operator, operands, width = value.operator, value.operands, high - low
        if operator in ("&", "|", "^") or (operator in ("+", "-", "*") and not low):
            texts = [self.bits(operand, low, high) for operand in operands]
            if len(texts) == 1:
                return _unary(operator, texts[0], width)
            return self._binary(operator, texts[0], texts[1], width)
        if operator == ">>" and isinstance(operands[1], Const):
            return self.bits(operands[0], low + operands[1].value, high + operands[1].value)
        return None

    def _binary(self, operator: str, left: Text, right: Text, width: int) -> Text:
        if folded := _folded(operator, left, right):
            return folded
        if operator == "+" and right.constant is not None and width > 1 and right.constant >> width - 1:
            operator, right = "-", literal(-right.constant, width)
        chained = left.operator == operator in ("&", "|", "^") or {left.operator, operator} <= {"+", "-"}
        return Text(f"{left.text if chained else left.operand} {operator} {right.operand}", width, operator)

    def _comparison(self, operator: str, left: Value, right: Value) -> Text:
        common = (left | right).shape()
        if not common.width:
            return literal(operator in ("==", "<=", ">="), 1)
        if operator not in _ORDERED:
            sides = [self.resized(side, common.width).operand for side in (left, right)]
        elif common.signed:
            sides = [f"$signed({self.resized(side, common.width).text})" for side in (left, right)]
        else:
            sides = [self.unsigned(side, common.width).operand for side in (left, right)]
        return Text(f" {operator} ".join(sides), 1, operator)

    def _choice(self, value: Any, low: int, high: int) -> Text:
        cases = list(value.cases)
        if len(cases) != 2 or cases[0][0] != ("0" * len(value.test),) or cases[1][0] is not None:
            raise NotImplementedError(f"no Verilog for {value!r}, which is no Mux")
        otherwise, chosen = (self.bits(case, low, high) for _, case in cases)
        test = self.resized(value.test.bool(), 1)
        if test.constant is not None or chosen.text == otherwise.text:
            return chosen if test.constant else otherwise
        first, second = (arm.operand if arm.constant is None else arm.text for arm in (chosen, otherwise))
        return Text(f"{test.operand} ? {first} : {second}", high - low, "?")


def _number(value: int, width: int) -> Text:
    """A constant of `width` bits, which keeps its minus sign if it fits."""
    text = literal(value, width)
    if width > 1 and -(1 << width - 1) <= value < 0:
        return text._replace(text=signed_literal(value, width), operator="unary")
    return text


def _folded(operator: str, left: Text, right: Text) -> Text | None:
    """The result of an operation that needs no logic, such as x ^ x or x & 0. For any other, None."""
    if operator not in _ARITHMETIC:
        return None
    zero, ones = literal(0, left.width), (1 << left.width) - 1
    if left.constant is not None and right.constant is not None:
        return literal(_ARITHMETIC[operator](left.constant, right.constant), left.width)
    if left.text == right.text:
        return {"^": zero, "-": zero, "&": left, "|": left}.get(operator)
    neutral = {"&": ones, "*": 1}.get(operator, 0)
    absorbing = {"&": 0, "*": 0, "|": ones}.get(operator)
    for one, other in [(right, left)] if operator == "-" else [(right, left), (left, right)]:
        if one.constant is not None and one.constant in (neutral, absorbing):
            return other if one.constant == neutral else one
    return None


def _unary(operator: str, operand: Text, width: int) -> Text:
    if operand.constant is not None and operator in ("~", "!"):
        return literal(~operand.constant, width)
    # Verilog takes no operator right after another, and a reduction beside a binary & would read as &&.
    inner = f"({operand.text})" if operand.operator or operand.text[0] in "~!" else operand.text
    return Text(operator + inner, width, "" if operator in ("~", "!") else "unary")


def _joined(operator: str, texts: list[Text], empty: int) -> Text:
    """The conditions joined by a logical operator, or the constant `empty` if there are none."""
    if len(texts) > 1:
        return Text(f" {operator} ".join(text.operand for text in texts), 1, operator)
    return texts[0] if texts else literal(empty, 1)
