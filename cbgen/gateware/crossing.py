"""Crossing from the converter's clock, the domain `adc`, to the core's clock, the domain `sync`."""

from typing import Any, NamedTuple

from amaranth.hdl import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from cbgen.fixedpoint.fabric import Fabric
from cbgen.gateware.primitives import comment_on, memory, read, wire, write

# No tool may merge, retime or part a synchroniser's registers. The first attribute tells that to Vivado, the next two
# to Quartus, and the last to Yosys.
SYNCHRONISER_ATTRIBUTES: dict[str, int | str] = {
    "ASYNC_REG": "TRUE",
    "altera_attribute": "-name SYNCHRONIZER_IDENTIFICATION FORCED",
    "preserve": 1,
    "keep": "true",
}


class Synchroniser(wiring.Component):
    """Brings a value of `width` bits into the clock `domain`. At most one of its bits may change at a time.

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
            Signal(len(self.foreign), name=f"stage{stage}", attrs=SYNCHRONISER_ATTRIBUTES) for stage in (0, 1)
        )
        m.d[self._domain] += [first.eq(self.foreign), second.eq(first)]
        m.d.comb += self.settled.eq(second)
        return m


class _Pointer(NamedTuple):
    """A pointer's Gray code: as it is, as it will be after the next step, and as the other domain has `seen` it."""

    gray: Value
    next_gray: Value
    seen: Value


class CrossingFifo(wiring.Component):
    """An asynchronous FIFO of `depth` words of `width` bits, with Gray-coded pointers (Cummings, 2002).

    Amaranth's FIFO has level counters, which would be dead logic here. The flags and each pointer's next value are
    registers, so that no comparison or carry lies behind a handshake. `depth` is a power of two, at least 4.

    Ports: the stream `writes` in the domain `adc`, and `reads` in `sync`. The resets of the two must overlap.
    Latency: one clock of `adc` and three of `sync`. Cost: the memory, and eight registers for each bit of a pointer.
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
        read_position = wire(m, "read_position", Mux(reading, consumed.next_gray, consumed.gray))
        room, filled = Signal(init=1), Signal()
        comment_on(lapped, "The write pointer of a full FIFO: a lap ahead, the two highest bits of a Gray code differ.")
        comment_on(room, "The FIFO is not full after this clock.")
        comment_on(filled, "The FIFO is not empty after this clock.")
        m.d.adc += room.eq(Mux(writing, produced.next_gray != lapped, produced.gray != lapped))
        m.d.sync += filled.eq(Mux(reading, consumed.next_gray != produced.seen, consumed.gray != produced.seen))
        m.d.comb += [writes.ready.eq(room), reads.valid.eq(filled)]

        words = memory(
            m,
            "words",
            len(writes.payload),
            self._depth,
            fabric=self._fabric,
            comment="Written on adc_clk and read on clk, at the Gray code without its lap.",
        )
        write(m, words, _row(produced.gray), writes.payload, writing, "adc")
        m.d.comb += reads.payload.eq(read(m, "oldest", words, _row(read_position)))
        return m

    def _pointer(self, m: Module, name: str, side: str, step: Value, own: str, other: str) -> _Pointer:
        """A pointer in the domain `own` that advances with `step`, and its synchroniser into the domain `other`."""
        width, prefix = self._depth.bit_length(), f"{name}_{side}"
        gray, next_gray = Signal(width, name=f"{prefix}_gry"), Signal(width, init=1, name=f"{prefix}_next_gry")
        even = Signal(name=f"{prefix}_next_even")  # whether `next_gray` stands for an even count
        # From an even count the lowest bit flips, and from an odd one the bit above the lowest 1, or else the highest.
        flips, searching = [Value.cast(even)], ~even
        for bit in next_gray[:-2]:
            flips.append(searching & bit)
            searching &= ~bit
        beyond = wire(m, f"{prefix}_beyond", next_gray ^ Cat(*flips, searching))
        comment_on(beyond, "The next Gray code: from an even count bit 0 flips, else the bit above the lowest 1.")
        with m.If(step):
            m.d[own] += [gray.eq(next_gray), next_gray.eq(beyond), even.eq(~even)]
        m.submodules[f"{name}_cdc"] = crossing = Synchroniser(width, other)
        m.d.comb += crossing.foreign.eq(gray)
        return _Pointer(gray, next_gray, crossing.settled)


def _row(gray: Value) -> Value:
    """The memory's row for a pointer: its Gray code without the lap, which saves a register for the binary value."""
    return Cat(gray[:-2], gray[-2] ^ gray[-1])
