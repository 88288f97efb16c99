"""The CIC decimator."""

from typing import Any

from amaranth.hdl import Module, Signal, signed

from cbgen.fixedpoint.blocks.cic import Cic
from cbgen.gateware.primitives import later, paced, register, update
from cbgen.gateware.stage import Stage


class CicDecimator(Stage[Cic]):
    """Integrators, each a clock behind the one before, then combs.

    Ports: those of `Stage`. Latency: two clocks for each order. Cost: two adders for each order.
    """

    def equation(self) -> list[str]:
        block = self.block
        return [
            f"y = ((1 - z^-{block.factor}) / (1 - z^-1))^{block.order} * x / 2^{sum(block.pruning)}",
            f"The integrators wrap around by design, and hand on all but their lowest {list(block.pruning)} bits.",
        ]

    def elaborate(self, platform: Any) -> Module:
        m, block = Module(), self.block
        value, strobe = self.inputs[0], self.x_valid
        for stage, (width, pruned) in enumerate(zip(block.integrator_widths, block.pruning, strict=True), 1):
            integrator = Signal(signed(width), name=f"integrator{stage}")
            update(m, integrator, integrator + value, strobe)
            value, strobe = integrator[pruned:].as_signed(), later(m, f"integrator{stage}_valid", strobe, 1)
        strobe = paced(m, "kept", strobe, self.context.pace.skip - block.warm_up, block.factor)
        for stage in range(1, block.order + 1):
            previous = register(m, f"comb{stage}_previous", value, enable=strobe)
            value = register(m, f"comb{stage}", value - previous, signed(block.width))
            strobe = later(m, f"comb{stage}_valid", paced(m, f"comb{stage}_due", strobe, 1), 1)
        m.d.comb += [self.y.eq(value), self.y_valid.eq(strobe)]
        return m


STAGE = CicDecimator
