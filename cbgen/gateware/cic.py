"""The CIC decimator."""

from typing import Any

from amaranth.hdl import Module, Mux, Signal, signed

from cbgen.fixedpoint.cic import Cic
from cbgen.fixedpoint.graph import Node, Plan
from cbgen.gateware.primitives import Stage, later, paced, register


class CicDecimator(Stage):
    """Integrators, each a clock behind the one before, then combs.

    Ports: those of `Stage`. Latency: two clocks for each order. Cost: two adders for each order.
    """

    def __init__(self, plan: Plan, node: Node, block: Cic) -> None:
        self._block = block
        super().__init__(plan, node, [signed(plan.sources(node)[0].width)])

    def elaborate(self, platform: Any) -> Module:
        m, block = Module(), self._block
        value, strobe = self.inputs[0], self.valid
        for width, drop in zip(block.integrator_widths, block.drops, strict=True):
            integral = Signal(signed(width))
            m.d.sync += integral.eq(Mux(strobe, integral + value, integral))
            value, strobe = integral[drop:].as_signed(), later(m, strobe, 1)
        strobe = paced(m, strobe, self.pace.skip - block.warm_up, block.factor)
        for _ in range(block.order):
            value = register(m, value - register(m, value, enable=strobe), signed(block.width))
            strobe = later(m, paced(m, strobe, 1), 1)
        m.d.comb += [self.y.eq(value), self.done.eq(strobe)]
        return m
