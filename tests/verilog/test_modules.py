"""Small circuits are printed as Verilog that equals Amaranth's own netlist of them, or else they are refused."""

import operator
import random
import re

import pytest
from amaranth.hdl import (
    Array,
    Cat,
    ClockDomain,
    ClockSignal,
    Const,
    DomainRenamer,
    EnableInserter,
    Instance,
    Module,
    Mux,
    Print,
    ResetInserter,
    ResetSignal,
    Shape,
    Signal,
)
from amaranth.lib import wiring
from amaranth.lib.memory import Memory
from amaranth.lib.wiring import In, Out
from equivalence import NotEqual, prove

from cbgen.verilog.modules import convert

BINARY = "add sub mul and_ or_ xor eq ne lt le gt ge".split()
UNARY = [operator.neg, operator.invert, *map(operator.methodcaller, "any all xor bool as_unsigned".split())]
INPUTS = {"a": Shape(1), "b": Shape(1, True), "c": Shape(3), "d": Shape(4, True), "e": Shape(5), "f": Shape(2, True)}


class Example(wiring.Component):
    """A component with the INPUTS, whose logic `build(m, ports)` adds. By default its only output is `y`."""

    comment = ["For a test."]

    def __init__(self, build, outputs=None):
        self._build = build
        super().__init__({name: In(shape) for name, shape in INPUTS.items()} | (outputs or {"y": Out(8, init=0xA5)}))

    def elaborate(self, platform):
        m = Module()
        self._build(m, self)
        return m


def connected(m, ports, name, inner):
    m.submodules[name] = inner
    m.d.comb += [getattr(inner, port).eq(getattr(ports, port)) for port in INPUTS]
    return inner.y


def side_by_side(builds):
    """One component with an instance of each example, since starting Yosys takes longer than these proofs."""

    def build(m, ports):
        for inner in builds:
            m.d.comb += getattr(ports, f"of_{inner.__name__}").eq(connected(m, ports, inner.__name__, Example(inner)))

    return Example(build, {f"of_{inner.__name__}": Out(8) for inner in builds})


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


@pytest.mark.parametrize("seed", range(2))
def test_random_expressions(seed, tmp_path):
    def build(m, ports):
        draw, leaves = random.Random(seed), [getattr(ports, name) for name in INPUTS]
        m.d.comb += [getattr(ports, f"y{index}").eq(expression(draw, leaves, 4)) for index in range(300)]

    prove(Example(build, {f"y{index}": Out(1 + index % 11) for index in range(300)}), tmp_path)


def conditions(m, ports):
    kept = Signal(4, reset_less=True, init=5)
    table = Signal(Shape(4, True), init=-3)  # its name is a keyword
    with m.If(ports.a):
        with m.If(ports.c == 2):
            m.d.sync += kept.eq(ports.d)
    with m.Elif(ports.e):
        m.d.sync += Cat(table[:2], kept[1:]).eq(kept + table)
    with m.Else():
        m.d.sync += table.eq(table - 1)
    with m.If(ports.b.bool()):
        m.d.sync += table[3].eq(ports.a)
    with m.If(ports.b.bool()):
        m.d.sync += kept[0].eq(ports.c[2])
    with m.Switch(ports.c):
        with m.Case(1, "1-0"):
            m.d.sync += ports.y.eq(Cat(kept, table))


def odd_cases(m, ports):
    with m.Switch(ports.c):
        with m.Case():
            m.d.sync += ports.y.eq(1)
        with m.Case(3):
            pass
        with m.Case("-1-"):
            m.d.sync += ports.y.eq(2)
        with m.Default():
            m.d.sync += ports.y[1].eq(1)
    with m.Switch(ports.d):
        with m.Case(-2):
            m.d.sync += ports.y[7].eq(0)
    with m.Switch(~ports.a):
        with m.Case(0):
            m.d.sync += ports.y[6].eq(0)
    with m.Switch(ports.f):
        with m.Default():
            m.d.sync += ports.y[5].eq(ports.a)


