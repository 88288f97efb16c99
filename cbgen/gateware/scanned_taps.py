"""The hardware of time-shared lookup tables. fixedpoint/blocks/scanned_taps.py explains lanes, steps and slots."""

from collections.abc import Sequence
from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, ResetSignal, Shape, Signal, Value
from amaranth.lib.wiring import In

from cbgen.fixedpoint.blocks.scanned_taps import ScannedTaps, Store
from cbgen.fixedpoint.graph import Plan
from cbgen.fixedpoint.image import image_layout
from cbgen.fixedpoint.trees import Span
from cbgen.gateware import primitives
from cbgen.gateware.primitives import Step, comment_on, counter, delayed, later, paced, register, shape_of, wire
from cbgen.gateware.registers import load_signature
from cbgen.gateware.stage import Stage
from cbgen.gateware.taps import weight_lines


class TableScan(Stage[ScannedTaps]):
    """Lanes that each read one table word a clock, a tree that adds the lanes, and an accumulator.

    Ports: those of `Stage`, with one input for each lane. Loadable tables add `load`, and hold two sets of words; an
    output uses the set that was wanted when its first word was read.
    Latency: the steps, the levels of the tree, and three clocks (six with more than one step).
    Cost: the memories, and one adder for each.
    """

    load: Any

    def __init__(self, plan: Plan, index: int) -> None:
        ports = {}
        if plan.nodes[index].block.loadable:
            self._image = image_layout(plan)
            self._first_page = self._image.first_page(index)
            ports["load"] = In(load_signature(self._image.address_bits, self._image.entry_bits))
        super().__init__(plan, index, ports)

    def equation(self) -> list[str]:
        block = self.block
        lines = [
            f"y[t] = sum over k and j of weight[k][j] * s[t-k][j], for k from {block.lags[0]} to {block.lags[-1]}",
            f"Each input is a lane. The sum takes {block.phases} samples of {block.steps} steps each: the slots.",
            "A table holds the sums of some controls' weights, by slot and bits."
            if block.group
            else "A table holds the weights by slot, and the bits gate them.",
        ]
        if block.loadable:
            lines.append("Each holds two banks: load_* writes the idle one, and names the one to use.")
            lines.append("The weights below are the nominal ones, which both banks hold at the start.")
        if block.shifts:
            lines.append("The low bits of a word that are zero in every set are not stored.")
        return [
            *lines,
            "A bit counts as 0 or 1, and a weight that is not listed is 0.",
            *weight_lines(block.lags, block.weights),
        ]

    def elaborate(self, platform: Any) -> Module:
        m, block = Module(), self.block
        strobe, samples = paced(m, "start", self.x_valid, self.context.pace.skip - block.phases + 1), self.inputs
        if block.steps > 1:
            strobe, samples = self._step_through(m, strobe)
        slot = counter(m, "slot", strobe, block.slots, self.fabric)
        comment_on(slot, f"Which of the {block.slots} slots of an output is being read.")
        last = wire(m, "last_slot", strobe & (slot == block.slots - 1))
        bank = self._bank(m, last) if block.loadable else Const(0, 0)
        cuts = block.cuts(self.context, self.fabric)
        reading, gating, *summing, _ = primitives.pipeline(m, cuts)
        words = self._words(m, samples, slot[: (block.slots - 1).bit_length()], bank, reading)
        terms = [
            gating.end(m, f"{_name(store)}_term", word, shape_of(store.span))
            for store, word in zip(block.stores, words, strict=True)
        ]
        tree = primitives.total(m, "sum", [store.span for store in block.stores], terms, summing)
        clocks = sum(cuts[:-1])

        adding, ending = later(m, "adding", strobe, clocks), later(m, "ending", last, clocks)
        empty = Signal(init=1)
        accumulator = primitives.loop_register(self.fabric, "accumulator", self.y.shape())
        comment_on(empty, "The next slot is the first of an output.")
        comment_on(accumulator, "Adds up the slots of an output, starting from the constant.")
        bias = self._loaded_bias(m, bank, clocks) if block.loadable else Const(self.context.bias)
        if block.slots == 1 and not self.fabric.policy.free_enables:  # nothing is held, and no loop needs a reset
            accumulator = register(m, "total", bias + tree, self.y.shape())
        else:
            with m.If(adding):
                earlier = Mux(empty, bias, accumulator) if block.slots > 1 else bias
                m.d.sync += [empty.eq(ending), accumulator.eq(earlier + tree)]
        last_step = primitives.routing_step(self.fabric)
        result = last_step.end(m, "result", accumulator)
        m.d.comb += [self.y.eq(result), self.y_valid.eq(later(m, "finished", ending, 1 + last_step.registered))]
        return m

    def _step_through(self, m: Module, start: Value) -> tuple[Value, list[Value]]:
        """A strobe and each lane's samples, `spacing` apart and newest first, from three clocks after `start`."""
        block, inputs, width = self.block, Cat(self.inputs), len(self.inputs[0])
        ring = primitives.memory(
            m,
            "ring",
            len(inputs),
            block.ring_depth,
            fabric=self.fabric,
            comment="The latest samples of all lanes.",
            block_ram=block.ring_in_block_ram,
        )
        newest = counter(m, "ring_newest", self.x_valid, block.ring_depth, self.fabric)
        primitives.write(m, ring, newest, inputs, self.x_valid)
        visited = Signal.like(newest, reset_less=True, name="ring_visited")
        comment_on(visited, f"From the newest sample, each step goes back by {block.spacing}.")
        m.d.sync += visited.eq(Mux(start, newest, visited - block.spacing))
        word = register(m, "lane_samples", primitives.read(m, "ring_read", ring, visited))
        strobe = later(m, "lane_samples_valid", primitives.running(m, "stepping", start, block.steps), 2)
        return strobe, [word[begin : begin + width] for begin in range(0, len(word), width)]

    def _words(self, m: Module, samples: Sequence[Value], slot: Value, bank: Value, step: Step) -> list[Value]:
        """The word that each store adds to the sum in this slot."""
        block = self.block
        bits = [samples[store.lane][store.controls.start : store.controls.stop] for store in block.stores]
        if block.group:
            addresses = [Cat(own, slot) for own in bits]
            return self._loaded(m, addresses, bank, step) if block.loadable else self._fixed(m, addresses, step)
        weights = self._loaded(m, [slot] * len(bits), bank, step) if block.loadable else self._weights(m, slot, step)
        return [Mux(gate, weight, 0) for gate, weight in zip(step.end(m, "gates", Cat(bits)), weights, strict=True)]

    def _weights(self, m: Module, slot: Value, step: Step) -> list[Value]:
        """Each store's fixed weight in this slot. All have the same address, so one wide ROM serves."""
        block = self.block
        weights = [Signal(shape_of(store.span), name=f"{_name(store)}_weight") for store in block.stores]
        rows = [0] * block.slots
        for store, weight in zip(reversed(block.stores), reversed(weights), strict=True):
            mask = (1 << len(weight)) - 1
            rows = [row << len(weight) | word & mask for row, word in zip(rows, store.words.tolist(), strict=True)]
        table = primitives.fixed_memory(
            m,
            "weight_table",
            len(Cat(weights)),
            rows,
            comment="For each slot, the weights of all lanes and controls side by side.",
            block_ram=block.block_ram,
        )
        m.d.comb += Cat(weights).eq(primitives.read_rom(m, "weights", table, slot, step, self.fabric))
        return list(weights)

    def _fixed(self, m: Module, addresses: Sequence[Value], step: Step) -> list[Value]:
        """Each store's word at its address, from ROMs that hold one store or two."""
        block, words = self.block, {}
        for indices in block.shared_stores:
            stores = [block.stores[index] for index in indices]
            bits = max(len(addresses[index]) for index in indices)
            contents = [word for store in stores[:-1] for word in _padded(store, bits)] + stores[-1].words.tolist()
            shape = shape_of(Span(min(store.span.low for store in stores), max(store.span.high for store in stores)))
            name = "_and_".join(map(_name, stores))
            table = primitives.fixed_memory(
                m,
                f"{name}_table",
                shape,
                contents,
                comment="Sums of weights, by slot and control bits.",
                block_ram=block.block_ram,
            )
            for half, (index, store) in enumerate(zip(indices, stores, strict=True)):
                address = Cat(addresses[index], Const(0, bits - len(addresses[index])), Const(half, 1))
                words[index] = primitives.read_rom(m, f"{_name(store)}_entry", table, address, step, self.fabric)
        return [words[index] for index in range(len(addresses))]

    def _loaded(self, m: Module, addresses: Sequence[Value], bank: Value, step: Step) -> list[Value]:
        """Each store's word at its address in the set `bank`. The bus writes the set that is not wanted."""
        words = []
        for page, (store, address) in enumerate(zip(self.block.stores, addresses, strict=True)):
            name, shape, writing = _name(store), shape_of(store.span), self._writing(page, len(address))
            data = self.load.data[store.span.shift :]
            if not self.fabric.policy.has_memories:
                word = self._register_sets(m, name, shape, store.held.tolist(), writing, data, address, bank)
                words.append(step.end(m, f"{name}_entry", word))
                continue
            contents, in_ram = _padded(store, len(address)) * 2, self.block.block_ram
            table = primitives.memory(
                m,
                f"{name}_table",
                shape,
                len(contents),
                contents,
                fabric=self.fabric,
                comment="Both banks; the highest address bit chooses. The bus writes the one that is not wanted.",
                block_ram=in_ram,
            )
            place = Cat(self.load.address[: len(address)], ~self.load.wanted)
            primitives.write(m, table, place, data, writing)
            words.append(primitives.read(m, f"{name}_entry", table, Cat(address, bank)))
        return words

    def _register_sets(
        self,
        m: Module,
        name: str,
        shape: Shape,
        nominal: Sequence[int],
        writing: Value,
        data: Value,
        address: Value,
        bank: Value,
    ) -> Value:
        """The word at `address`, of two sets of registers that a reset fills with the `nominal` words."""
        sets = [
            [Signal(shape, reset_less=True, name=f"{name}_set{number}_word{at}") for at in range(len(nominal))]
            for number in range(2)
        ]
        comment_on(sets[0][0], f"Both banks of {name}. The bus writes the one that is not wanted.")
        # A reset acts as a write to every word, so its gates lie once in the shared data, not at each flip-flop.
        place, reset = Cat(self.load.address[: len(address)], ~self.load.wanted), ResetSignal()
        for number, words in enumerate(sets):
            for at, word in enumerate(words):
                addressed = writing & (place == (number << len(address)) + at)
                primitives.update(m, word, Mux(reset, nominal[at], data.as_signed()), reset | addressed)
        return primitives.chosen([primitives.chosen(words, address) for words in sets], bank)

    def _writing(self, page: int, address_bits: int) -> Value:
        """High when the bus writes one of the first ``2**address_bits`` entries of this block's `page`."""
        address, page_bits = self.load.address, self._image.page_bits
        return (
            self.load.write & (address[page_bits:] == self._first_page + page) & (address[address_bits:page_bits] == 0)
        )

    def _bank(self, m: Module, finishing: Value) -> Value:
        """The number of the set in use. It changes only between two outputs, or in a reset, which abandons one."""
        bank = primitives.loading_register(self.fabric, "bank")
        comment_on(bank, "The bank in use changes only between two outputs, or after a reset.")
        was_reset = Signal(init=1)
        m.d.sync += was_reset.eq(0)
        primitives.update(m, bank, self.load.wanted, finishing | was_reset)
        return bank

    def _loaded_bias(self, m: Module, bank: Value, clocks: int) -> Value:
        """The bias of the set whose words reach the accumulator `clocks` after `bank`. It is the last to be read."""
        writing = self._writing(len(self.block.stores), 0)
        if not self.fabric.policy.has_memories:
            bank = later(m, "bias_bank", bank, clocks)
            m.d.comb += self.load.in_use.eq(later(m, "settled_bank", bank, 1))
            return self._register_sets(
                m, "bias", self.y.shape(), [self.context.bias], writing, self.load.data, Const(0, 0), bank
            )
        biases = primitives.memory(
            m,
            "biases",
            self.y.shape(),
            2,
            [self.context.bias] * 2,
            fabric=self.fabric,
            comment="The constant of each bank.",
        )
        primitives.write(m, biases, ~self.load.wanted, self.load.data.as_signed(), writing)
        bias_bank = delayed(m, "bias_bank", bank, None, clocks - 1)
        # By then, the last output of the other set has been through the accumulator.
        m.d.comb += self.load.in_use.eq(delayed(m, "settled_bank", bias_bank, None, 2))
        return primitives.read(m, "bias", biases, bias_bank)


def _name(store: Store) -> str:
    return f"lane{store.lane}_s{store.controls.start + 1}"


def _padded(store: Store, address_bits: int) -> list[int]:
    """The store's words, and zeros for the addresses beyond them."""
    return [*store.held.tolist(), *[0] * ((1 << address_bits) - len(store.words))]


STAGE = TableScan
