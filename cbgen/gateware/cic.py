"""The CIC decimator."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value, signed

from cbgen.fixedpoint.blocks.cic import Cic
from cbgen.fixedpoint.fabric import Fabric
from cbgen.gateware.digit_serial import digit_line, frame, serial_sum, serialised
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
    wire,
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
        dumping = Signal(name="dumping") if block.dumps(self.fabric) else None
        x = self.inputs[0]
        if block.ignores_offset(len(x)) and not self.fabric.policy.spare_registers:
            x = wire(m, "x_offset", Cat(x[:-1], ~x[-1]))
            comment_on(x, "Offset binary has no sign to extend. The offset wraps around to zero in the output.")
        value, strobe = integrators(m, block, self.fabric, x, self.x_valid, dumping)
        kept = paced(m, "kept", strobe, self.context.pace.skip - block.warm_up, block.factor)
        gated = not block.digit or self.context.mostly_rests(block.steps)
        if dumping is not None:
            comment_on(dumping, "The last integrator starts again from the bits that it keeps back: it is comb 1 too.")
            m.d.comb += dumping.eq(kept)
        value, strobe = combs(m, block, self.fabric, value, kept, gated, dumped=dumping is not None)
        m.d.comb += [self.y.eq(value), self.y_valid.eq(strobe)]
        return m


def integrators(
    m: Module, block: Cic, fabric: Fabric, value: Value, strobe: Value, dumping: Value | None = None
) -> tuple[Value, Value]:
    """The block's integrators on `value` and its `strobe`. Returns their pruned output and its strobe.

    While `dumping` is high, the last integrator forgets what it hands on, so that its next output is a difference.
    """
    for stage, (width, pruned) in enumerate(zip(block.integrator_widths, block.pruning, strict=True), 1):
        integrator = Signal(signed(width), name=f"integrator{stage}")
        dropping = f", and hands on all but its lowest {pruned} of {width} bits" if pruned else ""
        comment_on(integrator, f"Integrator {stage} wraps around{dropping}.")
        earlier: Value = integrator
        if dumping is not None and stage == block.order:
            earlier = Cat(integrator[:pruned], Mux(dumping, 0, integrator[pruned:]))
        if fabric.policy.free_enables:
            update(m, integrator, earlier + value, strobe)
        else:
            m.d.sync += integrator.eq(earlier + Mux(strobe, value, 0))
        value, strobe = integrator[pruned:].as_signed(), later(m, f"integrator{stage}_valid", strobe, 1)
    return value, strobe


def combs(
    m: Module, block: Cic, fabric: Fabric, value: Value, strobe: Value, gated: bool, dumped: bool = False
) -> tuple[Value, Value]:
    """The block's combs on the decimated `value` and its `strobe`. Returns their output and its strobe.

    Each comb subtracts the word before. The first results after a reset, which lack such words, get no strobe.
    `gated` says whether the registers that split and gather a serial word are worth a clock gate.
    If `value` is `dumped` from the last integrator, it is already the result of the first serial comb.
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
    busy = clock_gate(fabric, lambda: Signal(name="word_busy")) if gated else None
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
        if dumped and stage == 1:
            value = Step(cut).end(m, "comb1", value)
        else:
            if place is None:
                line = comment_on(Signal(steps * digit, reset_less=True, name=f"comb{stage}_previous"), comment)
                previous = digit_line(m, fabric, line, value, timing.moving)(steps)
            else:  # each comb is a clock behind the one before, and reads a digit a clock before it replaces that digit
                store = memory(m, f"comb{stage}_word", digit, steps, fabric=fabric, comment=comment)
                previous = read(m, f"comb{stage}_previous", store, place)
                place = register(m, f"comb{stage}_place", place)
                write(m, store, place, value, timing.moving)
            value = serial_sum(m, f"comb{stage}", value, previous[:digit], timing.ending, Step(cut), subtract=True)
        if cut and (stage < block.order or busy is not None):  # only a clock gate reads the last frame
            timing = timing.next(m, f"comb{stage}")
    combed = Signal(steps * digit, reset_less=True)
    comment_on(combed, "The last comb's digits gather into a word.")
    update(m, combed, Cat(combed, value)[digit:], None if busy is None else timing.moving)
    due = paced(m, "comb_due", last, block.order)
    return combed[: block.width].as_signed(), later(m, "comb_valid", due, sum(cuts))


STAGE = CicDecimator
