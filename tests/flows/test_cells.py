"""Cores in standard cells."""

import gzip
import json
import re
import shutil
import subprocess
from functools import partial

import numpy as np
import pytest

import cbgen
from cbgen.cli.main import main
from cbgen.cli.spelling import for_shell
from cbgen.flows import cells
from cbgen.flows.liberty import read_library
from cbgen.flows.simulators import compile_design
from cbgen.flows.sources import core_rtl
from cbgen.flows.synth import library_for
from cbgen.flows.synth_result import stored_results
from cbgen.flows.yowasp import run_yowasp

SMALL = {"n": 1, "osr": 4, "decimate": 2, "part": "asic"}


@pytest.fixture
def folder(small_core, tmp_path):
    return shutil.copytree(small_core(**SMALL), tmp_path / "a core")


@pytest.mark.thorough
def test_the_figures_are_those_of_the_plain_commands(folder, osu018, opensta, capsys):
    assert main(["synth", str(folder), "--part", "asic", "--liberty", str(osu018), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    shutil.copy(osu018, folder / "cells.lib")
    (folder / "load.sdc").write_text("set_driving_cell BUFX2\nset_load 0.02\n")
    script = """read_verilog cb_filter.v; synth -flatten -top cb_filter; dfflibmap -liberty cells.lib
        abc -liberty cells.lib -constr load.sdc -script +strash;dch;map;topo;buffer,-p,-N,10;upsize;dnsize
        opt_clean -purge; tee -o plain.txt stat -liberty cells.lib"""
    run_yowasp("yosys", ["-p", script.replace("\n", ";")], folder)
    plain = (folder / "plain.txt").read_text()
    assert result["area"] == float(re.search(r"Chip area .*: (\S+)", plain)[1])
    assert result["ffs"] == int(re.search(r"(\d+) +\S+ +DFFPOSX1", plain)[1])
    assert result["gates"] == round(result["area"] / 24)
    assert cbgen.load_core(folder).resources.gates == pytest.approx(result["gates"], 0.2)
    assert result["mhz"] > 100 and result["passed"]

    assert [it.gates for it in stored_results(folder)] == [result["gates"]]
    verified = cbgen.verify(folder, netlist=True)
    assert (verified.problems, verified.sim, verified.library) == ([], "icarus", "osu018_stdcells")


def test_another_library_in_an_odd_place(folder, osu018, opensta, tmp_path):
    """Other names, a tenth of the area, and delays in units of 100 ps."""
    text = re.sub(r"cell \((\w+)\)", lambda it: f'cell ("my_{it[1][::-1]}")', osu018.read_text())
    text = re.sub(r"area : (\d+)", lambda it: f"area : {int(it[1]) / 10}", text).replace('"1ns"', '"100ps"')
    other = tmp_path / "my cells; $HOME [é] {'\".lib.gz"
    other.write_bytes(gzip.compress(text.encode()))
    result = cbgen.synthesise(folder, "asic", liberty=other, clock_mhz=1000)
    assert result.nand == "my_1X2DNAN" and result.gates == round(result.area / 2.4)
    assert cbgen.load_core(folder).resources.gates == pytest.approx(result.gates, 0.2)
    assert 1000 < result.mhz < 6000 and result.clock_met


def in_parts(osu018, folder):
    """The OSU cells with the traits of real libraries: in ps, and in files for buffers, flip-flops, XORs and the rest.

    A tiny inverter belongs to a power domain, and a flip-flop with an enable is smaller than one with a multiplexer.
    """
    head, *texts = re.split(r"(?=cell \()", osu018.read_text().rstrip()[:-1].replace('"1ns"', '"1ps"'))
    in_ps = partial(re.sub, r"\d+\.\d+", lambda number: f"{1000 * float(number[0]):.3f}")
    cells = {re.match(r"cell \((\w+)", text)[1]: text for text in texts}
    cells = {
        name: re.sub(r"(?s)(?:values|index_2) *\(.*?\)", lambda table: in_ps(table[0]), text)
        for name, text in cells.items()
    }
    cells["INV_DOMAIN"] = re.sub(
        "area : 16", "area : 1", cells["INVX1"].replace("INVX1", "sky130_fd_sc_hd__lpflow_inv")
    )
    enabled = (
        cells["DFFPOSX1"].replace("DFFPOSX1", "EDFF").replace('next_state : "D"', 'next_state : "(D&DE) | (IQ&!DE)"')
    )
    enabled = re.sub(r"ff \(\w+, *\w+\)", "pin (DE) { direction : input; capacitance : 0.01; }\n ff (IQ, IQN)", enabled)
    cells["DFF_ENABLE"] = re.sub(r'function : "\w+"', 'function : "IQ"', enabled)
    kinds = {"buffers": "INV|BUF|CLKBUF", "flip-flops": "DFF|LATCH", "xors": "XN?OR", "rest": ""}
    for kind, pattern in kinds.items():
        own = "".join(cells.pop(name) for name in list(cells) if re.match(pattern, name))
        (folder / f"{kind}.lib").write_text(f"{head.replace('osu018_stdcells', kind)}{own}}}")
    return [folder / f"{kind}.lib" for kind in kinds]


def test_a_library_in_ps_and_in_several_files_with_cells_to_avoid(folder, osu018, opensta, tmp_path, capsys):
    paths = in_parts(osu018, tmp_path)
    flags = [word for path in paths for word in ("--liberty", str(path))]
    assert (
        main(["synth", str(folder), "--part", "asic", *flags, "--dont-use", "AOI*", "--dont-use", "NOR3X1", "--json"])
        == 0
    )
    result = json.loads(capsys.readouterr().out)
    assert (result["liberty_files"], result["dont_use"]) == (list(map(str, paths)), ["AOI*", "NOR3X1"])
    used = set(re.findall(r"(?m)^  (\w+) \S+ +\($", (folder / "synth" / "asic.v").read_text()))
    assert {"INVX1", "DFFPOSX1", "XOR2X1", "NAND2X1"} <= used
    assert not [name for name in used if re.search("AOI|NOR3|lpflow|EDFF", name)]
    assert 100 < result["mhz"] < 600
    last = library_for(folder, None)
    assert ([file.path for file in last.files], last.dont_use) == (paths, ("AOI*", "NOR3X1"))

    script = (
        "".join(f"read_liberty {{{path}}}\n" for path in paths) + "read_verilog synth/asic.v; link_design cb_filter\n"
    )
    (folder / "check.tcl").write_text(f"{script}read_sdc cb_filter.sdc; report_worst_slack\n")
    run = subprocess.run(
        [opensta, "-no_init", "-no_splash", "-exit", "check.tcl"],
        cwd=folder,
        capture_output=True,
        text=True,
        check=True,
    )
    slack_ps = float(re.fullmatch(r"worst slack (?:max )?(\S+)\s*", run.stdout)[1])
    # The clock has 10 ns, of which the ports take up to half.
    assert 4999 < slack_ps + 1e6 / result["mhz"] < 10_002


@pytest.mark.thorough
def test_a_netlist_from_several_files_is_simulated(folder, osu018, icarus, tmp_path):
    assert cbgen.verify(folder, netlist=True, liberty=in_parts(osu018, tmp_path), dont_use="AOI*").problems == []


def test_opensta_reads_the_constraints_and_the_front_end_meets_them(small_core, osu018, opensta, tmp_path):
    folder = shutil.copytree(small_core(**SMALL, fs=5e7, pins=True), tmp_path / "core")
    result = cbgen.synthesise(folder, "asic", liberty=osu018, pins=True, clock_mhz=1500)
    assert not result.passed and "lower the clock" in result.advice
    shutil.copy(osu018, folder / "cells.lib")
    script = "read_liberty cells.lib; read_verilog synth/asic-pins.v; link_design cb_filter_pins\n"
    (folder / "check.tcl").write_text(f"{script}read_sdc cb_filter_pins.sdc; check_setup; report_worst_slack\n")
    command = [opensta, "-no_init", "-no_splash", "-exit", "check.tcl"]
    run = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    # One flip-flop of the reset's synchroniser takes a constant.
    assert re.fullmatch(r"(Warning: There is 1 unconstrained endpoint.\n)?worst slack (max )?\d\.\d+\s*", run.stdout)


@pytest.mark.thorough
def test_the_bus_of_a_trimmable_netlist_works_from_x(osu018, icarus, tmp_path):
    system = cbgen.chain(1, 8)
    core = cbgen.design_core(system, decimate=4, trimmable=True, part="asic")
    core.write(tmp_path / "core")
    unit = core.with_coefficients(cbgen.with_mismatch(system, 0.04, seed=1))
    (tmp_path / "image.hex").write_text("".join(f"{word:08x}\n" for word in unit.image()))
    np.save(tmp_path / "words.npy", words := np.random.default_rng(0).integers(0, 2, 1200))
    (tmp_path / "sim").mkdir()
    netlist = cells.cell_level(core_rtl(tmp_path / "core"), read_library(osu018), tmp_path)
    env = {"CBGEN_CORE": str(tmp_path / "core"), "CBGEN_JOB": str(tmp_path)}
    run = compile_design(netlist, tmp_path / "sim", sim="icarus").run("cbgen.sim_tb.loading_bench", env=env)
    assert (run.problem, run.tests) == (None, 3), run.log[-3000:]
    outputs, before, after = np.load(tmp_path / "outputs.npy"), core.run(words), unit.run(words)
    assert (outputs[:20] == before[:20]).all() and (outputs[-20:] == after[-20:]).all() and (before != after).any()


def test_a_missing_reset_fails_in_plain_gates(folder, icarus):
    verilog = folder / "cb_filter.v"
    verilog.write_text(re.sub(r"oldest <= \d+'d0;", "", verilog.read_text()))
    assert "X" in " ".join(cbgen.verify(folder, netlist=True).problems)


def test_a_core_that_is_too_slow_for_its_converter_gets_a_warning(tmp_path, osu018, monkeypatch):
    monkeypatch.setattr("cbgen.flows.synth.has_opensta", lambda: True)
    monkeypatch.setattr("cbgen.flows.synth.fastest_mhz", lambda *_: (49.0, ""))
    cbgen.design_core(cbgen.chain(1, 4, fs=50e6), decimate=2, part="asic").write(tmp_path)
    with pytest.warns(cbgen.CbgenWarning, match="49 MHz is below the 50 MHz"):
        cbgen.synthesise(tmp_path, "asic", liberty=osu018)


def test_a_clock_that_cannot_be_checked_gets_a_warning(folder, osu018, monkeypatch):
    monkeypatch.setattr("cbgen.flows.synth.has_opensta", lambda: False)
    with pytest.warns(cbgen.CbgenWarning, match="not checked: OpenSTA"):
        assert cbgen.synthesise(folder, "asic", liberty=osu018, clock_mhz=100).mhz is None
    with pytest.warns(cbgen.CbgenWarning, match="not checked: route=False") as caught:
        cbgen.synthesise(folder, "asic", liberty=osu018, clock_mhz=100, route=False)
    assert for_shell(caught[0].message).endswith("--synth-only gives no speed")
    assert "Mapped to osu018_stdcells, no layout" in cbgen.make_report(folder).to_html()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("synth CHIP --part asic", "--liberty FILE"),
        ("synth CHIP --part asic --liberty none.lib", "cannot read none.lib"),
        ("synth CHIP --part asic --liberty none.lib --seed 2", "places nothing"),
        ("synth CHIP --part ecp5-85k --liberty none.lib", "is an FPGA"),
        ("synth CHIP --part ecp5-85k --dont-use a", "is an FPGA.*drop --dont-use"),
        ("verify CHIP --netlist --dont-use a", "needs a library"),
        ("synth FPGA --part asic --liberty none.lib", "initial values.*--part asic"),
        ("verify FPGA --netlist --liberty none.lib", "initial values.*--part asic"),
        ("verify CHIP --liberty none.lib", "add --netlist"),
    ],
)
def test_options_that_do_not_go_together(arguments, message, small_core, capsys):
    folders = {"CHIP": small_core(**SMALL), "FPGA": small_core()}
    assert main([str(folders.get(word, word)) for word in arguments.split()]) == 2
    assert re.search(message, capsys.readouterr().err)
