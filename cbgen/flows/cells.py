"""Mapping a core to standard cells with Yosys, and timing the netlist with OpenSTA."""

import json
import re
import shutil
from dataclasses import dataclass
from pathlib import Path

from cbgen.base.errors import CbgenError
from cbgen.base.messages import Option
from cbgen.flows.liberty import LibertyFile, Library
from cbgen.flows.process import run_tool
from cbgen.flows.sources import Rtl
from cbgen.flows.yosys import run_yosys

_NETLIST, _MODELS = "gates.netlist.v", "cells.models.v"
_WRITE = f"splitnets; opt_clean -purge; write_verilog -noattr -simple-lhs {_NETLIST}"
_REMEDY = "check that the Liberty file is whole and has timing tables, or generate the core again"
_TRIAL_NS = 10.0  # any period will do, since the slack against it gives the shortest one


@dataclass(frozen=True)
class Mapped:
    """A netlist of standard cells. `area` is in the library's unit, and `gates` is that area in two-input NANDs."""

    netlist: Rtl
    area: float
    gates: int
    ffs: int
    log: str


def map_to_cells(design: Rtl, library: Library, folder: Path, progress: bool = False) -> Mapped:
    """Map the design to the cells of `library`, and leave the netlist and the library in `folder`."""
    files = _named_files(library)
    for name, file in files.items():
        (folder / name).write_bytes(file.text.encode())
    (folder / "load.sdc").write_bytes(f"set_driving_cell {library.driver}\nset_load 0.02\n".encode())
    all_cells = " ".join(f"-liberty {name}" for name in files)
    # ABC merges the files into the first, and drops a first one that has only inverters and buffers.
    richest_first = sorted(files, key=lambda name: -files[name].functions)
    gates = " ".join(f"-liberty {name}" for name in richest_first if files[name].functions)
    # ABC buffers only the logic that it sees, so an enable must be a multiplexer and not an input of a flip-flop.
    enables = "dffunmap; " if library.has_enables else ""
    script = (
        f"synth -flatten -top {design.top}; {enables}dfflibmap {all_cells}; "
        f"abc {gates} -constr load.sdc -script +strash;dch;map;topo;buffer,-p,-N,10;upsize;dnsize; "
        f"opt_clean -purge; tee -q -o cells.json stat -json; {_WRITE}"
    )
    log = run_yosys(design, script, folder, progress, _REMEDY).log
    counts = json.loads((folder / "cells.json").read_text("utf-8"))["design"]["num_cells_by_type"]
    counts.pop("$scopeinfo", None)
    if unknown := sorted(counts.keys() - library.areas.keys()):
        raise CbgenError(f"{library.place} has no cell with an area for {unknown[0]}; name a complete library")
    netlist = folder / _NETLIST
    # OpenSTA does not read `signed`, which means nothing to a netlist.
    netlist.write_text(re.sub(r"(?m)^(\s*(?:wire|input|output)) signed ", r"\1 ", netlist.read_text("utf-8")), "utf-8")
    area = round(sum(library.areas[cell] * count for cell, count in counts.items()), 6)
    ffs = sum(count for cell, count in counts.items() if cell in library.flip_flops)
    return Mapped(Rtl(design.top, (netlist,)), area, round(area / library.areas[library.nand]), ffs, log)


def cell_level(design: Rtl, library: Library | None, folder: Path, progress: bool = False) -> Rtl:
    """The design as a netlist that a simulator can run.

    It consists of the cells of `library`, with models made from their functions, or else of plain gates and flip-flops.
    """
    if library is None:
        script = f"synth -flatten -top {design.top}; dfflegalize -cell $_DFF_P_ x; abc -g cmos3; {_WRITE}"
        run_yosys(design, script, folder, progress)
        return Rtl(design.top, (folder / _NETLIST,))
    netlist = map_to_cells(design, library, folder, progress).netlist
    names = " ".join(_named_files(library))
    script = (
        f"read_liberty -ignore_miss_func -ignore_miss_dir -ignore_miss_data_latch -ignore_buses {names}; "
        f"hierarchy -check -top {design.top}; delete {design.top}; opt_clean -purge; write_verilog -noattr {_MODELS}"
    )
    run_yosys(netlist, script, folder, progress, _REMEDY)
    return Rtl(design.top, (*netlist.sources, folder / _MODELS))


def _named_files(library: Library) -> dict[str, LibertyFile]:
    """The library's files by the names under which the tools see them, whatever their own paths hold."""
    return {f"cells{number}.lib": file for number, file in enumerate(library.files, 1)}


def has_opensta() -> bool:
    return shutil.which("sta") is not None


def fastest_mhz(netlist: Rtl, library: Library, folder: Path, progress: bool = False) -> tuple[float, str]:
    """The highest frequency of `clk`, and OpenSTA's log, which shows the longest path.

    It times the netlist that `map_to_cells` left in `folder`, with an ideal clock, no wires, and no delay outside the
    ports.
    """
    script = f"""\
foreach file {{{" ".join(_named_files(library))}}} {{read_liberty $file}}
read_verilog {_NETLIST}
link_design {netlist.top}
set_cmd_units -time ns
create_clock -name clk -period {_TRIAL_NS} [get_ports clk]
foreach port [all_inputs] {{
    if {{![regexp {{^(clk$|adc_)}} [get_full_name $port]]}} {{set_input_delay -clock clk 0 $port}}
}}
set_output_delay -clock clk 0 [all_outputs]
report_checks -digits 4
report_worst_slack -digits 4
"""
    (folder / "timing.tcl").write_text(script, "utf-8")
    command = ["sta", "-no_init", "-no_splash", "-exit", "timing.tcl"]
    sta = run_tool(command, folder / "sta.log", label="sta" if progress else None)
    slack = re.search(r"(?m)^worst slack (?:max )?(-?\d+\.\d+)$", sta.log)
    if not sta.ok or re.search(r"(?m)^Error", sta.log) or not slack or float(slack[1]) >= _TRIAL_NS:
        raise CbgenError(
            f"OpenSTA gave no timing ({sta.complaint}); check the Liberty file, or use ", Option("route", False)
        )
    return round(1000 / (_TRIAL_NS - float(slack[1])), 1), sta.log
