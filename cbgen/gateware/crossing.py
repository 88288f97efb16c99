"""From one clock to another. The write side is the domain `adc`, which has no reset."""

from typing import Any

from amaranth.hdl import Cat, Module, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from cbgen.fixedpoint.fabric import Fabric
from cbgen.gateware.primitives import memory, read, wire, write

# No tool may merge, retime or part a synchroniser's registers. For Vivado; for Quartus; for Yosys.
_SYNCHRONISING = {
    "ASYNC_REG": "TRUE",
    "altera_attribute": "-name SYNCHRONIZER_IDENTIFICATION FORCED",
    "preserve": 1,
    "keep": "true",
}


class Synchroniser(wiring.Component):
    """Two registers in `domain`, for a value of which at most one bit changes at a time.

    Ports: `foreign` in, `settled` out. Latency: two clocks. Cost: two registers a bit.
    """

    foreign: Any
    settled: Any

    def __init__(self, width: int, domain: str) -> None:
        self._domain = domain
        super().__init__({"foreign": In(width), "settled": Out(width)})
        self.comment = [
            "A synchroniser: stage0 may go metastable, and has a clock to settle.",
            "  settled[t] = foreign[t-2]",
            f"Widths   {width} bits, of which at most one changes at a time.",
            "Latency  2 clocks.",
        ]

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        first, second = (
            Signal(len(self.foreign), reset_less=True, name=f"stage{at}", attrs=_SYNCHRONISING) for at in range(2)
        )
        m.d[self._domain] += [first.eq(self.foreign), second.eq(first)]
        m.d.comb += self.settled.eq(second)
        return m


class CrossingFifo(wiring.Component):
    """A FIFO with Gray-coded pointers (Cummings, 2002), which no reset touches.

    Amaranth's has a reset crossing and level counters, which would be dead logic here.
    Ports: the stream `writes` in the domain `adc`, and `reads` in `sync`. `depth` is a power of two, at least 4.
    Latency: one clock of `adc` and two of `sync`. Cost: the memory, and eight registers for each bit of a pointer.
    """

    writes: Any
    reads: Any

    def __init__(self, width: int, depth: int, fabric: Fabric) -> None:
        self._depth, self._fabric = depth, fabric
        super().__init__({"writes": In(stream.Signature(width)), "reads": Out(stream.Signature(width))})
        self.comment = [
            "A FIFO from adc_clk to clk. Each side sees the other's pointer in Gray code, through a synchroniser.",
            "  reads_payload = writes_payload, in the same order",
            f"Widths   {depth} words of {width} bits.",
            "Latency  1 clock of adc_clk and 2 of clk.",
        ]

    def elaborate(self, platform: Any) -> Module:
        m, writes, reads = Module(), self.writes, self.reads
        writing = wire(m, "writing", writes.valid & writes.ready)
        produced, _, produced_gray, produced_seen = self._pointer(m, "produce", "w", writing, "adc", "sync")
        reading = wire(m, "reading", reads.valid & reads.ready)
        _, consuming, consumed_gray, consumed_seen = self._pointer(m, "consume", "r", reading, "sync", "adc")
        # A whole lap apart, the two highest bits of a Gray code differ.
        m.d.comb += writes.ready.eq(produced_gray != Cat(consumed_seen[:-2], ~consumed_seen[-2:]))
        m.d.comb += reads.valid.eq(consumed_gray != produced_seen)

        words = memory(m, "words", len(writes.payload), self._depth, fabric=self._fabric)
        write(m, words, produced[:-1], writes.payload, writing, "adc")
        m.d.comb += reads.payload.eq(read(m, "oldest", words, consuming[:-1]))
        return m

    def _pointer(self, m: Module, name: str, side: str, step: Value, own: str, other: str) -> tuple[Value, ...]:
        """Its count, its next count, its Gray code, and that code in the other domain."""
        count, gray = (
            Signal(self._depth.bit_length(), reset_less=True, name=f"{name}_{side}_{it}") for it in ("bin", "gry")
        )
        following = wire(m, f"{name}_{side}_next", count + step, len(count))
        m.d[own] += [count.eq(following), gray.eq(following ^ following[1:])]
        m.submodules[f"{name}_cdc"] = crossing = Synchroniser(len(gray), other)
        m.d.comb += crossing.foreign.eq(gray)
        return count, following, gray, crossing.settled
