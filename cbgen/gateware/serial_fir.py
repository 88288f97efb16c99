"""The FIR filter in distributed arithmetic."""

from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value, signed

from cbgen.fixedpoint.block import Context
from cbgen.fixedpoint.blocks.serial_fir import SerialFir
from cbgen.fixedpoint.fabric import Fabric
from cbgen.fixedpoint.tables import Table
from cbgen.gateware.digit_serial import digit_line, serialised
from cbgen.gateware.primitives import (
    clock_gate,
    comment_on,
    delayed,
    later,
    look_up,
    paced,
    pipeline,
    register,
    rings,
    running,
    shift_register,
    total,
    wire,
)
from cbgen.gateware.stage import Stage


class DistributedFir(Stage[SerialFir]):
    """The words move down shift registers, lowest digit first, and each bit of the passing digits addresses tables.

    Ports: those of `Stage`. Latency: a clock for each digit of a word, three more, and the levels of the tree.
    Cost: for each bit of a digit, as much as one-bit taps with the same weights; no multiplier.
    """

    def equation(self) -> list[str]:
        return [
            f"y[t] = sum over k of weight[k] * x[t-k], with weight = {list(self.block.weights)}",
            f"Distributed arithmetic: the words pass the tables in {self.block.steps(self.context)} digits, the lowest "
            "first, in offset binary.",
        ]

    def elaborate(self, platform: Any) -> Module:
        m, block = Module(), self.block
        steps, digit = block.steps(self.context), block.digit
        word = steps * digit
        start = paced(m, "start", self.x_valid, self.context.pace.skip - (block.rows - 1) * block.factor, block.factor)
        moving = running(m, "moving", start, steps)
        digits = tap_digits(
            m, block, self.context, self.fabric, self.inputs[0], self.x_valid, start, moving, steps, word
        )

        cuts = block.cuts(self.fabric)
        reading, *adding, _ = pipeline(m, cuts)
        entries = [
            look_up(
                m,
                f"table{index}_bit{bit}",
                table,
                [tap[bit] for tap in digits],
                reading,
                table_contents(table, bit, "tap"),
            )
            for index, table in enumerate(block.tables)
            for bit in range(digit)
        ]
        partial = total(m, "partial", block.spans, entries, adding)
        first = later(m, "first_digit", start, sum(cuts))
        # Each step makes one digit of the result final; it moves out of the way, to `low`.
        high = Signal(len(partial) + 1, reset_less=True, name="accumulator_high")
        low = Signal(word - digit, reset_less=True, name="accumulator_low")
        comment_on(high, "Adds each digit's partial sum to the sum so far, which moves right by a digit.")
        comment_on(low, "The digits that leave the accumulator are final.")
        m.d.sync += [high.eq(Mux(first, 0, high[digit:]) + partial), low.eq(Cat(low, high[:digit])[digit:])]

        # The tables start at zero and the words are in offset binary; one constant undoes both.
        least = sum(weight for weight in block.weights if weight < 0)
        constant = least * ((1 << word) - 1) - (sum(block.weights) << word - 1) + self.context.bias
        finishing = clock_gate(self.fabric, lambda: later(m, "finishing", first, steps))
        result = register(m, "result", Cat(low, high) + constant, self.y.shape(), finishing)
        comment_on(result, "One constant undoes the tables' offsets and the offset binary, and centres y.")
        m.d.comb += self.y.eq(result)
        m.d.comb += self.y_valid.eq(later(m, "due_delayed", paced(m, "due", first, block.rows - 1), steps + 1))
        return m


def table_contents(table: Table, bit: int, source: str) -> str:
    """The comment on a table whose address is one `bit` of the digits of some taps or pairs, as `source` calls them."""
    numbers = ", ".join(map(str, reversed(table.inputs)))
    return f"The sums of the weights that bit {bit} of the digits chooses, for {source} {numbers}."


def tap_digits(
    m: Module,
    block: SerialFir,
    context: Context,
    fabric: Fabric,
    x: Value,
    valid: Value,
    start: Value,
    moving: Value,
    steps: int,
    bits: int,
    ending: Value | None = None,
) -> list[Value]:
    """The digit that each tap sees. Each phase of the decimation has its own chain of shift registers.

    The words `x` come with the strobe `valid`, and are turned into offset binary of `bits`. At `start` the chains take
    the newest words, and while `moving` is high, for `steps` clocks, they shift by a digit. Where the fabric has
    rings, those take the place of all but the newest words.

    If `ending` marks the last step, the chains do not store the padding above `bits`, and in that step those bits of
    the digits mean nothing.
    """
    digit, word = block.digit, steps * block.digit
    digits: dict[int, Value] = {}
    in_rings = bool(fabric.rings(steps, block.earlier_words * digit))
    for phase in range(min(block.factor, len(block.weights))):
        x = delayed(m, f"x_lag{phase}", x, valid, min(phase, 1))
        lags = range(phase, len(block.weights), block.factor)
        extended = (x | Const(0, signed(bits)))[:bits]
        offset = Cat(extended[:-1], ~extended[-1])
        enable = clock_gate(fabric, lambda: start | moving) if context.mostly_rests(steps) else None
        newest = serialised(m, f"phase{phase}_newest", offset, start, steps, digit, enable)
        if in_rings:
            digits[phase] = newest[:digit]
            continue
        stride = f"{block.factor} * k" if block.factor > 1 else "k"
        comment = f"The history moves a digit a clock. Word k feeds tap {lags[-1]} - {stride}."
        whole = digit if ending is None else digit - (word - bits)
        earlier = comment_on(shift_register(f"phase{phase}_earlier", steps * whole, len(lags) - 1), comment)
        entered = digit_line(m, fabric, earlier, newest[:whole], moving)
        digits |= {lag: entered(row * steps) for row, lag in enumerate(lags)}
        if ending is not None:
            upper = shift_register(f"phase{phase}_upper", (steps - 1) * (digit - whole), len(lags) - 1)
            comment_on(upper, f"The history of the digits' bits from {whole} up, which the last digit does not have.")
            entered = digit_line(m, fabric, upper, newest[whole:digit], ~ending)
            digits |= {lag: Cat(digits[lag], entered(row * (steps - 1))) for row, lag in enumerate(lags)}
    if in_rings:
        later_taps = range(block.factor, len(block.weights))
        digits |= {lag: Signal(digit, name=f"tap{lag}_digit") for lag in later_taps}
        entering = wire(m, "history_input", Cat(digits[lag - block.factor] for lag in later_taps))
        comment_on(entering, f"The digits of all taps pass the history side by side, from tap k to k + {block.factor}.")
        m.d.comb += Cat(digits[lag] for lag in later_taps).eq(rings(m, "history", entering, moving, steps, fabric))
    return [digits[lag] for lag in range(len(block.weights))]


STAGE = DistributedFir
