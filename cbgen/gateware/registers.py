"""The AXI4-Lite port of a trimmable or loadable core."""

from typing import Any

from amaranth.hdl import Cat, Module, Mux, ResetSignal, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from cbgen.fixedpoint.image import CONTROL_OFFSET, ID_OFFSET, STATUS_OFFSET, WORD_BITS, ImageLayout, bus_signals
from cbgen.fixedpoint.policy import FPGA_POLICY, Policy
from cbgen.gateware.primitives import Step, comment_on, register, wire

_OKAY, _SLAVE_ERROR = 0b00, 0b10


def axi_lite_signature(address_width: int) -> wiring.Signature:
    """The signals of an AXI4-Lite bus with byte addresses of `address_width` bits, as the master sees them."""
    outputs, inputs = bus_signals(address_width)
    return wiring.Signature(
        {name: Out(bits) for name, bits in outputs.items()} | {name: In(bits) for name, bits in inputs.items()}
    )


def load_signature(address_bits: int, entry_bits: int) -> wiring.Signature:
    """The connection from the port to the tables, as the port sees it.

    While `write` is high, `data` goes to the entry `address` of the idle set of coefficients. `wanted` names the set
    that later outputs are to use, and the tables answer with the set that is `in_use`.
    """
    return wiring.Signature(
        {"write": Out(1), "address": Out(address_bits), "data": Out(entry_bits), "wanted": Out(1), "in_use": In(1)}
    )


class _Halves:
    """Joins the two words of a wide entry.

    `word` is the number, within the image, of the word on the bus. With `outlasts_reset`, a reset between the two
    writes does not lose the first.
    """

    def __init__(self, word: Value, outlasts_reset: bool) -> None:
        self._is_high, self._entry = word[0], word[1:]
        self._holding = Signal(reset_less=outlasts_reset, name="holding_low_half")
        self._held_entry = Signal(len(self._entry), reset_less=outlasts_reset, name="held_entry")

    @property
    def in_order(self) -> Value:
        """Whether the word on the bus is a low half, or the high half of the entry whose low half is held."""
        return ~self._is_high | (self._holding & (self._entry == self._held_entry))

    def join(self, m: Module, accepted: Value, data: Value, load: Any) -> None:
        """Drive `load` with the whole entry, in the clock after its high half is `accepted`."""
        low_half = Signal(WORD_BITS, reset_less=True)
        comment_on(low_half, "The low half of an entry waits for its high half.")
        with m.If(accepted):
            m.d.sync += [self._holding.eq(~self._is_high), self._held_entry.eq(self._entry)]
        with m.If(accepted & ~self._is_high):
            m.d.sync += low_half.eq(data)
        m.d.sync += load.write.eq(accepted & self._is_high)
        m.d.comb += [load.address.eq(self._held_entry), load.data.eq(Cat(low_half, register(m, "high_half", data)))]


