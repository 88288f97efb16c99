"""From the comparators' pins, on the converter's clock, to a stream on the core's clock."""

from typing import Any

from amaranth import Cat, ClockDomain, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.fifo import AsyncFIFO
from amaranth.lib.wiring import In, Out

FIFO_DEPTH = 16
# All that the FIFO held, and what was written before the converter's side learnt that there is room again.
DISCARDED_AFTER_RESET = FIFO_DEPTH + 4


class PinFrontEnd(wiring.Component):
    """Registers `adc_controls` on each rising edge of `adc_clk` and crosses into the domain `sync`.

    `sample_lost` rises when a sample finds the FIFO full, and stays high until reset. The converter's clock may be
    far too slow to see a one-clock reset, so its side is never reset and starts from the FPGA's initial values;
    a reset discards the next DISCARDED_AFTER_RESET samples instead, and with them any earlier gap.

    Latency: one period of `adc_clk` and three clocks. Cost: the FIFO's memory and about 55 flip-flops.
    """

    def __init__(self, controls: int) -> None:
        if controls < 1:
            raise ValueError(f"a converter has at least one control, not {controls}")
        super().__init__(
            {
                "adc_clk": In(1),
                "adc_controls": In(controls),
                "samples": Out(stream.Signature(controls)),
                "sample_lost": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.domains.converter = converter = ClockDomain(reset_less=True, local=True)
        m.d.comb += converter.clk.eq(self.adc_clk)
        controls = len(self.adc_controls)
        m.submodules.fifo = fifo = AsyncFIFO(
            width=controls + 1, depth=FIFO_DEPTH, w_domain="converter", r_domain="sync"
        )

        pins = Signal(controls)
        dropped = Signal()
        m.d.converter += [pins.eq(self.adc_controls), dropped.eq(~fifo.w_rdy)]
        m.d.comb += [fifo.w_data.eq(Cat(pins, dropped)), fifo.w_en.eq(1)]

        to_discard = Signal(range(DISCARDED_AFTER_RESET + 1), init=DISCARDED_AFTER_RESET)
        live = Signal()
        m.d.comb += [
            self.samples.payload.eq(fifo.r_data[:controls]),
            self.samples.valid.eq(fifo.r_rdy & live),
            fifo.r_en.eq(self.samples.ready | ~live),
        ]
        with m.If(fifo.r_rdy & ~live):
            m.d.sync += [to_discard.eq(to_discard - 1), live.eq(to_discard == 1)]

        # The level tells of a loss while the core is still stalled. A fast converter's pulse can fall between two
        # clocks, so the sample after a gap is marked as well.
        dropping = Signal()
        m.submodules.dropped_cdc = FFSynchronizer(dropped, dropping)
        with m.If(live & (dropping | fifo.r_rdy & fifo.r_data[controls])):
            m.d.sync += self.sample_lost.eq(1)
        return m
