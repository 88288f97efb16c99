"""Running a Yosys script on a design's Verilog."""

from pathlib import Path

from cbgen.base.errors import CbgenError
from cbgen.flows.process import Finished
from cbgen.flows.sources import Rtl, copy_sources
from cbgen.flows.yowasp import run_yowasp


def run_yosys(
    design: Rtl,
    script: str,
    folder: Path,
    progress: bool = False,
    remedy: str = "mend the Verilog or generate the core again",
) -> Finished:
    """Read the design into Yosys and run `script` on it, in `folder`. If that fails, the error ends in `remedy`."""
    names, own_log = " ".join(copy_sources(design.sources, folder)), folder / "yosys_own.log"
    yosys = run_yowasp(
        "yosys", ["-l", own_log.name, "-p", f"read_verilog {names}; {script}"], folder, progress=progress
    )
    if own_log.exists():  # once ABC has run, nothing more reaches the standard output
        yosys = Finished(yosys.status, max(own_log.read_text("utf-8", "replace"), yosys.log, key=len))
    if not yosys.ok:
        raise CbgenError(f"Yosys stopped ({yosys.complaint}); {remedy}")
    return yosys
