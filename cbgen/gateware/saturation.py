"""The limiter of an output word."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from cbgen.fixedpoint.fabric import Fabric
from cbgen.fixedpoint.timing import saturation_clocks
from cbgen.gateware.primitives import Step, comment_on, later


class Saturation(wiring.Component):
    """Limits each of `channels` words of `width` bits to `kept` bits.

    Ports: `x0`, `x1`, ... with the strobe `x_valid`; `y0`, `y1`, ... with `y_valid`.
    Latency: two clocks, or none without spare registers. Cost: a LUT and two registers for each bit.
    """

    x_valid: Any
    y_valid: Any

    def __init__(self, channels: int, width: int, kept: int, fabric: Fabric) -> None:
        self._clocks = saturation_clocks(fabric)
        inputs = {f"x{channel}": In(signed(width)) for channel in range(channels)}
        outputs = {f"y{channel}": Out(signed(kept)) for channel in range(channels)}
        super().__init__({"x_valid": In(1), **inputs, "y_valid": Out(1), **outputs})
        self.inputs, self.outputs = ([getattr(self, name) for name in ports] for ports in (inputs, outputs))
        self.comment = [
            "Saturation.",
            f"  y = min(max(x, {-1 << kept - 1}), {(1 << kept - 1) - 1})",
            f"Widths   x: {width} bits; y: {kept} bits.",
            f"Latency  {self._clocks} clocks.",
        ]

    def elaborate(self, platform: Any) -> Module:
        m, end = Module(), Step(bool(self._clocks)).end
        for x, y in zip(self.inputs, self.outputs, strict=True):
            above = x[len(y) - 1 :]  # all the same where the value fits
            beyond = end(m, f"{x.name}_beyond", above.any() & ~above.all())
            comment_on(beyond, "The value does not fit if its highest bits differ.")
            negative, low = end(m, f"{x.name}_negative", x[-1]), end(m, f"{x.name}_low", x[: len(y) - 1])
            word = Cat(Mux(beyond, (~negative).as_signed(), low)[: len(low)], negative)
            limited = end(m, f"{x.name}_limited", word)
            comment_on(limited, "A value that does not fit becomes the limit with its sign.")
            m.d.comb += y.eq(limited)
        m.d.comb += self.y_valid.eq(later(m, "valid_delayed", self.x_valid, self._clocks))
        return m
