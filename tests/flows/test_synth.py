import json
import re
import shutil

import pytest

from cbgen import CbgenError, load_core
from cbgen.cli.main import main
from cbgen.export.ports import core_ports, front_end_ports
from cbgen.flows.fpgas import PARTS
from cbgen.flows.sources import core_rtl
from cbgen.flows.synth import gate_level, synthesise
from cbgen.flows.synth_result import stored_results
from cbgen.flows.wrapper import with_registered_ports
from cbgen.flows.yosys import run_yosys
from cbgen.flows.yowasp import run_yowasp

# Known contents: one memory, and a register for each bit of the port.
MEMORY = """
module cb_filter(input clk, input write, input [{address}:0] address, input [15:0] data, output reg [15:0] word,
                 input [{port}:0] wide, output reg [{port}:0] held);
  (* no_rw_check *) reg [15:0] store [0:{last}];
  always @(posedge clk) begin
    if (write) store[address] <= data;
    word <= store[address];
    held <= held ^ wide;
  end
endmodule
"""


@pytest.fixture
def folder(small_core, tmp_path):
    return shutil.copytree(small_core(1, 4), tmp_path / "a core")


def replace_by_memory(folder, address_bits, port_bits):
    text = MEMORY.format(address=address_bits - 1, last=(1 << address_bits) - 1, port=port_bits - 1)
    (folder / "cb_filter.v").write_text(text)


def flip_flops(address_bits, port_bits):
    """Those of `held`, and one on each bit of a port."""
    return port_bits + (1 + address_bits + 2 * 16 + 2 * port_bits)


@pytest.mark.thorough
def test_the_default_gives_the_figures_of_the_plain_commands(folder):
    result = synthesise(folder, "ecp5-85k")
    with_registered_ports(core_rtl(folder), core_ports(load_core(folder)), folder)
    script = "read_verilog cb_filter.v cb_filter_registered.v; synth_ecp5 -top cb_filter_registered -json plain"
    run_yowasp("yosys", ["-p", script], folder)
    plain = "--json plain --85k --speed 8 --package CABGA381 --freq 300 --timing-allow-fail --seed 1"
    log = run_yowasp("nextpnr-ecp5", plain.split(), folder).log
    assert result.luts == int(re.search(r"TRELLIS_COMB: +(\d+)", log)[1]) > 0
    assert result.mhz == float(re.findall(r"Max frequency .*: (\S+) MHz", log)[-1])
    assert result.passed and result.clock_met is None and result.unpinned_bits == 0

    assert result.top == "cb_filter"
    stored = folder / "synth" / "ecp5-85k.json"
    stored.write_text(json.dumps({key: it for key, it in result.to_dict().items() if key != "registered_ports"}))
    assert stored_results(folder) == []
    stored.write_text(json.dumps(result.to_dict()))
    assert stored_results(folder) == [result]
    with (folder / "cb_filter.v").open("a") as verilog:
        verilog.write("\n")
    assert stored_results(folder) == []


def test_every_port_has_one_register_on_its_own_clock(small_core, tmp_path):
    directory = small_core(n=1, fs=2e6, decimate=4, clocks_per_sample=16, loadable=True, pins=True)
    ports = front_end_ports(load_core(directory))
    design = with_registered_ports(core_rtl(directory, pins=True), ports, tmp_path)
    run_yosys(design, "blackbox cb_filter_pins; proc; opt_clean; write_json cells", tmp_path)
    module = json.loads((tmp_path / "cells").read_text())["modules"][design.top]
    outer, inner = ({name: it["bits"] for name, it in module["ports"].items()}, module["cells"].pop("core"))
    expected = [
        {"CLK": outer["adc_clk" if name == "adc_controls" else "clk"]}
        | dict(zip("DQ" if direction == "input" else "QD", (outer[name], inner["connections"][name]), strict=True))
        for name, direction, _ in ports
        if not name.endswith("clk")
    ]
    registers = [cell["connections"] for cell in module["cells"].values()]
    assert len(registers) == len(expected) > 20 and all(register in registers for register in expected)


