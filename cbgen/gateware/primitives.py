"""Pieces that the blocks are made of.

The datapath has no global enable. Its pipelines run on every clock, and a strobe travels beside each value; only
what must remember earlier samples waits for that strobe. So reset need clear nothing but strobes and counters.
"""

from collections.abc import Sequence
from typing import Any

from amaranth.hdl import Cat, Const, Module, Mux, Shape, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from cbgen.fixedpoint.graph import Node, Plan
from cbgen.fixedpoint.layout import delay_in_ram, latency
from cbgen.fixedpoint.tables import Table
from cbgen.fixedpoint.trees import Addition, Span, adder_tree


class Stage(wiring.Component):
    """The hardware of one node: `x0`, `x1`, ... with the strobe `valid`; `latency` clocks later, `y` with `done`.

    `y` is the block's value plus the node's bias, with the bits that the node drops still on it.
    """

    valid: Any
    done: Any
    y: Any

    def __init__(self, plan: Plan, node: Node, inputs: Sequence[Shape], **more: Any) -> None:
        self.node, self.pace, self.latency = node, plan.pace(node), latency(plan, node)
        members = {f"x{index}": In(shape) for index, shape in enumerate(inputs)}
        result = Shape(node.width + node.drop, signed=True)
        super().__init__({"valid": In(1), **members, "done": Out(1), "y": Out(result), **more})
        self.inputs = [getattr(self, name) for name in members]

    def deliver(self, m: Module, value: Value) -> None:
        """Drive the outputs, for a block that simply follows its pace."""
        due = paced(m, self.valid, self.pace.skip, self.pace.every)
        m.d.comb += [self.y.eq(value), self.done.eq(later(m, due, self.latency))]


def shape_of(span: Span) -> Shape:
    return Shape(span.width, signed=span.low < 0)


def register(m: Module, value: Value, shape: Shape | None = None, enable: Value | None = None) -> Signal:
    """`value` a clock later, without a reset."""
    held = Signal(value.shape() if shape is None else shape, reset_less=True, name="r")
    m.d.sync += held.eq(value if enable is None else Mux(enable, value, held))
    return held


def later(m: Module, strobe: Value, clocks: int) -> Value:
    """A strobe, delayed."""
    if not clocks:
        return strobe
    line = Signal(clocks, name="strobes")
    m.d.sync += line.eq(Cat(strobe, line))
    return line[-1]


def has_passed(m: Module, strobe: Value, skip: int, every: int = 1) -> Value:
    """High once `skip` strobes have passed, and from there on for one in `every`."""
    if every == 1 and skip <= 4:
        seen = Signal(skip + 1, init=1)
        m.d.sync += seen.eq(Mux(strobe, Cat(1, seen), seen))
        return seen[-1] if skip else Const(1)
    wait = Signal(range(-1, max(skip, every - 1)), init=skip - 1)  # its sign bit saves a comparison
    with m.If(strobe):
        m.d.sync += wait.eq(Mux(wait[-1], every - 2, wait - 1))
    return wait[-1]


def paced(m: Module, strobe: Value, skip: int, every: int = 1) -> Value:
    """One strobe in `every`, after the first `skip`."""
    return strobe & has_passed(m, strobe, skip, every)


def running(m: Module, start: Value, clocks: int) -> Value:
    """High for the `clocks` clocks after `start`."""
    remaining = Signal(range(-1, clocks), init=-1)
    with m.If(start):
        m.d.sync += remaining.eq(clocks - 1)
    with m.Elif(~remaining[-1]):
        m.d.sync += remaining.eq(remaining - 1)
    return ~remaining[-1]


def counter(m: Module, strobe: Value, modulus: int, name: str) -> Signal:
    count = Signal(range(max(modulus, 2)), name=name)
    with m.If(strobe):
        m.d.sync += count.eq(count + 1 if modulus == 1 << len(count) else Mux(count == modulus - 1, 0, count + 1))
    return count


def memory(m: Module, shape: Shape | int, depth: int, init: Sequence[int] = (), *, block_ram: bool = False) -> Memory:
    """A memory; no design here reads the word that it is writing.

    A small one gets no hint: not every family has distributed RAM, and Yosys takes a hint as an order.
    """
    hint = {"ram_style": "block"} if block_ram else {}
    store = Memory(shape=shape, depth=depth, init=init, attrs={"no_rw_check": 1, **hint})
    m.submodules += store
    return store


def fixed_memory(m: Module, shape: Shape | int, words: Sequence[int], *, block_ram: bool = False) -> Memory:
    store = Memory(shape=shape, depth=len(words), init=words, attrs={"rom_style": "block" if block_ram else "logic"})
    m.submodules += store
    return store


def read(m: Module, store: Memory, address: Value, enable: Value | int = 1) -> Value:
    """The word at `address`, a clock later."""
    port = store.read_port()
    m.d.comb += [port.addr.eq(address), port.en.eq(enable)]
    return port.data


def write(m: Module, store: Memory, address: Value, value: Value, enable: Value) -> None:
    port = store.write_port()
    m.d.comb += [port.addr.eq(address), port.data.eq(value), port.en.eq(enable)]


def delayed(m: Module, value: Value, strobe: Value, length: int) -> Value:
    """At each strobe, what `value` was `length` strobes before."""
    if delay_in_ram(length, len(value)):
        # The memory's output register and one after it are two of the stages.
        store = memory(m, value.shape(), length - 1, block_ram=True)
        oldest = counter(m, strobe, length - 1, "oldest")
        newest = Signal.like(oldest, init=length - 2, name="newest")
        m.d.sync += newest.eq(Mux(strobe, oldest, newest))
        write(m, store, newest, value, strobe)
        return register(m, read(m, store, oldest, strobe), enable=strobe)
    if not length:
        return value
    line = Signal(length * len(value), reset_less=True, name="line")
    m.d.sync += line.eq(Mux(strobe, Cat(value, line), line))
    last = line[-len(value) :]
    return last.as_signed() if value.shape().signed else last


def look_up(m: Module, table: Table, bits: Sequence[Value]) -> Value:
    """The table's entry for the `bits` that it selects, a clock later."""
    store = fixed_memory(m, shape_of(table.span), table.entries)
    return read(m, store, Cat(bits[index] for index in table.inputs))


def add(addition: Addition, spans: Sequence[Span], values: Sequence[Value]) -> Value:
    """One adder of a tree, without a register."""
    if addition.right is None:
        return values[addition.left]
    free, shape = addition.free_bits, shape_of(addition.result)
    left, right = (
        values[index].shift_left(spans[index].shift - addition.result.shift)
        for index in (addition.left, addition.right)
    )
    low = Cat((left | right | Const(0, free))[:free])
    left, right = left.shift_right(free), right.shift_right(free)
    high = (left - right if addition.subtract else left + right) | Const(0, shape)
    total = Cat(low, high)[: shape.width]
    return total.as_signed() if shape.signed else total


def total(m: Module, spans: Sequence[Span], values: Sequence[Value]) -> Value:
    """The sum, with a register after each level of the tree."""
    for level in adder_tree(spans):
        values = [register(m, add(addition, spans, values)) for addition in level]
        spans = [addition.result for addition in level]
    result = values[0].shift_left(spans[0].shift)
    return result if spans[0].sign > 0 else -result
