"""The stream handshakes around a datapath that cannot stall."""

from typing import Any

from amaranth.hdl import Cat, Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from cbgen.fixedpoint.timing import buffer_size
from cbgen.gateware import primitives
from cbgen.gateware.primitives import counter, later, register, wire


class StreamShell(wiring.Component):
    """Feeds a datapath, buffers its results, and stops the input while the buffer has room only for those under way.

    Ports: the streams `samples` and `estimates`. To the datapath: `sample` with the strobe `feed`, at least
    `clocks_per_sample` clocks apart. From it: `result` with the strobe `done`, which must come exactly `latency` clocks
    after a `feed`, and for at most one `feed` in `decimation`.
    Latency: one clock in and three out. Cost: a buffer in distributed RAM for the results of `latency` clocks.
    """

    samples: Any
    estimates: Any
    sample: Any
    feed: Any
    result: Any
    done: Any

    def __init__(
        self, controls: int, width: int, latency: int, decimation: int = 1, clocks_per_sample: int = 1
    ) -> None:
        if min(controls, width, decimation, clocks_per_sample) < 1 or latency < 0:
            raise ValueError("widths and rates must be positive, and the latency not negative")
        self._clocks_per_sample = clocks_per_sample
        self.depth, self._stop_level = buffer_size(latency, decimation * clocks_per_sample)
        super().__init__(
            {
                "samples": In(stream.Signature(controls)),
                "estimates": Out(stream.Signature(width)),
                "sample": Out(controls),
                "feed": Out(1),
                "result": In(width),
                "done": In(1),
            }
        )
        self.comment = [
            "The stream handshakes. The datapath cannot stall, so the input stops while the buffer has room only for",
            "the results that are under way.",
            "  sample = samples_payload, with the strobe feed; estimates_payload = result, with the strobe done",
            f"Widths   {controls} bits in; a buffer of {self.depth} words of {width} bits out.",
            "Latency  1 clock in, and 3 out.",
        ]

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        spare = self._buffer(m)
        room = Signal(init=1)
        m.d.sync += room.eq(spare < self._stop_level - 1)
        taking = wire(m, "taking", self.samples.valid & self.samples.ready)
        m.d.sync += self.feed.eq(taking)
        m.d.comb += self.sample.eq(register(m, "taken", self.samples.payload))
        if self._clocks_per_sample > 1:
            m.d.comb += self.samples.ready.eq(
                room & ~primitives.running(m, "busy", taking, self._clocks_per_sample - 1)
            )
        else:
            m.d.comb += self.samples.ready.eq(room)
        return m

    def _buffer(self, m: Module) -> Signal:
        """A FIFO whose head waits in the memory's output register. Returns one less than the words behind it."""
        store = primitives.memory(m, "buffer", len(self.result), self.depth)
        stored = later(m, "storing", self.done, 1)
        written = counter(m, "written", stored, self.depth)
        primitives.write(m, store, written, register(m, "stored_result", self.result), stored)

        # Its sign says that the memory is empty, with no comparison in the way.
        spare = Signal(range(-1, self.depth), init=-1)
        moving = wire(m, "moving", ~self.estimates.valid | self.estimates.ready)
        fetching = wire(m, "fetching", moving & ~spare[-1])
        with m.If(stored != fetching):
            m.d.sync += spare.eq(spare + Cat(1, ~stored).as_signed())
        oldest = counter(m, "oldest", fetching, self.depth)
        m.d.comb += self.estimates.payload.eq(primitives.read(m, "head", store, oldest, moving))
        m.d.sync += self.estimates.valid.eq(~moving | fetching)
        return spare
