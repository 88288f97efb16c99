"""The delay line of the controls."""

from typing import Any

from amaranth.hdl import Cat, Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from cbgen.fixedpoint.layout import HISTORY_CLOCKS, history_segments
from cbgen.gateware.primitives import delayed, later, register


class History(wiring.Component):
    """Keeps earlier samples for all blocks that read the controls.

    Ports: `sample` with the strobe `valid`; `taps[i]` is the sample ``lags[i]`` back, with the strobe `done`.
    Latency: one clock. Cost: a register for each bit, or block RAM for long stretches between two taps.
    """

    valid: Any
    sample: Any
    done: Any
    taps: Any

    def __init__(self, controls: int, lags: list[int]) -> None:
        self._lags = lags
        super().__init__(
            {"valid": In(1), "sample": In(controls), "done": Out(1), "taps": Out(controls).array(len(lags))}
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        at = dict(zip(self._lags, self.taps, strict=True))
        m.d.comb += at[0].eq(register(m, self.sample, enable=self.valid))
        for length, begins in history_segments(self._lags).items():
            ends = Cat(at[begin + length] for begin in begins)
            m.d.comb += ends.eq(delayed(m, Cat(at[begin] for begin in begins), self.valid, length))
        m.d.comb += self.done.eq(later(m, self.valid, HISTORY_CLOCKS))
        return m