def clocked_bit_after_its_word(m, ports):
    m.d.sync += [ports.y.eq(ports.e), ports.y[1].eq(ports.a)]


def undriven_signal(m, ports):
    constant = Signal(Shape(4, True), init=-3)
    m.d.comb += ports.y.eq(constant + ports.c)


def undriven_output(m, ports):
    pass


def partly_driven_output(m, ports):
    m.d.comb += [ports.y[1:3].eq(ports.c), ports.y[6].eq(ports.a)]


def undriven_input_of_an_instance(m, ports):
    m.submodules.inner = inner = Example(lambda m, ports: wire(m, ports.y, ports.e), {"y": Out(8), "e": In(5, init=9)})
    m.d.comb += ports.y.eq(inner.y)


def output_that_feeds_an_instance(m, ports):
    m.submodules.inner = inner = Example(clocked_bit_after_its_word)
    m.d.comb += [inner.e[:2].eq(ports.f), inner.a.eq(ports.c), ports.y.eq(inner.y ^ inner.a)]


def names_that_verilog_lacks(m, ports):
    nets = [Signal(2, name=name) for name in ("1st", "a.b", "µ", "clk")]
    m.d.comb += [*(net.eq(ports.e >> place) for place, net in enumerate(nets)), ports.y.eq(Cat(nets))]


def memories(m, ports):
    m.submodules.ram = ram = Memory(shape=Shape(3, True), depth=5, init=[-1, 2])
    m.submodules.rom = rom = Memory(shape=4, depth=6, init=[3, 1, 4, 1, 5, 9])
    write = ram.write_port()
    read = ram.read_port()
    look_up = rom.read_port(domain="comb")
    m.d.comb += [write.addr.eq(ports.f), write.data.eq(ports.e), write.en.eq(ports.a), read.addr.eq(ports.d)]
    m.d.comb += [look_up.addr.eq(ports.d), ports.y.eq(read.data + look_up.data)]


def rom_with_two_ports(m, ports):
    m.submodules.rom = rom = Memory(shape=4, depth=7, init=[2, 7, 1, 8, 2, 8, 1], attrs={"rom_style": "block"})
    first = rom.read_port()
    second = rom.read_port()
    m.d.comb += [first.addr.eq(ports.c), second.addr.eq(ports.d), second.en.eq(ports.a)]
    m.d.comb += ports.y.eq(Cat(first.data, second.data))


def arrays_of_words(m, ports):
    history = Signal(20, init=0x3_000F, attrs={"word_width": 4, "comment": "The newest digit enters at the top."})
    line = Signal(Shape(12, True), reset_less=True, attrs={"word_width": 3})
    flags = Signal(4, attrs={"word_width": 1})
    with m.If(ports.a):
        m.d.sync += history.eq(Cat(history, ports.f)[2:])
    with m.Else():
        m.d.sync += history[3:9].eq(line + 1)
    m.d.sync += [line.eq(Cat(ports.c, line)), flags.eq(flags + ports.c)]
    m.d.comb += ports.y.eq(history[3:10] + (line < ports.d) + flags[2])


def transformed(m, ports):
    first, second, third = (Example(clocked_bit_after_its_word) for _ in range(3))
    enabled = connected(m, ports, "enabled", EnableInserter(first.c[0])(first))
    cleared = connected(m, ports, "cleared", ResetInserter(second.c[0])(second))
    moved = connected(m, ports, "moved", DomainRenamer("adc")(third))
    m.d.comb += ports.y.eq(enabled ^ cleared ^ moved ^ ResetSignal())


def wire(m, target, value):
    m.d.comb += target.eq(value)


def all_examples():
    examples = [conditions, odd_cases, clocked_bit_after_its_word, undriven_signal, undriven_output]
    examples += [arrays_of_words, partly_driven_output, undriven_input_of_an_instance, output_that_feeds_an_instance]
    return side_by_side([*examples, names_that_verilog_lacks, memories, rom_with_two_ports, transformed])


