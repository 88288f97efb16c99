"""What a target's policy changes in the Verilog. Simulating the RTL cannot tell, as both forms give the same words."""

import functools
import re
from dataclasses import replace

import designs
import pytest

from cbgen.fixedpoint.blocks import Cic, Taps
from cbgen.fixedpoint.chip import CHIP
from cbgen.fixedpoint.fabric import ECP5
from cbgen.fixedpoint.graph import Node, Plan
from cbgen.fixedpoint.rate import Rate
from cbgen.gateware.stage import stage_of
from cbgen.gateware.switch_guard import SwitchGuard
from cbgen.verilog.modules import convert


@functools.cache
def verilog(design, kind, on_chip, slower=1):
    """The module of the design's last block of this kind, with `slower` times the clocks for each sample."""
    plan = designs.example(design).plan
    plan = replace(plan, rate=replace(plan.rate, clocks_per_sample=plan.rate.clocks_per_sample * slower))
    plan = replace(plan, fabric=CHIP) if on_chip else plan
    index = max(index for index, node in enumerate(plan.nodes) if node.block.name == kind)
    return convert(stage_of(plan, index), "block", initial_values=not on_chip)


def registers(text, pattern):
    found = set(re.findall(rf"(?m)^  reg (?:signed )?(?:\[\d+:0\] )?({pattern});", text))
    assert found
    return found


def reset_registers(text):
    return set(re.findall(r"(\w+) <=", re.search(r"(?s)if \(rst\) (begin.*?\n    end|[^;]*;)", text)[0]))


def has_enable(text, register):
    """Whether the register's first assignment stands in an `if`."""
    line = re.search(rf"(?m)^ .*\b{register} <=", text)[0]
    return line != f"    {register} <="


@pytest.mark.parametrize(
    "design, kind, pattern",
    [
        ("direct hybrid", "sections", r"state\d+"),
        ("batch, serial sections", "sections", r"(?:run_in|main)_state\d+"),
        ("batch, serial sections", "sections", r"(?:run_in|main)_state\d+_product"),
        ("scan in LUTs", "scanned_taps", "accumulator"),
    ],
)
def test_only_a_chip_resets_the_registers_that_hold_and_add_to_themselves(design, kind, pattern):
    chip, fpga = verilog(design, kind, True), verilog(design, kind, False)
    assert registers(chip, pattern) <= reset_registers(chip)
    assert not registers(fpga, pattern) & reset_registers(fpga)


def test_on_a_chip_backward_sections_wait_for_their_memories():
    text = verilog("batch, serial sections", "sections", True)
    [length] = {
        node.block.run_in
        for node in designs.example("batch, serial sections").plan.nodes
        if getattr(node.block, "backward", False)
    }
    for blocks, prefix in ((1, "run_in"), (3, "main")):
        assert re.search(rf"filled{blocks}_countdown <= \d+'s?d{blocks * length - 1};", text)
        assert re.search(rf"if \(filled{blocks}\) (begin\s+//.*\s+)?{prefix}_state0 <=", text)


def test_a_counter_has_an_enable_only_on_an_fpga():
    assert [has_enable(verilog("scan in LUTs", "scanned_taps", chip), "slot") for chip in (False, True)] == [
        True,
        False,
    ]


@pytest.mark.parametrize(
    "design, kind, register",
    [
        ("cascade without symmetry", "serial_fir", "result"),
        ("cascade without symmetry", "serial_fir", "phase0_newest"),
        ("staggered cascade", "staggered_decimator", "result_low"),
        ("staggered cascade", "staggered_decimator", "result_high"),
        ("staggered cascade", "staggered_decimator", "combed"),
        ("staggered cascade", "staggered_decimator", "word"),
    ],
)
def test_only_a_chip_gates_the_clock_of_a_register_that_rests(design, kind, register):
    assert [has_enable(verilog(design, kind, chip, 4), register) for chip in (False, True)] == [False, True]


def test_a_register_that_moves_in_most_clocks_gets_no_gate():
    assert not has_enable(verilog("cascade without symmetry", "serial_fir", True), "phase0_newest")


def test_only_a_chip_gates_the_clocks_of_a_decimating_sum_and_of_whole_combs():
    def gated(fabric):
        taps = Node(Taps((0,), ((3, 5),)), (), 0, 0, 0, 2, 8, 0)
        plan = Plan(2, Rate(), 0, (1,), (taps, Node(Cic(4, (0,), 7), (0,), 0, 0, 8, 8, 32, 0)), fabric=fabric)
        texts = [convert(stage_of(plan, index), "block") for index in (0, 1)]
        return ["if (due)" in texts[0], has_enable(texts[1], "comb1")]

    assert (gated(ECP5), gated(CHIP)) == ([False, False], [True, True])


def test_only_a_chip_resets_the_number_of_the_set_in_use():
    resets = ["bank" in reset_registers(verilog("loadable mix", "scanned_taps", chip)) for chip in (False, True)]
    guards = ["current" in reset_registers(convert(SwitchGuard(3, fabric), "guard")) for fabric in (ECP5, CHIP)]
    assert resets == guards == [False, True]


def test_vivado_finds_a_roms_style_on_the_register_that_reads_it():
    assert re.search(r'rom_style = "block" \*\)\n  reg [^;]* weights;', verilog("scan in steps", "scanned_taps", False))
