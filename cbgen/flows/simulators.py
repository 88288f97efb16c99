"""Building a design and running a cocotb module on it, under Verilator or Icarus."""

import os
import shutil
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from xml.etree import ElementTree

from cbgen.base.errors import CbgenError
from cbgen.base.messages import Message, Option
from cbgen.flows import verilator
from cbgen.flows.process import Finished, run_tool, scratch_folder
from cbgen.flows.sources import Rtl, copy_sources, core_rtl
from cbgen.sim_tb.scoreboard import PROGRESS_FILE

SIMULATORS = ("verilator", "icarus")
# Once a bench has written to PROGRESS_FILE, a simulator that leaves it unchanged for this long is stuck.
PATIENCE_SECONDS = 120.0


@dataclass(frozen=True)
class BenchRun:
    """The result of a bench with a number of `tests`.

    `problem` says in one line why the bench did not pass, and `log` is everything that the last tool printed.
    """

    tests: int
    problem: str | None
    log: str

    @property
    def passed(self) -> bool:
        return self.problem is None


def run_bench(
    directory: str | Path,
    bench: str | Path,
    *,
    sim: str | None = None,
    env: Mapping[str, str] | None = None,
    pins: bool = False,
) -> BenchRun:
    """Run the cocotb tests of `bench` (a module's name, or the path of its file) on the core in `directory`.

    The tests' `dut` is the top module, or with `pins` the pin front end. They find the core's folder in $CBGEN_CORE,
    and `env` gives them more variables. `sim` is one of `SIMULATORS`; by default it is the first that can run.
    """
    design = core_rtl(Path(directory), pins=pins)
    with scratch_folder() as folder:
        env = {"CBGEN_CORE": str(Path(directory).absolute()), **(env or {})}
        return compile_design(design, folder, sim=sim).run(bench, env=env)


@dataclass(frozen=True)
class CompiledRtl:
    """A compiled design, ready for benches that work in `folder`."""

    top: str
    folder: Path
    command: list[str]
    build: Finished
    label: str | None

    def run(self, bench: str | Path, *, env: Mapping[str, str] | None = None) -> BenchRun:
        """Run the cocotb tests of `bench`, with `env` added to their environment."""
        if not self.build.ok:
            return BenchRun(0, f"the Verilog does not compile: {self.build.complaint}", self.build.log)
        results, progress = self.folder / "results.xml", self.folder / PROGRESS_FILE
        for stale in (results, progress):
            stale.unlink(missing_ok=True)
        finished = run_tool(
            self.command,
            self.folder / "simulation.log",
            env={**_cocotb_env(self.top, bench, results), **(env or {})},
            label=self.label,
            stage=lambda _: progress.read_text() if progress.exists() else "",
            stuck=_unchanged(progress),
        )
        if finished.status is None:
            return BenchRun(0, "simulated time stands still; look for a combinational loop", finished.log)
        cases = list(ElementTree.parse(results).iter("testcase")) if results.exists() else []
        failed = [case.get("name", "") for case in cases if any(part.tag in ("failure", "error") for part in case)]
        problem = f"failed: {', '.join(failed)}" if failed else None
        if not cases or not finished.ok:
            problem = f"the simulation ended early: {finished.complaint}"
        return BenchRun(len(cases), problem, finished.log)


def choose_simulator(sim: str | None) -> str:
    """Check that the simulator `sim` can run, or without one find the first that can, and return its name."""
    if sim not in (None, *SIMULATORS):
        raise CbgenError(f"unknown simulator {sim!r}; choose from {', '.join(SIMULATORS)}")
    if find_spec("cocotb") is None:
        raise CbgenError("cocotb is not installed; install cbgen with its extra [verify]")
    _libpython()
    obstacles = []
    for name in [sim] if sim else SIMULATORS:
        if (obstacle := _obstacle(name)) is None:
            return name
        obstacles.append(obstacle)
    others = [name for name in SIMULATORS if sim not in (None, name)]
    raise CbgenError(". ".join(obstacles), *(Message("; or use ", Option("sim", name)) for name in others))


def _obstacle(sim: str) -> str | None:
    """Why the simulator cannot run, or None if it can."""
    if sim == "icarus":
        there = shutil.which("iverilog") and shutil.which("vvp")
        return None if there else "Icarus Verilog is not on the PATH; install it (Debian: iverilog)"
    try:
        verilator.find_verilator()
        verilator.find_compiler()
    except CbgenError as error:
        return str(error)
    return None


def compile_design(
    design: Rtl, folder: Path, *, sim: str | None = None, optimise: bool = False, progress: bool = False
) -> CompiledRtl:
    """Compile the design in `folder`. An error in the Verilog is reported when a bench is run.

    `optimise` gives Verilator a slower build and a faster simulation. `progress` shows long steps on standard error.
    """
    sim = choose_simulator(sim)
    from cocotb_tools import config

    files, label = copy_sources(design.sources, folder), sim if progress else None
    if sim == "verilator":
        build = verilator.build(design.top, files, folder, optimise=optimise, label=label)
        # Verilator has no X: what is not initialised starts random instead.
        command = [str(folder / "simulation"), "+verilator+rand+reset+2", "+verilator+seed+1"]
    else:
        (folder / "options.f").write_text("+timescale+1ns/1ps\n")
        options = ["-g2012", "-f", "options.f", "-s", design.top, "-o", "simulation.vvp"]
        build = run_tool(["iverilog", *options, *files], folder / "build.log", env={"TMPDIR": "."}, label=label)
        command = ["vvp", "-n", "-m", config.lib_entry("vpi", "icarus"), "simulation.vvp", "-none"]
    return CompiledRtl(design.top, folder, command, build, label)


def _libpython() -> str:
    import find_libpython

    path = os.environ.get("LIBPYTHON_LOC") or find_libpython.find_libpython()
    if path is None:
        raise CbgenError("cocotb needs Python's shared library and found none; install it (Debian: libpython3-dev)")
    return path


def _cocotb_env(top: str, bench: str | Path, results: Path) -> dict[str, str]:
    """The environment variables that cocotb's own makefiles would set."""
    from cocotb_tools import config

    search = [str(bench.parent), *sys.path] if isinstance(bench, Path) else sys.path
    return {
        "PATH": os.pathsep.join([*os.get_exec_path(), str(config.libs_dir)]),  # where Windows looks for its libraries
        "GPI_USERS": f"{_libpython()};{config.pygpi_entry_point()}",
        "PYGPI_PYTHON_BIN": sys.executable,
        "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in search),
        "TOPLEVEL_LANG": "verilog",
        "COCOTB_TOPLEVEL": top,
        "COCOTB_TEST_MODULES": bench.stem if isinstance(bench, Path) else bench,
        "COCOTB_TEST_FILTER": "",
        "COCOTB_RESULTS_FILE": str(results),
        "COCOTB_RANDOM_SEED": "1",
        "COCOTB_ANSI_OUTPUT": "0",
        "COCOTB_REWRITE_ASSERTION_FILES": "",  # rewriting every import would take longer than most benches
        "COCOTB_TRUST_INERTIAL_WRITES": "0",
    }


def _unchanged(path: Path) -> Callable[[], bool]:
    """A test of whether `path` exists and has not been written for PATIENCE_SECONDS."""
    return lambda: path.exists() and time.time() - path.stat().st_mtime > PATIENCE_SECONDS