@pytest.mark.parametrize("tool", ["YOSYS", "OTHER"])
def test_what_is_printed_equals_amaranths_netlist(tool, tmp_path):
    prove(all_examples(), tmp_path, spoil=lambda text: text.replace("`ifdef YOSYS", f"`ifdef {tool}"))


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        pytest.param("else if", "if", id="priority"),
        pytest.param("kept = 4'd5;", "kept = 4'd4;", id="initial value"),
        pytest.param("y = 8'd165;", "", id="no initial value", marks=pytest.mark.thorough),
        pytest.param("<= -4'd3", "<= 4'd3", id="reset value", marks=pytest.mark.thorough),
        pytest.param("posedge clk", "negedge clk", id="edge", marks=pytest.mark.thorough),
        pytest.param("posedge clk", "posedge a", id="clock", marks=pytest.mark.thorough),
        pytest.param(".clk(clk)", ".clk(adc_clk)", id="domain", marks=pytest.mark.thorough),
        pytest.param("k < 4", "k < 3", id="end of a loop", marks=pytest.mark.thorough),
        pytest.param("ram[1] = 3'd2", "ram[1] = 3'd3", id="word of a RAM", marks=pytest.mark.thorough),
        pytest.param("? 4'd9", "? 4'd8", id="word of a ROM", marks=pytest.mark.thorough),
    ],
)
def test_the_proof_fails_for_a_wrong_print(right, wrong, tmp_path):
    def spoil(text):
        assert right in text
        return text.replace(right, wrong, 1)

    with pytest.raises(NotEqual):
        prove(all_examples(), tmp_path, spoil=spoil)


REFUSED = {}


def refused(reason):
    def note(build):
        REFUSED[build.__name__] = build, reason

    return note


@refused("assigned twice")
def bit_after_its_word(m, ports):
    m.d.comb += [ports.y.eq(ports.e), ports.y[1].eq(ports.a)]


@refused("assigned twice in one statement")
def bit_twice_in_one_target(m, ports):
    m.d.sync += Cat(ports.y, ports.y[0]).eq(ports.d)


@refused("Mux")
def combinational_condition(m, ports):
    with m.If(ports.a):
        m.d.comb += ports.y.eq(1)


@refused("driven by the domain sync and by the domain comb")
def half_a_register(m, ports):
    m.d.comb += ports.y[:4].eq(ports.d)
    m.d.sync += ports.y[4:].eq(ports.d)


@refused("bit 4 of the register y is never assigned")
def partly_driven_register(m, ports):
    m.d.sync += ports.y[:4].eq(ports.d)


@refused("driven by an input port")
def driven_input(m, ports):
    m.d.comb += ports.a.eq(1)


@refused("defines the clock domain")
def falling_edge(m, ports):
    m.domains.sync = ClockDomain(clk_edge="neg")
    m.d.sync += ports.y.eq(ports.e)


@refused("defines the clock domain")
def asynchronous_reset(m, ports):
    m.domains.sync = ClockDomain(async_reset=True)
    m.d.sync += ports.y.eq(ports.e)


@refused("no Verilog for an assignment")
def driven_reset(m, ports):
    m.d.comb += ResetSignal().eq(ports.a)


@refused("no Verilog for an assignment")
def moving_target(m, ports):
    m.d.sync += ports.y.bit_select(ports.c, 1).eq(1)


@refused("no Verilog for")
def moving_source(m, ports):
    m.d.comb += ports.y.eq(ports.e.bit_select(ports.c, 2))


@refused("no Verilog for")
def moving_source_that_only_feeds_an_instance(m, ports):
    m.submodules.inner = inner = Example(undriven_output)
    m.d.comb += inner.e.eq(ports.e.bit_select(ports.c, 2))


