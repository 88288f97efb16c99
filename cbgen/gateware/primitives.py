"""Pieces that the blocks are made of. Each takes the `name` that its registers get in the Verilog.

The datapath has no global enable. Its pipelines run on every clock, and a strobe travels beside each value; only
what must remember earlier samples waits for that strobe. So reset need clear nothing but strobes and counters.

The pieces that take a `fabric` carry out its policy (fixedpoint/policy.py) on resets, enables and memories.
"""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

from amaranth.hdl import Cat, Const, Module, Mux, Shape, Signal, Value
from amaranth.lib.memory import Memory

from cbgen.fixedpoint.fabric import Cuts, Fabric
from cbgen.fixedpoint.tables import Table
from cbgen.fixedpoint.trees import Addition, Span, adder_tree

# Levels of a tree without registers are written as one sum, which synthesis turns into carry-save adders.
_LEVELS_IN_A_SUM = 4


def shape_of(span: Span) -> Shape:
    """The shape that holds an operand of an adder tree, before its shift."""
    return Shape(span.width, signed=span.low < 0)


def comment_on(signal: Signal, text: str) -> Signal:
    """Let `text` stand in the Verilog above the first assignment of the `signal`, which is returned."""
    signal.attrs["comment"] = text
    return signal


def shift_register(name: str, width: int, words: int) -> Signal:
    """A register for so many `words` of `width` bits, without a reset. The Verilog has it as an array of them."""
    attributes = {"word_width": width} if min(width, words) > 1 else {}
    return Signal(width * words, reset_less=True, name=name, attrs=attributes)


def wire(m: Module, name: str, value: Value, shape: Shape | int | None = None) -> Signal:
    """`value` under a name, cut or extended to `shape`."""
    named = Signal(value.shape() if shape is None else shape, name=name)
    m.d.comb += named.eq(value)
    return named


def update(m: Module, held: Signal, value: Value, enable: Value | None) -> None:
    """Let the register `held` take `value` whenever `enable` is high, or without one on every clock."""
    if enable is None:
        m.d.sync += held.eq(value)
    else:
        with m.If(enable):
            m.d.sync += held.eq(value)


def register(m: Module, name: str, value: Value, shape: Shape | None = None, enable: Value | None = None) -> Signal:
    """`value` a clock later, without a reset."""
    held = Signal(value.shape() if shape is None else shape, reset_less=True, name=name)
    update(m, held, value, enable)
    return held


def later(m: Module, name: str, strobe: Value, clocks: int) -> Value:
    """The `strobe`, so many `clocks` later. A reset clears what is under way."""
    if not clocks:
        return strobe
    line = Signal(int(clocks), name=name)  # a cut is a bool, which Amaranth would print as the width True
    m.d.sync += line.eq(Cat(strobe, line))
    return line[-1]


def loop_register(fabric: Fabric, name: str, shape: Shape | int) -> Signal:
    """A register that can both hold and add to itself. The logic around it clears it, so its reset is optional."""
    return Signal(shape, reset_less=not fabric.policy.resets_loops, name=name)


def loading_register(fabric: Fabric, name: str, shape: Shape | int = 1) -> Signal:
    """A register for the state of loading coefficients, which a reset leaves alone if it leaves the coefficients."""
    return Signal(shape, reset_less=fabric.policy.reset_keeps_coefficients, name=name)


def clock_gate(fabric: Fabric, build_enable: Callable[[], Value]) -> Value | None:
    """The enable of a register that would work without one. It is built only where it can become a clock gate."""
    return build_enable() if fabric.policy.gates_clocks else None


class Step(NamedTuple):
    """How a step of logic ends: in a register, perhaps with an `enable`, or in a wire."""

    registered: bool = True
    enable: Value | None = None

    def end(self, m: Module, name: str, value: Value, shape: Shape | None = None) -> Signal:
        return register(m, name, value, shape, self.enable) if self.registered else wire(m, name, value, shape)


def routing_step(fabric: Fabric) -> Step:
    """A step without logic, whose register only shortens a route. It is a wire unless registers are spare."""
    return Step(fabric.policy.spare_registers)


