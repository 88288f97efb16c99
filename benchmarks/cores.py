"""Size, speed and generation time of the cores for the paper's example, placed and routed on an ECP5.

    python benchmarks/cores.py [TEXT]

With TEXT, only the rows whose flags contain it. Exits with 1 if a core misses one of its goals.
"""

import math
import statistics
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

import cbgen

PAPER = "--n 5 --osr 32"


class Goals(NamedTuple):
    """The most of each, and the least MHz."""

    luts: float = math.inf
    ffs: float = math.inf
    rams: float = math.inf
    dsps: float = 0
    seconds: float = 10
    mhz: float = 0
    converter: str = PAPER
    part: str = "ecp5-85k"


CORES = {
    "--arch hybrid": Goals(2400, rams=1, seconds=5, mhz=230),
    "--arch fir": Goals(2000, rams=1, mhz=290),
    "--arch batch": Goals(),
    "--faithful --output-bits 16": Goals(6500, rams=4, seconds=15, mhz=200),
    "--decimate 16": Goals(900, 1800, rams=0, mhz=290),
    "--decimate 16 --output-bits 16 --flat": Goals(),
    "--decimate 23": Goals(1300, rams=0),
    "--decimate 32 --post-filter": Goals(),
    "--decimate 16 --samples-per-clock 4": Goals(3500, rams=2, mhz=250),
    "--decimate 16 --samples-per-clock 8": Goals(7000, rams=2, mhz=250),
    "--decimate 16 --clocks-per-sample 64": Goals(600, 800, rams=6, mhz=120),
    "--feedback --decimate 16 --trimmable": Goals(2000, rams=1, mhz=220),
    "--decimate 16 --loadable": Goals(3500, mhz=120),
    "--fs 920e6 --clock 240 --decimate 12": Goals(
        mhz=240, converter="--topology leapfrog --n 3 --osr 23", part="ecp5-25k"
    ),
}


def generate(flags: str, folder: str) -> float:
    """The seconds that the whole process takes."""
    begin = time.perf_counter()
    subprocess.run([sys.executable, "-m", "cbgen", *flags.split(), "-o", folder], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - begin


def main(text: str = "") -> int:
    print("| flags | LUTs | estimate | FFs | block RAMs | DSPs | MHz | latency | SNR loss | error bound | generate |")
    print("|---" * 11 + "|")
    missed = []
    for flags, goals in CORES.items():
        if text not in flags:
            continue
        with tempfile.TemporaryDirectory() as folder:
            seconds = statistics.median(generate(f"{goals.converter} {flags}", folder) for _ in range(3))
            core, used = cbgen.load_core(folder), cbgen.synthesise(folder, goals.part)
        cells = [f"`{flags}`", f"{used.luts:,}", f"{core.resources.luts:,}", f"{used.ffs:,}", used.rams, used.dsps]
        cells += [f"{used.mhz:.0f}", f"{core.delay} + {core.latency_clocks}", f"{core.accuracy.loss:.2f} dB"]
        print("|", " | ".join(map(str, [*cells, core.error_bound, f"{seconds:.1f} s"])), "|", flush=True)
        figures = (used.luts, used.ffs, used.rams, used.dsps, seconds)
        if any(figure > most for figure, most in zip(figures, goals, strict=False)) or used.mhz < goals.mhz:
            missed.append(flags)
    for flags in missed:
        print(f"{flags} misses its {CORES[flags]}")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