@refused("no Verilog for")
def variable_shift(m, ports):
    m.d.comb += ports.y.eq(ports.e << ports.c)


@refused("no Verilog for")
def division(m, ports):
    m.d.comb += ports.y.eq(ports.e // ports.c)


@refused("no Verilog for")
def clock_as_data(m, ports):
    m.d.comb += ports.y.eq(ClockSignal())


@refused("no Mux")
def array(m, ports):
    m.d.comb += ports.y.eq(Array([ports.a, ports.c, ports.d])[ports.e])


@refused("neither an assignment nor a condition")
def printing(m, ports):
    m.d.sync += Print(ports.a)


@refused("used inside and outside inner")
def signal_shared_without_a_port(m, ports):
    m.submodules.inner = Example(lambda m, inner: wire(m, inner.y, ports.e))


@refused("used inside and outside second")
def signal_shared_by_two_instances(m, ports):
    shared = Signal()
    m.submodules.first = Example(lambda m, inner: wire(m, shared, inner.a))
    m.submodules.second = Example(lambda m, inner: wire(m, inner.y, shared))


@refused("only memories and components")
def foreign_instance(m, ports):
    m.submodules.foreign = Instance("cell", i_a=ports.a)


@refused("needs a name")
def unnamed_submodule(m, ports):
    m.submodules += Example(undriven_output)


@refused("the name y is taken")
def submodule_with_a_ports_name(m, ports):
    m.submodules.y = Example(undriven_output)


@refused("join to the same name")
def modules_with_one_name(m, ports):
    m.submodules.one_two = Example(undriven_output)
    m.submodules.one = Example(lambda m, ports: connected(m, ports, "two", Example(undriven_output)))


@refused("old word")
def transparent_read(m, ports):
    m.submodules.ram = ram = Memory(shape=4, depth=4, init=[])
    ram.read_port(transparent_for=[ram.write_port()])


@refused("without any bits")
def empty_memory(m, ports):
    m.submodules.ram = Memory(shape=4, depth=0, init=[])


@refused("only a register")
def wire_as_an_array(m, ports):
    wire(m, Signal(4, attrs={"word_width": 2}), ports.d)


@refused("no whole words of 3")
def array_with_a_short_word(m, ports):
    m.d.sync += Signal(4, attrs={"word_width": 3}).eq(ports.d)


@refused("whole words")
def write_of_a_part(m, ports):
    m.submodules.ram = ram = Memory(shape=4, depth=4, init=[])
    ram.write_port(granularity=2)


@pytest.mark.parametrize("name", REFUSED)
def test_what_has_no_equal_verilog_is_refused(name):
    build, reason = REFUSED[name]
    with pytest.raises(NotImplementedError, match=reason):
        convert(Example(build), "own")


def test_a_state_machine(tmp_path):
    def build(m, ports):
        with m.FSM(init="idle") as machine:
            with m.State("busy"):
                m.d.sync += ports.y.eq(ports.y + 1)
                with m.If(ports.c == 0):
                    m.next = "done"
            with m.State("idle"), m.If(ports.a):
                m.next = "busy"
            with m.State("done"):
                m.next = "idle"
        m.d.comb += ports.busy.eq(machine.ongoing("busy"))

    prove(Example(build, {"y": Out(8), "busy": Out(1)}), tmp_path)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (lambda ports: ports.c ^ ports.c ^ ports.e, "e[2:0]"),
        (lambda ports: ports.c - ports.c, "3'd0"),
        (lambda ports: ports.c & ports.c & 7, "c"),
        (lambda ports: (ports.c | ports.c) * 1, "c"),
        (lambda ports: ports.c & ~Const(7, 3), "3'd0"),
        (lambda ports: Mux(ports.a ^ ports.a, ports.e, ports.c), "c"),
        (lambda ports: Mux(ports.a, ports.c, ports.c), "c"),
        (lambda ports: Mux(ports.a, -1, ports.c - 1), "a ? -3'd1 : (c - 3'd1)"),
        (lambda ports: Mux(ports.a, 7, ports.c), "a ? 3'd7 : c"),
        (lambda ports: ports.c * -3, "c * (-3'd3)"),
    ],
)
def test_what_needs_no_logic_is_folded_and_a_negative_number_keeps_its_sign(value, text):
    example = Example(lambda m, ports: wire(m, ports.y, value(ports)), {"y": Out(3)})
    assert f"assign y = {text};" in convert(example, "own")


