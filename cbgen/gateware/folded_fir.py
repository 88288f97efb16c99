"""The symmetric FIR filter in distributed arithmetic."""

from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value, signed

from cbgen.fixedpoint.block import Context
from cbgen.fixedpoint.blocks.folded_fir import FoldedFir
from cbgen.fixedpoint.fabric import Fabric
from cbgen.gateware.digit_serial import frame, serial_sum
from cbgen.gateware.primitives import (
    clock_gate,
    comment_on,
    delayed,
    later,
    look_up,
    paced,
    pipeline,
    register,
    total,
    update,
    wire,
)
from cbgen.gateware.serial_fir import table_contents, tap_digits
from cbgen.gateware.stage import Stage


class FoldedDistributedFir(Stage[FoldedFir]):
    """A symmetric FIR: serial adders join the two words of each weight, and their sums' bits address tables.

    Ports: those of `Stage`. Latency: a clock for each digit of a word, three more, and the levels of the tree.
    Cost: half the tables and the tree of serial_fir.py's `DistributedFir`, and an adder of one digit for each pair.
    """

    def equation(self) -> list[str]:
        return [
            f"y[t] = sum over k of weight[k] * x[t-k], with weight = {list(self.block.weights)}",
            folding_note(self.block, self.context),
        ]

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        value, strobe = folded_fir(m, self.block, self.context, self.fabric, self.inputs[0], self.x_valid)
        m.d.comb += [self.y.eq(value), self.y_valid.eq(strobe)]
        return m


def folding_note(block: FoldedFir, context: Context) -> str:
    """The line on the method, for the comment of a module that has a folded FIR."""
    return (
        "Distributed arithmetic: the two words of a weight are added in offset binary, and pass the tables in "
        f"{block.steps(context)} digits, the lowest first."
    )


def folded_fir(
    m: Module, block: FoldedFir, context: Context, fabric: Fabric, x: Value, valid: Value
) -> tuple[Value, Value]:
    """The filter on the words `x` with the strobe `valid`. Returns its result, with the bias, and the strobe."""
    steps, digit = block.steps(context), block.digit
    start = paced(m, "start", valid, context.pace.skip - (block.rows - 1) * block.factor, block.factor)
    timing, last = frame(m, "taps", start, steps)
    cuts = block.cuts(fabric)
    pairing, reading, *adding, _ = pipeline(m, cuts)
    padding = block.unstored_bits(context, fabric)
    bits, ending = (steps * digit - padding, timing.ending) if padding else (steps * digit - 1, None)
    digits = mirrored = tap_digits(m, block, context, fabric, x, valid, start, timing.moving, steps, bits, ending)
    if padding:  # one word of each pair is filled up such that the pair's offset is half its range, as it would be
        digits = [_filled(tap, padding, (1 << padding - 1) - 1, timing.ending) for tap in mirrored]
        mirrored = digits if padding == 1 else [_filled(tap, padding, 0, timing.ending) for tap in mirrored]
    pairs: list[Value] = [Const(0, digit)] * len(block.pair_weights)
    for lag, weight in enumerate(block.pair_weights):
        if weight:
            pair = serial_sum(m, f"pair{lag}", digits[lag], mirrored[-1 - lag], timing.ending, pairing)
            pairs[lag] = comment_on(pair, f"A digit of x[t-{lag}] + x[t-{len(digits) - 1 - lag}], weighted {weight}.")
    entries = [
        look_up(
            m,
            f"table{index}_bit{bit}",
            table,
            [pair[bit] for pair in pairs],
            reading,
            table_contents(table, bit, "pair"),
        )
        for bit, tables in enumerate(block.bit_tables)
        for index, table in enumerate(tables)
    ]
    partial, clocks = total(m, "partial", block.spans, entries, adding), sum(cuts[:-1])

    width = block.accumulator_width(context)
    accumulator = Signal(signed(width), reset_less=True)
    advanced = wire(m, "advanced", accumulator + partial, signed(width + digit))
    comment_on(accumulator, "The sum so far moves right by a digit. Its first value undoes the offsets and centres y.")
    ending = delayed(m, "partial_ending", timing.ending, None, clocks)
    m.d.sync += accumulator.eq(Mux(ending, block.first_value(context), advanced[digit:]))
    # Each step makes one digit of the result final; it moves out of the way, to `low`.
    low = Signal(steps * digit, reset_less=True, name="result_low")
    comment_on(low, "The digits that leave the accumulator are final.")
    moving = clock_gate(fabric, lambda: delayed(m, "partial_moving", timing.moving, None, clocks))
    update(m, low, Cat(low, advanced[:digit])[digit:], moving if context.mostly_rests(steps) else None)
    finishing = None if moving is None else moving & ending
    result = Cat(low, register(m, "result_high", advanced[digit:], enable=finishing)).as_signed()
    return result, later(m, "due_delayed", paced(m, "due", last, block.rows - 1), clocks + 1)


def _filled(digit: Value, bits: int, constant: int, ending: Value) -> Value:
    """The `digit`, with the `constant` in its highest `bits` while `ending` is high."""
    return Cat(digit[:-bits], Mux(ending, Const(constant, bits), digit[-bits:]))


STAGE = FoldedDistributedFir
