"""From one clock to another. The write side is the domain `adc`, which has a reset only on a chip."""

from typing import Any, NamedTuple

from amaranth.hdl import Cat, Module, Mux, Signal, Value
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

    def __init__(self, width: int, domain: str, on_chip: bool) -> None:
        self._domain, self._on_chip = domain, on_chip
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
            Signal(len(self.foreign), reset_less=not self._on_chip, name=f"stage{at}", attrs=_SYNCHRONISING)
            for at in range(2)
        )
        m.d[self._domain] += [first.eq(self.foreign), second.eq(first)]
        m.d.comb += self.settled.eq(second)
        return m


class _Pointer(NamedTuple):
    """Its row and Gray code, both of them after its next step, and the code as the other domain has `seen` it."""

    row: Value
    gray: Value
    next_row: Value
    next_gray: Value
    seen: Value


class CrossingFifo(wiring.Component):
    """A FIFO with Gray-coded pointers (Cummings, 2002), which no reset touches on an FPGA.

    Amaranth's has a reset crossing and level counters, which would be dead logic here. The flags and each pointer's
    next value are registers, so that no comparison or carry lies behind a handshake.
    Ports: the stream `writes` in the domain `adc`, and `reads` in `sync`. `depth` is a power of two, at least 4.
    Latency: one clock of `adc` and three of `sync`. Cost: the memory, and twelve registers for each bit of a pointer.
    """

    writes: Any
    reads: Any

    def __init__(self, width: int, depth: int, fabric: Fabric) -> None:
        self._depth, self._fabric, self._reset_less = depth, fabric, not fabric.on_chip
        super().__init__({"writes": In(stream.Signature(width)), "reads": Out(stream.Signature(width))})
        self.comment = [
            "A FIFO from adc_clk to clk. Each side sees the other's pointer in Gray code, through a synchroniser.",
            "  reads_payload = writes_payload, in the same order",
            f"Widths   {depth} words of {width} bits.",
            "Latency  1 clock of adc_clk and 3 of clk.",
        ]

    def elaborate(self, platform: Any) -> Module:
        m, writes, reads = Module(), self.writes, self.reads
        writing = wire(m, "writing", writes.valid & writes.ready)
        produced = self._pointer(m, "produce", "w", writing, "adc", "sync")
        reading = wire(m, "reading", reads.valid & reads.ready)
        consumed = self._pointer(m, "consume", "r", reading, "sync", "adc")
        # A whole lap apart, the two highest bits of a Gray code differ.
        lapped = wire(m, "lapped", Cat(consumed.seen[:-2], ~consumed.seen[-2:]))
        room, filled = Signal(init=1, reset_less=self._reset_less), Signal(reset_less=self._reset_less)
        m.d.adc += room.eq(Mux(writing, produced.next_gray != lapped, produced.gray != lapped))
        m.d.sync += filled.eq(Mux(reading, consumed.next_gray != produced.seen, consumed.gray != produced.seen))
        m.d.comb += [writes.ready.eq(room), reads.valid.eq(filled)]

        words = memory(m, "words", len(writes.payload), self._depth, fabric=self._fabric)
        write(m, words, produced.row, writes.payload, writing, "adc")
        oldest_row = wire(m, "oldest_row", Mux(reading, consumed.next_row, consumed.row))
        m.d.comb += reads.payload.eq(read(m, "oldest", words, oldest_row))
        return m

    def _pointer(self, m: Module, name: str, side: str, step: Value, own: str, other: str) -> _Pointer:
        def state(role: str, width: int, init: int = 0) -> Signal:
            return Signal(width, init=init, reset_less=self._reset_less, name=f"{name}_{side}_{role}")

        width = self._depth.bit_length()
        row, gray = state("row", width - 1), state("gry", width)
        ahead, next_gray = state("next_bin", width, 1), state("next_gry", width, 1)
        beyond = wire(m, f"{name}_{side}_beyond", ahead + 1, width)
        with m.If(step):
            m.d[own] += [row.eq(ahead[:-1]), gray.eq(next_gray), ahead.eq(beyond), next_gray.eq(beyond ^ beyond[1:])]
        m.submodules[f"{name}_cdc"] = crossing = Synchroniser(width, other, self._fabric.on_chip)
        m.d.comb += crossing.foreign.eq(gray)
        return _Pointer(row, gray, ahead[:-1], next_gray, crossing.settled)
