"""What a design review asks of the Verilog of real cores."""

import ast
import functools
import re

import designs
import numpy as np
import pytest

from cbgen.fixedpoint.blocks.taps import Taps
from cbgen.gateware.pins import PinFrontEnd
from cbgen.verilog.modules import convert

every_block = pytest.mark.parametrize("name", designs.EVERY_BLOCK)


@functools.cache
def verilog_of(name):
    return convert(designs.example(name).component(), "core")


def logic_of(name):
    """The Verilog without its comments, on one line."""
    return " ".join(re.sub(r"//.*", "", verilog_of(name)).split())


def modules_without_comments(text):
    """The modules that have clocked logic and no comment inside. A synchroniser's two lines need none."""
    modules = re.findall(r"(?ms)^module (\w+) (.*?)^endmodule", text)
    assert modules
    return [name for name, body in modules if "always" in body and "//" not in body and not name.endswith("_cdc")]


@every_block
def test_the_listed_weights_are_those_that_the_block_applies(name):
    plan = designs.example(name).plan
    tapping = [index for index, node in enumerate(plan.nodes) if isinstance(node.block, Taps)]
    assert tapping
    for index in tapping:
        block = plan.nodes[index].block
        comment = verilog_of(name).partition(f"module core_{plan.label(index)} ")[0].rpartition("endmodule")[2]
        rows = re.findall(r"weight\[(\d+)\] = (\[.*?\])", comment.replace("//", ""), re.DOTALL)
        # Tables that work at once list a row for each beat, with the earliest sample first.
        samples = block.samples if type(block) is Taps else 1
        listed = np.zeros((block.lags[-1] + samples, plan.controls))
        for lag, row in rows:
            listed[int(lag) * samples :][:samples] = np.reshape(ast.literal_eval(row), (samples, -1))[::-1]
        assert np.array_equal(
            np.trim_zeros(listed, "b", axis=0), np.trim_zeros(np.transpose(block.kernels()), "b", axis=0)
        )


@every_block
def test_each_module_has_comments_in_its_logic(name):
    assert modules_without_comments(verilog_of(name)) == []


def test_the_pin_front_end_has_comments_in_its_logic():
    plan = designs.example("cascade").plan
    assert modules_without_comments(convert(PinFrontEnd(plan.beat_width, plan.fabric), "front")) == []


@every_block
def test_no_delay_line_is_one_wide_register(name):
    lines = re.findall(r"reg (?:\[(\d+):0\] )?\w+_(?:earlier|line);", logic_of(name))
    assert all(int(highest or 0) < 64 for highest in lines)


@every_block
def test_arithmetic_reads_as_arithmetic(name):
    logic = logic_of(name)
    assert not re.search(r"\^[^;]*\^", logic), "an adder of XORs"
    assert not re.search(r"(?<![\w\]])(\w+(?:\[[\d:]+\])*) \^ \1(?![\w\[])", logic), "x ^ x"
    for width, value in re.findall(r"_countdown <= (?:\S+ \? )?(\d+)'d(\d+)", logic):
        assert int(value) < 1 << int(width) - 1, "a negative count without its sign"


def test_the_serial_arithmetic_of_a_cascade():
    text = re.sub(r"//.*", "", convert(designs.chain_core(5, 32, decimate=16).component(), "core"))
    assert re.search(r"reg \[\d+:0\] history_ring \[0:\d+\];", text)
    assert re.search(r"comb1_column = .* - .* - \{\d'd0, comb1_borrow\};", text)
    assert not re.search(r"\^[^;]*\^", text), "an adder of XORs"
    assert not re.search(r"(\{[^{}]*\}) \+ \1", text), "the middle tap is added to itself"