def pipeline(m: Module, cuts: Cuts, strobe: Value | None = None) -> list[Step]:
    """A step for each of the `cuts`. Given the `strobe` of their inputs, the registers take only those values."""
    steps = []
    for index, cut in enumerate(cuts, 1):
        steps.append(Step(cut, strobe))
        if strobe is not None and cut and index < len(cuts):
            strobe = later(m, f"step{index}_valid", strobe, 1)
    return steps


def has_passed(m: Module, name: str, strobe: Value, skip: int, every: int = 1) -> Value:
    """A level that is high once `skip` strobes have passed, and from there on for one in `every`."""
    if every == 1 and not skip:
        return Const(1)
    if every == 1 and skip <= 4:
        seen = Signal(skip, name=f"{name}_seen")
        comment_on(
            seen, f"Fills with ones. The highest is set once strobe number {skip - 1}, counted from 0, has passed."
        )
        update(m, seen, Cat(1, seen), strobe)
        return seen[-1]
    # The countdown's sign bit saves a comparison.
    countdown = Signal(range(-1, max(skip, every - 1)), init=skip - 1, name=f"{name}_countdown")
    again = f"and then for one in {every}" if every > 1 else "and from then on"
    comment_on(countdown, f"Negative for strobe number {skip}, counted from 0, {again}.")
    update(m, countdown, Mux(countdown[-1], every - 2, countdown - 1), strobe)
    return countdown[-1]


def paced(m: Module, name: str, strobe: Value, skip: int, every: int = 1) -> Value:
    """One strobe in `every`, after the first `skip`."""
    return wire(m, name, strobe & has_passed(m, name, strobe, skip, every)) if skip or every > 1 else strobe


def running(m: Module, name: str, start: Value, clocks: int) -> Value:
    """A level that is high for the `clocks` clocks after `start`."""
    remaining = Signal(range(-1, clocks), init=-1, name=f"{name}_countdown")
    comment_on(remaining, f"The clocks for which `{name}` stays high after this one; -1 while it is low.")
    active = wire(m, name, ~remaining[-1])
    with m.If(start):
        m.d.sync += remaining.eq(clocks - 1)
    with m.Elif(active):
        m.d.sync += remaining.eq(remaining - 1)
    return active


def counter(m: Module, name: str, strobe: Value, modulus: int, fabric: Fabric) -> Signal:
    """The number of strobes since the reset, modulo `modulus`."""
    count = Signal(range(max(modulus, 2)), name=name)
    wraps, last = modulus == 1 << len(count), count == modulus - 1
    if fabric.policy.resets_loops:
        # With an enable, ABC can map the lowest bit's reset to q ? 0 : 0, which is X for an X.
        m.d.sync += count.eq(count + strobe if wraps else Mux(strobe & last, 0, count + strobe))
    else:
        update(m, count, count + 1 if wraps else Mux(last, 0, count + 1), strobe)
    return count


def _style_attributes(style: str | None, *, fixed: bool = False) -> dict[str, int | str]:
    """Where a memory goes ("block", "distributed", "logic", or None to let the tool choose), in each tool's words.

    Vivado reads ram_style and rom_style, and Quartus ramstyle and romstyle, which have no value for any block RAM.
    Yosys obeys the first that it finds of rom_block, ram_style, rom_style, ramstyle and romstyle.
    """
    in_luts = {"rom_block": "logic", "rom_style": "distributed", "romstyle": "logic"}
    roms = {"block": {"rom_style": "block"}, "distributed": in_luts, "logic": in_luts, None: {}}
    rams = {
        "block": {"ram_style": "block", "ramstyle": "no_rw_check"},
        "distributed": {"ram_style": "distributed", "ramstyle": "MLAB, no_rw_check"},
        "logic": {"ram_style": "registers", "ramstyle": "logic"},
        None: {"ramstyle": "no_rw_check"},
    }
    return {**roms[style]} if fixed else {"no_rw_check": 1, **rams[style]}


