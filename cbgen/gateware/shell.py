"""The stream handshakes around a datapath that cannot stall."""

from typing import Any

from amaranth.hdl import Cat, Module, ResetSignal, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from cbgen.fixedpoint.fabric import ECP5, Fabric
from cbgen.fixedpoint.rate import FULL_RATE, Rate
from cbgen.fixedpoint.timing import buffer_size, shell_clocks
from cbgen.gateware import primitives
from cbgen.gateware.primitives import comment_on, counter, register, update, wire


class StreamShell(wiring.Component):
    """Feeds a datapath, buffers its results, and stops the input while the buffer has room only for those under way.

    Ports: the streams `samples`, of `controls` bits, and `estimates`, of `width` bits.
    To the datapath: `sample` with the strobe `feed`, at least
    `rate.clocks_per_beat` apart. From it: `result` with the strobe `done`, which must come exactly `latency` clocks
    after a `feed`, and for at most one sample in `decimation`.
    Latency: one clock in and three out. Cost: a buffer in distributed RAM for the results of `latency` clocks.
    """

    samples: Any
    estimates: Any
    sample: Any
    feed: Any
    result: Any
    done: Any

    _BUFFER_NOTE = " Up to two buffered words are `released` to the output register."

    def __init__(
        self,
        controls: int,
        width: int,
        latency: int,
        decimation: int = 1,
        rate: Rate = FULL_RATE,
        fabric: Fabric = ECP5,
    ) -> None:
        if min(controls, width, rate.clocks_between(decimation)) < 1 or latency < 0:
            raise ValueError("widths and rates must be positive, and the latency not negative")
        self._rate, self._fabric = rate, fabric
        self.size = buffer_size(latency, rate.clocks_between(decimation), fabric)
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
            f"the results that are under way.{self._BUFFER_NOTE}",
            "  sample = samples_payload, with the strobe feed; estimates_payload = result, with the strobe done",
            f"Widths   {controls} bits in; a buffer of {self.size.depth} words of {width} bits out.",
            f"Latency  1 clock in, and {shell_clocks(fabric) - 1} out.",
        ]

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        # One less than the words not yet released: its sign says that there are none, with no comparison in the way.
        spare = Signal(range(-1, self.size.depth), init=-1)
        room = Signal(init=1)
        comment_on(spare, "The buffered words that are not yet released, less one: up with done, down with releasing.")
        comment_on(room, "The buffer can take the results under way, and those of further samples.")
        m.d.sync += room.eq(spare < self.size.stop_level - 1)
        self._take_samples(m, room)

        # The released words are counted in unary, which keeps the sink's ready away from any carry chain.
        released = Signal(2)
        releasing = wire(m, "releasing", ~spare[-1] & ~released[1])
        comment_on(released, "The words that are released to the output register, in unary.")
        comment_on(releasing, "A buffered word is released while fewer than two are.")
        update(m, spare, spare + Cat(1, ~self.done).as_signed(), self.done != releasing)
        # `vacant` is the inverse of valid. Synthesis cannot merge the two, so the count does not wait for the enable
        # of the whole output word.
        vacant = Signal(init=1)
        moving = wire(m, "moving", vacant | self.estimates.ready)
        loading = wire(m, "loading", ~self.estimates.valid | self.estimates.ready)
        comment_on(vacant, "The inverse of estimates_valid, in a register of its own to keep the paths short.")
        comment_on(loading, "The output register is empty, or its word is being taken.")
        m.d.sync += [
            released[0].eq(releasing | released[1] | released[0] & ~moving),
            released[1].eq(~moving & (released[1] | released[0] & releasing)),
            self.estimates.valid.eq(~loading | released[0]),
            vacant.eq(moving & ~released[0]),
        ]
        buffer = self._paged_buffer if self.size.pages > 1 else self._plain_buffer
        m.d.comb += self.estimates.payload.eq(buffer(m, loading, wire(m, "fetching", moving & released[0])))
        return m

    def _take_samples(self, m: Module, ready: Value) -> None:
        """Accept samples while `ready` is high, no faster than the rate, and feed them to the datapath."""
        taking = Signal()
        comment_on(taking, "A sample is accepted. The datapath gets it in the next clock.")
        if self._rate.clocks_per_beat > 1:
            ready &= ~primitives.running(m, "busy", taking, self._rate.clocks_per_beat - 1)
        m.d.comb += [taking.eq(self.samples.valid & ready), self.samples.ready.eq(ready & ~ResetSignal())]
        m.d.sync += self.feed.eq(taking)
        m.d.comb += self.sample.eq(register(m, "taken", self.samples.payload))

    def _plain_buffer(self, m: Module, loading: Value, fetching: Value) -> Value:
        """A buffer in one memory. Returns the head of the queue, which waits in the memory's output register."""
        store = primitives.memory(
            m, "buffer", len(self.result), self.size.rows, fabric=self._fabric, comment="The queue of results."
        )
        primitives.write(
            m, store, counter(m, "written", self.done, self.size.rows, self._fabric), self.result, self.done
        )
        return primitives.read(m, "head", store, counter(m, "oldest", fetching, self.size.rows, self._fabric), loading)

    def _paged_buffer(self, m: Module, loading: Value, fetching: Value) -> Value:
        """A buffer whose pages take the words in turn, so each has three clocks to fetch its next. Returns the head."""
        pages, rows = self.size.pages, self.size.rows
        written_page = Signal(pages, init=1)
        comment_on(written_page, "One-hot: the pages take the results in turn.")
        update(m, written_page, written_page.rotate_left(1), self.done)
        written_row = counter(m, "written_row", self.done & written_page[-1], rows, self._fabric)
        oldest_page = counter(m, "oldest_page", fetching, pages, self._fabric)
        fetched = Signal(pages)
        comment_on(fetched, "A page whose word has been taken moves on to its next row.")
        m.d.sync += fetched.eq(Cat(fetching & (oldest_page == page) for page in range(pages)))
        row, words = counter(m, "page0_row", fetched[0], rows, self._fabric), []
        for page in range(pages):
            if page:
                row, before = Signal.like(row, name=f"page{page}_row"), row
                update(m, row, before, fetched[page])
            store = primitives.memory(
                m,
                f"page{page}",
                len(self.result),
                rows,
                fabric=self._fabric,
                comment=f"Page {page} of the queue of results.",
            )
            primitives.write(m, store, written_row, self.result, self.done & written_page[page])
            words.append(primitives.read(m, f"page{page}_word", store, row))
        return register(m, "head", primitives.chosen(words, oldest_page), enable=loading)


class LeanShell(StreamShell):
    """A stream shell with the fewest flip-flops: the output comes straight from the buffer, where one word may wait.

    Latency: one clock in and one out. Cost: that word, and the results of `latency` clocks.
    """

    _BUFFER_NOTE = ""

    def elaborate(self, platform: Any) -> Module:
        m, depth = Module(), self.size.depth
        waiting = Signal(range(depth + 1))
        comment_on(waiting, "The number of words in the buffer.")
        self._take_samples(m, waiting < self.size.stop_level)
        leaving = wire(m, "leaving", self.estimates.valid & self.estimates.ready)
        m.d.sync += waiting.eq(waiting + self.done - leaving)
        store = primitives.memory(
            m, "buffer", len(self.result), depth, fabric=self._fabric, comment="The queue of results."
        )
        primitives.write(m, store, counter(m, "written", self.done, depth, self._fabric), self.result, self.done)
        head = primitives.read(m, "head", store, counter(m, "oldest", leaving, depth, self._fabric), registered=False)
        m.d.comb += [self.estimates.valid.eq(waiting.any()), self.estimates.payload.eq(head)]
        return m
