"""The limiter of an output word."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, signed
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from cbgen.gateware.primitives import later, register


class Saturation(wiring.Component):
    """Limits each of `channels` words of `width` bits to `kept` bits.

    Ports: `x0`, `x1`, ... with the strobe `x_valid`; `y0`, `y1`, ... with `y_valid`.
    Latency: two clocks. Cost: a LUT and two registers for each bit.
    """

    x_valid: Any
    y_valid: Any

    def __init__(self, channels: int, width: int, kept: int) -> None:
        inputs = {f"x{channel}": In(signed(width)) for channel in range(channels)}
        outputs = {f"y{channel}": Out(signed(kept)) for channel in range(channels)}
        super().__init__({"x_valid": In(1), **inputs, "y_valid": Out(1), **outputs})
        self.inputs, self.outputs = ([getattr(self, name) for name in ports] for ports in (inputs, outputs))
        self.comment = [
            "Saturation.",
            f"  y = min(max(x, {-1 << kept - 1}), {(1 << kept - 1) - 1})",
            f"Widths   x: {width} bits; y: {kept} bits.",
            "Latency  2 clocks.",
        ]

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        for x, y in zip(self.inputs, self.outputs, strict=True):
            above = x[len(y) - 1 :]  # all the same where the value fits
            beyond = register(m, f"{x.name}_beyond", above.any() & ~above.all())
            negative, low = register(m, f"{x.name}_negative", x[-1]), register(m, f"{x.name}_low", x[: len(y) - 1])
            limited = Cat(Mux(beyond, (~negative).as_signed(), low)[: len(low)], negative)
            m.d.comb += y.eq(register(m, f"{x.name}_limited", limited))
        m.d.comb += self.y_valid.eq(later(m, "valid_delayed", self.x_valid, 2))
        return m
