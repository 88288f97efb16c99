"""Size, speed and generation time of the cores for the paper's example, placed and routed on an ECP5.

    python benchmarks/cores.py [--keep DIR] [TEXT]

With TEXT, only the rows whose flags contain it. With DIR, the cores stay there, a later run routes only those whose
Verilog has changed, and generating is not timed. Exits with 1 if a core misses one of its goals.
"""

import argparse
import math
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import cbgen
from cbgen.flows.synth_result import stored_results

PAPER = "--n 5 --osr 32"


class Goals(NamedTuple):
    """The most of each, and the least MHz."""

    cells: float = math.inf
    rams: float = math.inf
    dsps: float = 0
    seconds: float = 10
    mhz: float = 0
    converter: str = PAPER
    part: str = "ecp5-85k"


CORES = {
    "--arch hybrid": Goals(3200, rams=1, seconds=5, mhz=250),
    "--arch fir": Goals(3200, rams=1, mhz=250),
    "--arch batch": Goals(5852),
    "--faithful --output-bits 16": Goals(7182, rams=4, seconds=15, mhz=200),
    "--decimate 16": Goals(1050, rams=0, mhz=280),
    "--decimate 16 --output-bits 16 --flat": Goals(2078),
    "--decimate 23": Goals(2451, rams=0),
    "--decimate 32 --post-filter": Goals(2007),
    "--decimate 16 --samples-per-clock 4": Goals(2814, rams=2, mhz=250),
    "--decimate 16 --samples-per-clock 8": Goals(4413, rams=2, mhz=250),
    "--decimate 16 --samples-per-clock 16": Goals(7000, rams=0, seconds=20, mhz=260),
    "--decimate 16 --clocks-per-sample 64": Goals(412, rams=6, mhz=120),
    "--feedback --decimate 16 --trimmable": Goals(2300, rams=1, mhz=220),
    "--decimate 16 --loadable": Goals(4644, mhz=120),
    "--fs 920e6 --clock 240 --decimate 12": Goals(
        mhz=240, converter="--topology leapfrog --n 3 --osr 23", part="ecp5-25k"
    ),
}


def generate(flags: str, folder: str) -> float:
    """The seconds that the whole process takes."""
    begin = time.perf_counter()
    subprocess.run([sys.executable, "-m", "cbgen", *flags.split(), "-o", folder], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - begin


def measured(flags: str, goals: Goals, keep: Path | None) -> tuple[cbgen.Core, cbgen.SynthResult, float]:
    """The core, its routed result, and the seconds that generating it takes, which are 0 if it is kept."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = str(keep / flags.replace("--", "").replace(" ", "_")) if keep else scratch
        times = [generate(f"{goals.converter} {flags}", folder) for _ in range(1 if keep else 3)]
        routed = [result for result in stored_results(folder) if result.part == goals.part and result.mhz]
        used = routed[0] if routed else cbgen.synthesise(folder, goals.part)
        return cbgen.load_core(folder), used, 0 if keep else statistics.median(times)


def main(text: str, keep: Path | None) -> int:
    columns = "flags, cells, estimate, LUTs, FFs, block RAMs, DSPs, MHz, latency, SNR loss, error bound, generate"
    print(f"| {columns.replace(', ', ' | ')} |\n" + "|---" * 12 + "|")
    missed = []
    for flags, goals in CORES.items():
        if text not in flags:
            continue
        core, used, seconds = measured(flags, goals, keep)
        sizes = [f"{count:,}" for count in (used.cells, core.resources.cells, used.luts, used.ffs)]
        row = [f"`{flags}`", *sizes, used.rams, used.dsps, f"{used.mhz:.0f}", f"{core.delay} + {core.latency_clocks}"]
        row += [f"{core.accuracy.loss:.2f} dB", core.error_bound, f"{seconds:.1f} s" if seconds else ""]
        print("|", " | ".join(map(str, row)), "|", flush=True)
        figures = (used.cells, used.rams, used.dsps, seconds)
        if any(figure > most for figure, most in zip(figures, goals, strict=False)) or used.mhz < goals.mhz:
            missed.append(flags)
    for flags in missed:
        print(f"{flags} misses its {CORES[flags]}")
    return int(bool(missed))


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("text", nargs="?", default="")
    parser.add_argument("--keep", type=Path)
    sys.exit(main(**vars(parser.parse_args())))