@pytest.mark.thorough
def test_a_family_without_lut_ram_drops_the_hint(folder, tmp_path):
    replace_by_memory(folder, 8, 1)
    verilog = folder / "cb_filter.v"
    verilog.write_text(verilog.read_text().replace("no_rw_check", 'ram_style = "distributed", ramstyle = "MLAB"'))
    assert [synthesise(folder, part, route=False).rams for part in ("ice40-up5k", "ecp5-25k")] == [1, 0]
    assert "SB_RAM40" in gate_level(core_rtl(folder), tmp_path).sources[0].read_text()


@pytest.mark.thorough
def test_a_small_package_and_a_missed_clock(folder, capsys):
    replace_by_memory(folder, 8, 64)
    assert main(["synth", str(folder), "--part", "ice40-up5k", "--clock", "900"]) == 1
    printed = capsys.readouterr().out
    assert "too few pins" in printed and "900 MHz clock is not met: lower the clock" in printed
    [result] = stored_results(folder)
    assert (result.ffs, result.rams, result.clock_met) == (flip_flops(8, 64), 1, False)
    assert result.ffs <= result.luts < result.ffs + 6

    assert synthesise(folder, "ice40-up5k", route=False).mhz is None
    assert stored_results(folder) == [result]


@pytest.mark.parametrize("part", ["ice40-hx8k", "ecp5-25k"])
def test_a_clock_that_is_met_as_json(folder, capsys, part):
    replace_by_memory(folder, 8, 110)
    assert main(["synth", str(folder), "--part", part, "--clock", "20", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["clock_met"] and result["mhz"] > 20 and result["unpinned_bits"] == 110
    assert result["ffs"] == flip_flops(8, 110)


def test_the_clock_that_a_core_was_generated_for_is_checked_unless_another_is_given(small_core, tmp_path, recwarn):
    folder = shutil.copytree(small_core(1, 4, fs=900e6, clock=900), tmp_path / "core")
    replace_by_memory(folder, 8, 1)
    recwarn.clear()
    own, given = (synthesise(folder, "ice40-up5k", clock_mhz=it) for it in (None, 20))
    assert (own.clock_mhz, own.passed, given.clock_mhz, given.passed) == (900, False, 20, True)
    assert synthesise(folder, "ice40-up5k", route=False).passed and not recwarn


@pytest.mark.thorough
def test_xilinx_is_synthesis_only(folder, capsys):
    replace_by_memory(folder, 11, 8)
    assert main(["synth", str(folder), "--part", "xc7a35t"]) == 0
    assert "synthesis only" in capsys.readouterr().out
    [result] = stored_results(folder)
    assert (result.luts, result.ffs, result.rams, result.dsps, result.mhz) == (8, flip_flops(11, 8), 2, 0, None)


def test_a_core_that_does_not_fit_is_exit_1_with_advice(folder, capsys):
    replace_by_memory(folder, 13, 1)
    assert main(["synth", str(folder), "--part", "ice40-up5k"]) == 1
    printed = capsys.readouterr().out
    assert re.search(r"block RAMs +32 of 30  too many", printed)
    assert "does not fit: try --part ecp5-25k" in printed and "--clocks-per-sample" in printed
    assert stored_results(folder) == []


@pytest.mark.parametrize(
    "options, message",
    [
        ({"part": "ecp5-85"}, "did you mean ecp5-85k"),
        ({"clock_mhz": float("nan")}, "in MHz"),
        ({"clock_mhz": 100e6}, "in MHz"),
        ({"seed": -1}, "whole number"),
        ({"pins": True}, "again with pins=True"),
    ],
)
def test_bad_arguments_are_refused(folder, options, message):
    with pytest.raises(CbgenError, match=message):
        synthesise(folder, **({"part": next(iter(PARTS))} | options))


def test_broken_verilog_is_one_line(folder):
    (folder / "cb_filter.v").write_text("module cb_filter(;")
    with pytest.raises(CbgenError, match=r"^Yosys stopped \(cb_filter.v:1: ERROR.*again$"):
        synthesise(folder, "ecp5-45k")
