"""What keeps two sets of coefficients apart where a filter remembers their results."""

from typing import Any

from amaranth.hdl import Module, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from cbgen.fixedpoint.fabric import ECP5, Fabric
from cbgen.gateware.primitives import comment_on, loading_register, wire


class SwitchGuard(wiring.Component):
    """Drops `dropped` outputs from the moment that another set is `wanted`; then `settled` follows it.

    A reset empties the filter, so it settles a switch at once. Where it restores the nominal set, it settles for that.
    Ports: `wanted`, `settled`, and the outputs' strobe `x_valid`, which goes on as `y_valid`.
    Latency: none. Cost: a counter.
    """

    wanted: Any
    settled: Any
    x_valid: Any
    y_valid: Any

    def __init__(self, dropped: int, fabric: Fabric = ECP5) -> None:
        self._dropped, self._fabric = dropped, fabric
        super().__init__({"wanted": In(1), "settled": Out(1), "x_valid": In(1), "y_valid": Out(1)})
        self.comment = [
            "After a switch of the mix, the filter's memory holds results of both sets. Those outputs are dropped.",
            f"  y_valid = x_valid, but for the first {dropped} after `wanted` changes",
            "Widths   1 bit.",
            "Latency  none.",
        ]

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        current = loading_register(self._fabric, "current")
        was_reset = Signal(init=1)
        left = Signal(range(-1, self._dropped), reset_less=True)  # negative for the last one to drop
        switching = wire(m, "switching", self.wanted != current)
        comment_on(left, "Counts the dropped outputs, and is negative for the last.")
        comment_on(current, "Follows `wanted` after the last dropped output, or at once after a reset.")
        m.d.sync += was_reset.eq(0)
        with m.If(~switching | was_reset):
            m.d.sync += [left.eq(self._dropped - 2), current.eq(self.wanted)]
        with m.Elif(self.x_valid):
            m.d.sync += [left.eq(left - 1), current.eq(current ^ left[-1])]
        m.d.comb += [self.y_valid.eq(self.x_valid & ~switching), self.settled.eq(current)]
        return m
