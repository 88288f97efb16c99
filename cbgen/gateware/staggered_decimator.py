"""The decimator by an odd factor."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value

from cbgen.fixedpoint.blocks.staggered_decimator import StaggeredDecimator
from cbgen.gateware.cic import combs, integrators
from cbgen.gateware.folded_fir import folded_fir, folding_note
from cbgen.gateware.primitives import comment_on, has_passed, later, pipeline, total, update, wire
from cbgen.gateware.stage import Stage


class StaggeredCascade(Stage[StaggeredDecimator]):
    """A CIC's integrators, the binomial at two instants of each period, the CIC's combs, and a folded FIR.

    Ports: those of `Stage`. Latency and cost: those of the CIC and the FIR, and for the binomial three clocks, a tree
    over the bits of its coefficients, and an accumulator.
    """

    def equation(self) -> list[str]:
        block, order = self.block, self.block.cic.order
        dropped = sum(block.cic.pruning) + block.comb_drop
        return [
            f"y[t] = sum over k of weight[k] * c[t - k * {block.factor}/2], with weight = {list(block.weights)}",
            f"c = (1 - w^{block.factor})^{order} * (1 + w)^{order} / (1 - w^2)^{order} * x / 2^{dropped}",
            "w is half an element of delay. The integrators and the binomial (1 + w)^k wrap around by design.",
            folding_note(block.fir, block.fir_context(self.context)),
        ]

    def elaborate(self, platform: Any) -> Module:
        m, block = Module(), self.block
        value, strobe = self._binomial(m, *integrators(m, block.integrators, self.fabric, self.inputs[0], self.x_valid))
        gated = not block.cic.digit or self.context.mostly_rests(2 * block.cic.steps)
        value, strobe = combs(m, block.cic, self.fabric, value[block.binomial_drop :].as_signed(), strobe, gated)
        x = value[block.comb_drop :].as_signed()
        value, strobe = folded_fir(m, block.fir, block.fir_context(self.context), self.fabric, x, strobe)
        m.d.comb += [self.y.eq(value), self.y_valid.eq(strobe)]
        return m

    def _binomial(self, m: Module, value: Value, strobe: Value) -> tuple[Value, Value]:
        """The integrators' output interpolated at two instants of each period, and its strobe.

        Each instant is the sum of a window of elements, weighted by every other coefficient of (1 + w)^k.
        """
        block = self.block
        first = 2 * (self.context.pace.skip - block.warm_up) + block.cic.order  # in half elements
        terms: list[tuple[int, Value]] = []  # each coefficient, and a level that is high when its element is next
        within, ending = [], []
        for window, instant in enumerate((first, first + block.factor)):
            coefficients = block.binomial[instant % 2 :: 2][::-1]
            opening = has_passed(m, f"window{window}", strobe, instant // 2 - len(coefficients) + 1, block.factor)
            place = Signal(len(coefficients) - 1, name=f"window{window}_place")
            comment_on(
                place, f"One-hot: the place in window {window}, whose elements are weighted {list(coefficients)}."
            )
            update(m, place, Cat(opening, place), strobe)
            terms += zip(coefficients, [opening, *place], strict=True)
            within += [opening & strobe, *place]
            ending.append(terms[-1][1])

        cuts = block.cuts(self.fabric)
        choosing, gating, *adding, _ = pipeline(m, cuts)
        held, operands = choosing.end(m, "integrated", value), []
        for span in block.binomial_spans:
            wanted = Cat(turn for coefficient, turn in terms if coefficient >> span.shift & 1)
            gate = choosing.end(m, f"binomial_bit{span.shift}", strobe & wanted.any())
            comment_on(gate, f"Bit {span.shift} of this element's coefficient.")
            operands.append(gating.end(m, f"binomial_term{span.shift}", Mux(gate, held[: span.width], 0)))
        product = total(m, "binomial_product", block.binomial_spans, operands, adding)
        summing = later(m, "binomial_summing", Cat(within).any(), sum(cuts[:-1]))
        accumulator = Signal(len(value), reset_less=True, name="binomial")
        comment_on(accumulator, "Adds up a window's products, and is zero between windows.")
        m.d.sync += accumulator.eq(Mux(summing, accumulator + product, 0))
        last = wire(m, "window_end", strobe & Cat(ending).any())
        return accumulator, later(m, "binomial_valid", last, sum(cuts))


STAGE = StaggeredCascade
