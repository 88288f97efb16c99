import subprocess
import sys

import pytest
import references
from checked_reading import read_capture, refused, warned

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
    text = dump(f"{BITS} $var wire 5 % other $end", lambda word: f"{bits(word)} b{word ^ 1:b} %", "phi")
    with refused("--clock, from tb.phi"):
        read(text, columns="other")
    with refused("--clock names 'clk'"):
        read(text, clock="clk")
    with refused("choose with --columns"):
        read(text, clock="phi")
    assert read(text, clock="phi", columns="q[0],q[1],q[2],q[3],q[4]") == WORDS


def test_unknown_values(read):
    with warned("first 1 sample"):
        assert read(dump(BUS, bus, first="bx #")) == WORDS[1:]
    with refused(r"line \d+: a control or its flag is unknown.*--range 0:50"):
        read(dump(BUS, bus) + "b1x #\n#101\n1!\nb1 #\n#102\n0!\n#103\n1!\n")


def test_wrong_number_of_controls(read):
    with refused("system's 4 controls.*--columns"):
        read(dump(BUS, bus), 4)
    with refused(r"line \d+: the words are 5 bits wide"):
        read(dump(BUS, bus), 4, columns="s")


def test_edges_with_a_low_valid_flag_are_no_samples(read):
    text = dump(f"{BUS} $var wire 1 % s_valid $end", lambda word: f"{bus(word)} {word & 1}%")
    assert read(text) == read(text, valid="s_valid") == [word for word in WORDS if word & 1]
    assert read(text, valid="none") == WORDS


def test_a_dump_without_a_clock_is_sampled_by_fs(read):
    text = f"$timescale 10 ns $end {BUS} $enddefinitions $end\n"
    text += "".join(f"#{100 * k + 3}\n{bus(word)}\n" for k, word in enumerate(WORDS)) + "#5203\n"
    assert read(text, fs=1e6) == WORDS + WORDS[-1:] * 2
    with refused(r"--fs 1e\+06"):
        read(text)


def test_one_name_in_two_scopes(read):
    text = dump(BUS, lambda word: f"{bus(word)} b{word:b} %").replace(f"{BUS} $up", BUS.replace("#", "%") + " $up")
    assert read(text) == read(text, columns="s") == WORDS
    text = text.replace("b1 %", "b0 %")
    with refused(r"--columns 'tb.s\[4:0\]' or --columns 'tb.adc.s\[4:0\]'"):
        read(text)
    assert read(text, columns="tb.s[4:0]") == WORDS != read(text, columns="tb.adc.s")


BENCH = """`timescale 1ns/1ps
module core(input clk, input [4:0] samples__payload, input samples__valid, samples__ready, estimates__valid); endmodule
module tb;
  reg clk = 0; reg [4:0] words [0:49]; reg [7:0] cycle = 0;
  wire [4:0] word = words[cycle / 3];
  core adc(clk, word, cycle % 3 > 0, cycle % 3 != 1, cycle[0]);
  always #5 clk = !clk;
  always @(posedge clk) cycle <= cycle + 1;
  initial begin $readmemh("words.hex", words); $dumpfile(`NAME); $dumpvars; #1500 $finish; end
endmodule
"""


@pytest.mark.parametrize("kind", ["vcd", "fst"])
def test_what_icarus_dumps_of_a_stream(icarus, tmp_path, monkeypatch, kind):
    (tmp_path / "words.hex").write_text("".join(f"{word:x}\n" for word in WORDS))
    (tmp_path / "tb.v").write_text(BENCH)
    subprocess.run([icarus, '-DNAME="a.dump"', "tb.v"], cwd=tmp_path, check=True)
    subprocess.run(["./a.out", f"-{kind}"], cwd=tmp_path, check=True, capture_output=True)
    assert read_capture(tmp_path / "a.dump", 5).tolist() == WORDS
    assert read_capture(tmp_path / "a.dump", 5, clock="none", valid="none", fs=1e8 / 3).tolist()[:49] == WORDS[:49]
    if kind == "fst":
        (tmp_path / "cut.fst").write_bytes((tmp_path / "a.dump").read_bytes()[:400])
        with refused("not a whole FST file"):
            read_capture(tmp_path / "cut.fst", 5)
        monkeypatch.setitem(sys.modules, "pywellen", None)
        with refused("pip install pywellen"):
            read_capture(tmp_path / "a.dump", 5)
