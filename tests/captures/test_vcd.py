import pytest
import references

from cbgen.base.errors import CbgenError, CbgenWarning
from cbgen.captures.reader import read_capture

WORDS = references.controls("paper_n5")[:50].tolist()
BUS = "$var wire 5 # s [4:0] $end"
BITS = " ".join(f"$var wire 1 c{j} q [{j}] $end" for j in (4, 0, 3, 1, 2))


def bus(word):
    return f"b{word:b} #"


def bits(word):
    return " ".join(f"{word >> j & 1}c{j}" for j in range(5))


def dump(declared, change, clock="clk", first=None):
    """Each word appears at the same instant as a rising edge, as from a flip-flop, and is listed before it."""
    head = f"$timescale 1ns $end\n$scope module tb $end\n$var reg 1 ! {clock} $end\n{declared}\n"
    head += f"$scope module adc $end $var wire 1 ! {clock} $end {declared} $upscope $end\n$upscope $end\n"
    head += f"$enddefinitions $end\n$comment 1! $end\n#0\n$dumpvars 0! {first or change(WORDS[0])} $end\n"
    later = enumerate([*WORDS[1:], 0])
    return head + "".join(f"#{2 * k + 1}\n{change(word)}\n1!\n#{2 * k + 2}\n0!\n" for k, word in later)


@pytest.fixture
def read(tmp_path):
    def read(text, controls=5, **options):
        (tmp_path / "a.vcd").write_text(text)
        return read_capture(tmp_path / "a.vcd", controls, **options).tolist()

    return read


@pytest.mark.parametrize("text", [dump(BUS, bus), dump(BITS, bits), dump(BUS.replace("5", "8"), bus)], ids=len)
def test_values_just_before_each_edge(read, text):
    assert read(text) == read(text, clock="tb.adc.clk") == WORDS
    assert read(text, clock_edge="falling") == [*WORDS[1:], 0]


def test_naming_the_clock_and_the_signals(read):
    text = dump(f"{BITS} $var wire 5 % other $end", bits, "phi")
    with pytest.raises(CbgenError, match="--clock, from tb.phi"):
        read(text)
    with pytest.raises(CbgenError, match="--clock names 'clk'"):
        read(text, clock="clk")
    with pytest.raises(CbgenError, match="choose with --columns"):
        read(text, clock="phi")
    assert read(text, clock="phi", columns="q[0],q[1],q[2],q[3],q[4]") == WORDS


def test_unknown_values(read):
    with pytest.warns(CbgenWarning, match="first 1 clock edges"):
        assert read(dump(BUS, bus, first="bx #")) == WORDS[1:]
    with pytest.raises(CbgenError, match=r"line \d+: the controls are 1x"):
        read(dump(BUS, bus) + "b1x #\n#999\n1!\n")


def test_wrong_number_of_controls(read):
    with pytest.raises(CbgenError, match="system's 4 controls.*--columns"):
        read(dump(BUS, bus), 4)
    with pytest.raises(CbgenError, match=r"line \d+: the words are 5 bits wide"):
        read(dump(BUS, bus), 4, columns="s")


def test_edges_with_a_low_valid_flag_are_not_taken_silently(read):
    text = dump(f"{BUS} $var wire 1 % s_valid $end", lambda word: f"{bus(word)} {word & 1}%")
    with pytest.raises(CbgenError, match=r"line \d+: tb.s_valid is low.*--valid"):
        read(text)
    assert read(text, valid="s_valid") == [word for word in WORDS if word & 1]
    assert read(text, valid="none") == WORDS