def memory(
    m: Module,
    name: str,
    shape: Shape | int,
    depth: int,
    init: Sequence[int] = (),
    *,
    fabric: Fabric,
    comment: str,
    block_ram: bool = False,
) -> Memory:
    """A RAM of `depth` words that starts with `init`, under a `comment`.

    Its user must not need a word in the clock that writes it.
    """
    style = fabric.memory_style(block_ram=block_ram, writable=True)
    hints = _style_attributes(style) if fabric.policy.has_memories else {}
    m.submodules[name] = store = Memory(shape=shape, depth=depth, init=init, attrs={**hints, "comment": comment})
    return store


def fixed_memory(
    m: Module, name: str, shape: Shape | int, words: Sequence[int], *, comment: str, block_ram: bool = False
) -> Memory:
    """A ROM of `words` under a `comment`, in logic unless it asks for `block_ram`."""
    style = _style_attributes("block" if block_ram else "logic", fixed=True)
    m.submodules[name] = store = Memory(shape=shape, depth=len(words), init=words, attrs={**style, "comment": comment})
    return store


def read(
    m: Module, name: str, store: Memory, address: Value, enable: Value | None = None, *, registered: bool = True
) -> Signal:
    """The word at `address`, a clock later if `registered`."""
    port = store.read_port(domain="sync" if registered else "comb")
    port.data.name = name
    m.d.comb += port.addr.eq(address)
    if registered:
        m.d.comb += port.en.eq(1 if enable is None else enable)
    return port.data


def read_rom(m: Module, name: str, rom: Memory, address: Value, step: Step, fabric: Fabric) -> Signal:
    """Read a `fixed_memory`, and repeat its style on the register, where Vivado looks for that of a `case`."""
    word = read(m, name, rom, address, step.enable, registered=step.registered)
    if fabric.policy.has_memories:
        word.attrs["rom_style"] = rom.attrs["rom_style"]
    return word


def chosen(words: Sequence[Value], index: Value) -> Value:
    """``words[index]``, as a tree of multiplexers."""
    for bit in index:
        words = [Mux(bit, words[at + 1], words[at]) if words[at + 1 :] else words[at] for at in range(0, len(words), 2)]
    return words[0]


def write(m: Module, store: Memory, address: Value, value: Value, enable: Value, domain: str = "sync") -> None:
    """Add a port that writes `value` at `address` whenever `enable` is high."""
    port = store.write_port(domain=domain)
    m.d.comb += [port.addr.eq(address), port.data.eq(value), port.en.eq(enable)]


def delayed(
    m: Module, name: str, value: Value, strobe: Value | None, length: int, fabric: Fabric | None = None
) -> Value:
    """At each strobe, or without one on each clock, what `value` was `length` of them before.

    With a `fabric`, a long line goes into its block RAM, and a shorter one into its rings.
    """
    if not length:
        return value
    if strobe is not None and fabric and fabric.delay_in_ram(length, len(value)):
        # The memory's output register and one after it are two of the stages.
        comment = f"With the two registers behind it, this ring delays by {length} strobes."
        store = memory(m, f"{name}_ring", value.shape(), length - 1, fabric=fabric, comment=comment, block_ram=True)
        oldest = counter(m, f"{name}_oldest", strobe, length - 1, fabric)
        newest = Signal.like(oldest, init=length - 2, name=f"{name}_newest")
        update(m, newest, oldest, strobe)
        write(m, store, newest, value, strobe)
        return register(m, name, read(m, f"{name}_read", store, oldest, strobe), enable=strobe)
    if strobe is not None and fabric and fabric.rings(length, len(value)):
        return rings(m, name, value, strobe, length, fabric)
    if length == 1:
        return register(m, name, value, enable=strobe)
    line = shift_register(f"{name}_line", len(value), length)
    comment_on(line, f"A delay of {length} {'clocks' if strobe is None else 'strobes'}; the newest is at index 0.")
    update(m, line, Cat(value, line), strobe)
    return wire(m, name, line[-len(value) :], value.shape())


