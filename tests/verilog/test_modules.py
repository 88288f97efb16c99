"""The Verilog is proved equal to what Amaranth's own back end makes of the same component."""

import operator
import random
import re

import pytest
from amaranth.back import rtlil
from amaranth.hdl import Cat, Const, Module, Mux, Shape, Signal
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out

from cbgen.flows.yowasp import run_yowasp
from cbgen.verilog.modules import convert

BINARY = "add sub mul and_ or_ xor eq ne lt le gt ge".split()
UNARY = [operator.neg, operator.invert, *map(operator.methodcaller, "any all xor bool as_unsigned".split())]
INPUTS = {"a": Shape(1), "b": Shape(1, True), "c": Shape(3), "d": Shape(4, True), "e": Shape(5), "f": Shape(2, True)}


def expression(draw, leaves, depth):
    if not depth:
        return draw.choice([*leaves, Const(draw.randint(-9, 9))])
    first, second, third = (expression(draw, leaves, draw.randrange(depth)) for _ in range(3))
    low = draw.randrange(len(first) + 1)
    return draw.choice(
        [
            lambda: getattr(operator, draw.choice(BINARY))(first, second),
            lambda: getattr(operator, draw.choice(BINARY))(first, second),
            lambda: draw.choice(UNARY)(first),
            lambda: first.as_signed() if len(first) else first,
            lambda: first[low : draw.randint(low, len(first))],
            lambda: draw.choice([first.shift_left, first.shift_right, first.__rshift__])(draw.randrange(4)),
            lambda: Cat(first, second),
            lambda: Mux(first, second, third),
        ]
    )()


class Circuit(wiring.Component):
    comment = ["For a test."]

    def __init__(self, build, outputs):
        self._build = build
        super().__init__({name: In(shape) for name, shape in INPUTS.items()} | outputs)

    def elaborate(self, platform):
        m = Module()
        self._build(m, self, [getattr(self, name) for name in INPUTS])
        return m


def equal_in_both(circuit, folder, spoil=lambda text: text):
    (folder / "own.v").write_text(spoil(convert(circuit, "own")))
    (folder / "theirs.il").write_text(rtlil.convert(circuit, name="theirs"))
    script = "read_verilog own.v; read_rtlil theirs.il; proc; miter -equiv -flatten own theirs both"
    return run_yowasp("yosys", ["-p", f"{script}; sat -verify -seq 4 -prove trigger 0 both"], folder).ok


@pytest.mark.parametrize("seed", range(4))
def test_random_expressions(seed, tmp_path):
    def build(m, ports, leaves):
        draw = random.Random(seed)
        m.d.comb += [getattr(ports, f"y{index}").eq(expression(draw, leaves, 4)) for index in range(150)]

    assert equal_in_both(Circuit(build, {f"y{index}": Out(1 + index % 11) for index in range(150)}), tmp_path)


def registers(m, ports, leaves):
    a, b, c, d, e, _ = leaves
    kept, table = Signal(4, reset_less=True, init=5), Signal(Shape(4, True), init=-3)
    with m.If(a):
        with m.If(c == 2):
            m.d.sync += kept.eq(d)
    with m.Elif(e):
        m.d.sync += Cat(table[:2], kept[1:]).eq(kept + table)
    with m.Else():
        m.d.sync += table.eq(table - 1)
    with m.If(b.bool()):
        m.d.sync += table[3].eq(a)
    with m.If(b.bool()):
        m.d.sync += kept[0].eq(c[2])
    with m.Switch(c):
        with m.Case(1, "1-0"):
            m.d.sync += ports.y.eq(Cat(kept, table))


def test_conditions_resets_and_a_name_that_is_a_keyword(tmp_path):
    assert equal_in_both(Circuit(registers, {"y": Out(8)}), tmp_path)
    assert not equal_in_both(
        Circuit(registers, {"y": Out(8)}), tmp_path, lambda text: text.replace("else if", "if", 1).replace(" + ", " - ")
    )


def test_what_has_no_verilog_is_refused():
    def build(m, ports, leaves):
        with m.If(leaves[0]):
            m.d.comb += ports.y.eq(1)

    with pytest.raises(NotImplementedError, match="Mux"):
        convert(Circuit(build, {"y": Out(1)}), "own")


def test_every_word_of_a_deep_memory_starts_at_zero_in_short_loops():
    m = Module()
    m.submodules.ring = ring = Memory(shape=3, depth=2500, init=[])
    port, _ = ring.read_port(), ring.write_port()

    class Ring(wiring.Component):
        address: In(12)
        word: Out(3)
        comment = ("A memory.",)

        def elaborate(self, platform):
            m.d.comb += [port.addr.eq(self.address), self.word.eq(port.data)]
            return m

    loops = re.findall(r"initial for \((\w+) = (\d+); \1 < (\d+);.*\n *ring\[\1\] = 0;", convert(Ring(), "deep"))
    assert [(int(start), int(stop)) for _, start, stop in loops] == [(0, 1024), (1024, 2048), (2048, 2500)]
    assert len({index for index, *_ in loops}) == 3
