"""The CIC decimator."""

from typing import Any

from amaranth.hdl import Cat, Module, Signal, Value, signed

from cbgen.fixedpoint.blocks.cic import Cic
from cbgen.fixedpoint.fabric import Fabric
from cbgen.gateware.digit_serial import frame, serial_sum, serialised
from cbgen.gateware.primitives import (
    Step,
    clock_gate,
    comment_on,
    counter,
    later,
    memory,
    paced,
    read,
    register,
    update,
    write,
)
from cbgen.gateware.stage import Stage


class CicDecimator(Stage[Cic]):
    """Integrators, each a clock behind the one before, then combs: on whole words, or a digit at a time.

    Ports: those of `Stage`. Latency: two clocks for each order; with serial combs, one more, and one for each digit.
    Cost: two adders for each order, of which a serial comb's is a digit wide.
    """

    def equation(self) -> list[str]:
        block = self.block
        return [
            f"y = ((1 - z^-{block.factor}) / (1 - z^-1))^{block.order} * x / 2^{sum(block.pruning)}",
            f"The integrators wrap around by design, and hand on all but their lowest {list(block.pruning)} bits.",
            *([f"The combs take {block.digit} bits a clock, the lowest first."] if block.digit else []),
        ]

    def elaborate(self, platform: Any) -> Module:
        m, block = Module(), self.block
        value, strobe = integrators(m, block, self.inputs[0], self.x_valid)
        kept = paced(m, "kept", strobe, self.context.pace.skip - block.warm_up, block.factor)
        value, strobe = combs(m, block, self.fabric, value, kept)
        m.d.comb += [self.y.eq(value), self.y_valid.eq(strobe)]
        return m


def integrators(m: Module, block: Cic, value: Value, strobe: Value) -> tuple[Value, Value]:
    """The block's integrators on `value` and its `strobe`. Returns their pruned output and its strobe."""
    for stage, (width, pruned) in enumerate(zip(block.integrator_widths, block.pruning, strict=True), 1):
        integrator = Signal(signed(width), name=f"integrator{stage}")
        dropping = f", and hands on all but its lowest {pruned} of {width} bits" if pruned else ""
        comment_on(integrator, f"Integrator {stage} wraps around{dropping}.")
        update(m, integrator, integrator + value, strobe)
        value, strobe = integrator[pruned:].as_signed(), later(m, f"integrator{stage}_valid", strobe, 1)
    return value, strobe


def combs(m: Module, block: Cic, fabric: Fabric, value: Value, strobe: Value) -> tuple[Value, Value]:
    """The block's combs on the decimated `value` and its `strobe`. Returns their output and its strobe.

    Each comb subtracts the word before. The first results after a reset, which lack such words, get no strobe.
    """
    cuts = block.cuts(fabric)
    if not block.digit:
        for stage, cut in enumerate(cuts, 1):
            previous = register(m, f"comb{stage}_previous", value, enable=strobe)
            comment_on(previous, f"Comb {stage} subtracts the word before.")
            gate = strobe if fabric.policy.gates_clocks else None
            value = Step(cut, gate).end(m, f"comb{stage}", value - previous, signed(block.width))
            strobe = later(m, f"comb{stage}_valid", paced(m, f"comb{stage}_due", strobe, 1), cut)
        return value, strobe
    digit, steps = block.digit, block.steps
    busy = clock_gate(fabric, lambda: Signal(name="word_busy"))
    value = serialised(m, "word", value, strobe, steps, digit, busy)[:digit]
    timing, last = frame(m, "word", strobe, steps)
    if busy is not None:
        m.d.comb += busy.eq(strobe | timing.moving)
    place = None
    if block.combs_in_lut_ram(fabric):
        place = counter(m, "word_place", strobe | ~timing.ending, steps, fabric)
        comment_on(place, "The number of the digit that reaches the first comb in the next clock.")
    for stage, cut in enumerate(cuts[:-1], 1):
        comment = f"Comb {stage} subtracts the word before, digit by digit. No borrow passes between words."
        if place is None:
            previous = comment_on(Signal(steps * digit, reset_less=True, name=f"comb{stage}_previous"), comment)
            update(m, previous, Cat(previous, value)[digit:], timing.moving)
        else:  # each comb is a clock behind the one before, and reads a digit a clock before it replaces that digit
            store = memory(m, f"comb{stage}_word", digit, steps, fabric=fabric, comment=comment)
            previous = read(m, f"comb{stage}_previous", store, place)
            place = register(m, f"comb{stage}_place", place)
            write(m, store, place, value, timing.moving)
        value = serial_sum(m, f"comb{stage}", value, previous[:digit], timing.ending, Step(cut), subtract=True)
        if cut and (stage < block.order or fabric.policy.gates_clocks):  # only a clock gate reads the last frame
            timing = timing.next(m, f"comb{stage}")
    combed = Signal(steps * digit, reset_less=True)
    comment_on(combed, "The last comb's digits gather into a word.")
    update(m, combed, Cat(combed, value)[digit:], clock_gate(fabric, lambda: timing.moving))
    due = paced(m, "comb_due", last, block.order)
    return combed[: block.width].as_signed(), later(m, "comb_valid", due, sum(cuts))


STAGE = CicDecimator