def rings(m: Module, name: str, value: Value, strobe: Value, length: int, fabric: Fabric) -> Value:
    """At each strobe, what `value` was `length` strobes before, from the small memories that `Fabric.rings` lists."""
    depths = fabric.rings(length, len(value))
    for index, depth in enumerate(depths):
        part = f"{name}_part{index}" if len(depths) > 1 else name
        comment = f"With the register that it is read into, this ring delays by {depth} strobes."
        store = memory(
            m, f"{part}_ring", value.shape(), depth, fabric=fabric, comment=comment, block_ram=not fabric.lut_ram
        )
        oldest = counter(m, f"{part}_oldest", strobe, depth, fabric)
        newest = Signal.like(oldest, init=depth - 1, name=f"{part}_newest")
        comment_on(newest, "A word is written where the last one was read, so no read meets a write.")
        update(m, newest, oldest, strobe)
        write(m, store, newest, value, strobe)
        value = read(m, part, store, oldest, strobe)
    return value


def look_up(m: Module, name: str, table: Table, bits: Sequence[Value], step: Step, comment: str) -> Value:
    """The table's entry for the `bits` that it selects. The `comment` says what the table holds."""
    store = fixed_memory(m, name, shape_of(table.span), table.entries, comment=comment)
    address = Cat(bits[index] for index in table.inputs)
    return read(m, f"{name}_entry", store, address, step.enable, registered=step.registered)


def add(addition: Addition, spans: Sequence[Span], values: Sequence[Value]) -> Value:
    """One adder of a tree, without a register. `spans` and `values` are the operands of the level before."""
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


def total(m: Module, name: str, spans: Sequence[Span], values: Sequence[Value], steps: Sequence[Step]) -> Value:
    """The sum of the `values`, each shifted and signed as its span says. `steps` has one for each level of the tree."""
    terms, open_levels = [[pair] for pair in zip(spans, values, strict=True)], 0
    for depth, (level, step) in enumerate(zip(adder_tree(spans), steps, strict=True), 1):
        terms = [terms[adder.left] + ([] if adder.right is None else terms[adder.right]) for adder in level]
        open_levels += 1
        if step.registered or depth == len(steps) or open_levels == _LEVELS_IN_A_SUM:
            sums = [
                add(adder, spans, values) if open_levels == 1 else _flat_sum(own, adder.result)
                for adder, own in zip(level, terms, strict=True)
            ]
            spans = [addition.result for addition in level]
            values = ends = [
                step.end(m, f"{name}_level{depth}_{index}", value, shape_of(spans[index]))
                for index, value in enumerate(sums)
            ]
            comment_on(ends[0], _levels_comment(depth, open_levels, len(steps)))
            terms, open_levels = [[pair] for pair in zip(spans, values, strict=True)], 0
    result = values[0].shift_left(spans[0].shift)
    return result if spans[0].sign > 0 else -result


def _levels_comment(depth: int, joined: int, levels: int) -> str:
    """The comment on the sums at `depth` in a tree of so many `levels`, which stand for `joined` of those."""
    if joined == 1:
        return f"Adder tree, level {depth} of {levels}."
    return (
        f"Adder tree, levels {depth - joined + 1} to {depth} of {levels}. "
        "Inverted bits stand for signs, and a constant makes up for any of them."
    )


def _flat_sum(terms: Sequence[tuple[Span, Value]], result: Span) -> Value:
    """Several levels of a tree as one expression.

    Each term enters in offset binary, so that no adder is spent on extending a sign. One constant undoes that.
    """
    operands, constant = [], 0
    for span, value in terms:
        bits, offset = value.as_unsigned(), 0
        if value.shape().signed:
            bits, offset = Cat(value[:-1], ~value[-1]), 1 << len(value) - 1
        if span.sign != result.sign:  # -x = ~x - (2^W - 1)
            bits, offset = ~bits, (1 << len(value)) - 1 - offset
        operands.append(bits.shift_left(span.shift - result.shift))
        constant -= offset << span.shift - result.shift
    return reduce(operator.add, operands) + constant
