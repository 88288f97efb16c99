"""The delay line of the controls."""

from typing import Any

from amaranth.hdl import Cat, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from cbgen.fixedpoint.fabric import Fabric
from cbgen.fixedpoint.timing import history_segments
from cbgen.gateware.primitives import comment_on, delayed, later, register


class History(wiring.Component):
    """Keeps earlier samples for all blocks that read the controls.

    A sample, or a beat of several, has `controls` bits, and `lags` lists those that some block reads, from 0 up.
    Ports: `s` with the strobe `s_valid`; `s_lagN` is the sample N back, with the strobe `lags_valid`.
    Latency: one clock. Cost: a register for each bit, or a memory for the stretches between two taps.
    """

    s_valid: Any
    s: Any
    lags_valid: Any

    def __init__(self, controls: int, lags: list[int], fabric: Fabric) -> None:
        self._fabric = fabric
        outputs = {f"s_lag{lag}": Out(controls) for lag in lags}
        super().__init__({"s_valid": In(1), "s": In(controls), "lags_valid": Out(1), **outputs})
        self.at = {lag: getattr(self, f"s_lag{lag}") for lag in lags}
        self.comment = [
            f"The delay line of the controls, to {lags[-1]} transfers back.",
            "  s_lagN[t] = s[t-N]",
            f"Widths   {controls} bits.",
            "Latency  1 clock.",
        ]

    def elaborate(self, platform: Any) -> Module:
        m, at = Module(), self.at
        newest = register(m, "newest", self.s, enable=self.s_valid)
        comment_on(newest, "The line moves on by one place with each transfer.")
        m.d.comb += at[0].eq(newest)
        for length, begins in history_segments(list(at)).items():
            width = len(self.s) * len(begins)
            shared = self._fabric.delay_in_ram(length, width) or bool(self._fabric.rings(length, width))
            for group in [begins] if shared else [[begin] for begin in begins]:
                name = f"after{length}" if shared else f"lag{group[0] + length}"
                line = delayed(m, name, Cat(at[begin] for begin in group), self.s_valid, length, self._fabric)
                m.d.comb += Cat(at[begin + length] for begin in group).eq(line)
        m.d.comb += self.lags_valid.eq(later(m, "newest_valid", self.s_valid, 1))
        return m