class Registers(wiring.Component):
    """Takes the `image` into the idle set of coefficients, and switches sets when bit 0 of CONTROL is written as 1.

    STATUS has bit 0 high until that switch has happened, and the set in use in bit 1. A write gets SLVERR and changes
    nothing if a switch is pending, if it is not of a whole word, or if there is nothing at its address. Where an entry
    takes two words, its high half is refused too, unless the last word that the image took was its low half.

    A reset holds the readies low. If the `policy` lets coefficients outlast a reset, it undoes no calibration, and it
    clears no response either, since a master that is not reset would wait for ever. Otherwise only a reset can give
    these registers a value, so it clears the responses, as AXI prescribes, and selects the first set. Each response
    then comes in the clock after its request, so that a master which is ready loses none.

    Ports: `bus`, an AXI4-Lite slave, and `load` to the tables. Latency: three clocks for a write, and four for a read,
    or two where a reset clears the responses. Cost: one address, one entry and the responses, in registers.
    """

    bus: Any
    load: Any

    def __init__(self, image: ImageLayout, policy: Policy = FPGA_POLICY) -> None:
        self._image, self._outlasts_reset = image, policy.reset_keeps_coefficients
        bus = axi_lite_signature(image.bus_address_width)
        super().__init__({"bus": In(bus), "load": Out(load_signature(image.address_bits, image.entry_bits))})
        entry_bytes = image.entry_bits // 8
        self.comment = [
            "The AXI4-Lite port. It writes the idle set of coefficients, and CONTROL switches the sets.",
            f"  load_address = (bus_awaddr - {image.offset:#x}) / {entry_bytes}; "
            "STATUS = 2 * (set in use) + (switch pending)",
            "A reset holds the readies low, and "
            + ("what was accepted before it is still answered." if self._outlasts_reset else "clears the responses."),
            f"Widths   {image.bus_address_width} bits of address and {WORD_BITS} of data.",
            f"Latency  3 clocks for a write, and {4 if self._outlasts_reset else 2} for a read.",
        ]
        if image.words_per_entry > 1:
            self.comment.insert(2, "An entry takes two words. Its low half is held until its high half follows.")

    def elaborate(self, platform: Any) -> Module:
        m, load = Module(), self.load
        wanted = Signal(reset_less=self._outlasts_reset)
        m.d.comb += load.wanted.eq(wanted)
        pending = wire(m, "pending", wanted != load.in_use)
        comment_on(wanted, "Writing 1 to bit 0 of CONTROL asks for the other set.")
        comment_on(pending, "A switch has been asked for, and has not happened yet.")
        self._writes(m, wanted, pending)
        self._reads(m, pending)
        return m

    def _writes(self, m: Module, wanted: Signal, pending: Signal) -> None:
        """Grant writes, pass those to the image on to the tables, and let CONTROL toggle `wanted`."""
        bus, load = self.bus, self.load
        bvalid, bresp = self._response(m, "bvalid", "bresp")
        granting = Signal()
        comment_on(granting, "A write is granted once its address and data are there and the last response is taken.")
        comment_on(bresp, "OKAY (0) for a write that takes effect, else SLVERR (2).")
        m.d.sync += granting.eq(bus.awvalid & bus.wvalid & ~granting & ~bvalid)
        writing = wire(m, "writing", granting & ~ResetSignal())
        m.d.comb += [bus.awready.eq(writing), bus.wready.eq(writing)]

        # A master holds its request until it is granted, so the request is decoded in the clock before.
        word = bus.awaddr[2:-1]
        whole = register(m, "whole_word", bus.wstrb == 0b1111)
        comment_on(whole, "The master holds its request until the grant, so it is decoded in the clock before.")
        in_image = bus.awaddr[-1] & (word < self._image.words)
        halves = _Halves(word, self._outlasts_reset) if self._image.words_per_entry > 1 else None
        at_image = register(m, "at_image", in_image & halves.in_order if halves else in_image)
        at_control = register(m, "at_control", bus.awaddr[2:] == CONTROL_OFFSET // 4)
        to_image = wire(m, "to_image", whole & at_image & ~pending)
        comment_on(to_image, "A write takes effect only if it is of a whole word and no switch is pending.")
        to_control = wire(m, "to_control", whole & at_control & ~pending)
        if halves:
            halves.join(m, writing & to_image, bus.wdata, load)
        else:
            m.d.sync += [load.write.eq(writing & to_image), load.address.eq(word), load.data.eq(bus.wdata)]
        with m.If(writing):
            m.d.sync += [bvalid.eq(1), bresp.eq(Mux(to_image | to_control, _OKAY, _SLAVE_ERROR))]
            m.d.sync += wanted.eq(wanted ^ (to_control & bus.wdata[0]))
        with m.Elif(bus.bready):
            m.d.sync += bvalid.eq(0)

    def _reads(self, m: Module, pending: Signal) -> None:
        """Answer reads of CONTROL, STATUS and ID. Any other address gets SLVERR."""
        bus = self.bus
        rvalid, rresp, rdata = self._response(m, "rvalid", "rresp", "rdata")
        readable = {CONTROL_OFFSET: 0, STATUS_OFFSET: Cat(pending, self.load.in_use), ID_OFFSET: self._image.design_id}
        # The address's bits may come from all over an FPGA, so they get a clock to gather, and one to be decoded.
        step = Step(self._outlasts_reset)
        accepted = Signal()
        decoded = Signal(reset_less=True)
        word = step.end(m, "read_word", bus.araddr[2:])
        chosen = step.end(m, "read_chosen", Cat(word == offset // 4 for offset in readable))
        idle = wire(m, "read_idle", ~rvalid & ~accepted & ~decoded if step.registered else ~rvalid)
        comment_on(chosen, "From bit 0 up: the address is that of CONTROL, STATUS or ID.")
        comment_on(idle, "One read is served at a time.")
        comment_on(rvalid, "The answer to a read. An address without a register gets SLVERR (2).")
        m.d.comb += bus.arready.eq(idle & ~ResetSignal())
        m.d["sync" if step.registered else "comb"] += [accepted.eq(bus.arvalid & idle), decoded.eq(accepted)]
        with m.If(decoded):
            m.d.sync += [rvalid.eq(1), rdata.eq(0), rresp.eq(_SLAVE_ERROR)]
            for bit, value in zip(chosen, readable.values(), strict=True):
                with m.If(bit):
                    m.d.sync += [rdata.eq(value), rresp.eq(_OKAY)]
        with m.Elif(bus.rready):
            m.d.sync += rvalid.eq(0)

    def _response(self, m: Module, *ports: str) -> list[Signal]:
        """The registers that drive these ports of the bus."""
        registers = [Signal.like(getattr(self.bus, port), name=port, reset_less=self._outlasts_reset) for port in ports]
        m.d.comb += [getattr(self.bus, register.name).eq(register) for register in registers]
        return registers
