"""From the comparators' pins, on the converter's clock, to a stream on the core's clock."""

from typing import Any

from amaranth.hdl import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from cbgen.fixedpoint.fabric import Fabric
from cbgen.gateware.crossing import CrossingFifo, Synchroniser
from cbgen.gateware.primitives import comment_on, wire

FIFO_DEPTH = 16
# The manual promises this count, so a design may rely on it to keep the converter's start out of the filter.
DISCARDED_AFTER_RESET = 20


class PinFrontEnd(wiring.Component):
    """Registers `adc_controls` in the domain `adc`, the converter's clock, and crosses into the domain `sync`.

    `sample_lost` rises when a sample finds the FIFO full, and stays high until reset. Both domains must be reset,
    and `sync` until `adc` has been; rtl_templates/pins.v.j2 does that from a single clock of `rst`. The first
    DISCARDED_AFTER_RESET samples after a reset are discarded.

    Behind a deserialiser, `adc` is its clock, and a sample here is one of its words, of `controls` bits in all.

    Ports: `adc_controls`, the stream `samples`, and `sample_lost`.
    Latency: two periods of the converter's clock and three clocks. Cost: the FIFO's memory and about 70 flip-flops.
    """

    adc_controls: Any
    samples: Any
    sample_lost: Any

    def __init__(self, controls: int, fabric: Fabric) -> None:
        self._fabric = fabric
        super().__init__(
            {"adc_controls": In(controls), "samples": Out(stream.Signature(controls)), "sample_lost": Out(1)}
        )
        self.comment = [
            "The front end: it registers the pins on adc_clk, and brings them to clk through a FIFO.",
            f"  samples_payload = adc_controls, but for the first {DISCARDED_AFTER_RESET} after a reset",
            f"Widths   {controls} bits; in the FIFO, one more marks the sample after a loss.",
            "Latency  2 clocks of adc_clk and 3 of clk.",
        ]

    def elaborate(self, platform: Any) -> Module:
        m, controls = Module(), len(self.adc_controls)
        m.submodules.fifo = fifo = CrossingFifo(controls + 1, FIFO_DEPTH, self._fabric)
        writes, reads = fifo.writes, fifo.reads

        pins = Signal(controls, reset_less=True)
        dropped = Signal()
        comment_on(dropped, "The last sample found the FIFO full. This bit travels with the next one.")
        m.d.adc += [pins.eq(self.adc_controls), dropped.eq(~writes.ready)]
        m.d.comb += [writes.payload.eq(Cat(pins, dropped)), writes.valid.eq(1)]

        to_discard = Signal(range(-1, DISCARDED_AFTER_RESET), init=DISCARDED_AFTER_RESET - 1)
        live = wire(m, "live", to_discard[-1])  # the sign saves a comparison
        comment_on(to_discard, "Counts the samples that are discarded after a reset, down to -1.")
        m.d.comb += [
            self.samples.payload.eq(reads.payload[:controls]),
            self.samples.valid.eq(reads.valid & live),
            reads.ready.eq(self.samples.ready | ~live),
        ]
        with m.If(reads.valid & ~live):
            m.d.sync += to_discard.eq(to_discard - 1)

        # The level tells of a loss while the core is still stalled. A fast converter's pulse can fall between two
        # clocks, so the sample after a gap is marked as well.
        m.submodules.dropped_cdc = dropping = Synchroniser(1, "sync")
        m.d.comb += dropping.foreign.eq(dropped)
        comment_on(self.sample_lost, "A loss shows as a level from adc_clk, or as the mark on the sample after it.")
        with m.If(live & (dropping.settled | reads.valid & reads.payload[controls])):
            m.d.sync += self.sample_lost.eq(1)
        return m