def test_exactly_the_unread_bits_are_marked():
    def build(m, ports):
        with m.If(ports.f[0]):
            m.d.sync += ports.y.eq((ports.c + ports.e[1:3])[1:] + (ports.a ^ ports.a) + ports.d[-1])

    text = convert(Example(build), "own")
    assert "wire [9:0] unused = {y_sum[0], f[1], e[4:3], e[0], d[2:0], b, a};" in text
    assert "UNUSED" not in text


def test_an_array_of_words_is_shifted_in_a_loop():
    text = convert(Example(arrays_of_words), "own")
    assert "reg [3:0] history [0:4];" in text and "word_width" not in text
    shift = """
      // The newest digit enters at the top.
      for (k = 0; k < 4; k = k + 1)
        history[k] <= {history[k + 1][1:0], history[k][3:2]};
      history[4] <= {f, history[4][3:2]};
"""
    assert shift in text and text.count("newest digit") == 1
    assert "history[0][1:0]" in text.partition("unused =")[2]


def test_each_comment_is_printed_once_where_its_signal_gets_its_value():
    def build(m, ports):
        m.submodules.inner = inner = Example(undriven_output)
        m.submodules.rom = rom = Memory(shape=2, depth=2, init=[1, 2], attrs={"comment": "A table."})
        look_up = rom.read_port()
        m.d.comb += [look_up.addr.eq(ports.a), ports.y.eq(look_up.data)]
        look_up.addr.attrs["comment"], look_up.data.attrs["comment"] = "An address.", "A word."
        ports.c.attrs["comment"], ports.y.attrs["comment"] = "An input.", "An output,\nin two lines."
        m.d.comb += inner.c.eq(ports.c)

    text = convert(Example(build), "own")
    places = {"A table.": "always", "An address.": "assign", "A word.": "reg", "An input.": "input"}
    for comment, keyword in (places | {"An output,\n  // in two lines.": "assign y"}).items():
        assert text.count(comment) == 1 and f"// {comment}\n  {keyword}" in text
    assert "(*" not in text


def test_a_comment_with_line_breaks_stays_a_comment():
    example = Example(undriven_output)
    example.comment = ["one\nwire two;\rthree"]
    assert "// one\n// wire two;\n// three\nmodule own" in convert(example, "own")


def test_every_word_of_a_deep_memory_starts_at_zero_in_short_loops():
    def build(m, ports):
        m.submodules.ring = ring = Memory(shape=3, depth=2500, init=[])
        ring.write_port()
        m.d.comb += ports.y.eq(ring.read_port().data)

    text = convert(Example(build), "deep")
    loops = re.findall(r"initial for \((\w+) = (\d+); \1 < (\d+);.*\n *ring\[\1\] = 0;", text)
    assert [(int(start), int(stop)) for _, start, stop in loops] == [(0, 1024), (1024, 2048), (2048, 2500)]
    assert len({index for index, *_ in loops}) == 3


def test_no_loop_is_longer_than_verilator_unrolls():
    def build(m, ports):
        line = Signal(2 * 150, reset_less=True, attrs={"word_width": 2})
        m.d.sync += line.eq(Cat(ports.c[:2], line))
        m.d.comb += ports.y.eq(line[-2:])

    text = convert(Example(build), "own", initial_values=False)
    assert re.findall(r"k = (\d+); k < (\d+);", text) == [("1", "61"), ("61", "121"), ("121", "150")]
