"""Size, speed and generation time of the cores for the paper's example, placed and routed on an ECP5.

    python benchmarks/cores.py [TEXT]

With TEXT, only the rows whose flags contain it. Exits with 1 if a core misses one of its goals.
"""

import statistics
import subprocess
import sys
import tempfile
import time

import cbgen

ANY = float("inf")
# The most LUTs, FFs, block RAMs, DSPs and seconds to generate, and the least MHz.
GOALS = {
    "--arch hybrid": (6000, 8000, 4, 20, 5, 180),
    "--arch fir": (2300, 6000, 2, 0, 10, 250),
    "--arch batch": None,
    "--decimate 16": (1500, 2500, 2, 8, 10, 160),
    "--decimate 32 --post-filter": None,
    "--decimate 16 --clocks-per-sample 64": (600, 800, 6, 2, 10, 120),
    "--decimate 16 --loadable": (3500, ANY, ANY, ANY, ANY, 120),
    "--arch hybrid --decimate 16": None,
    "--arch batch --decimate 16": None,
    "--arch batch --lookahead 720": None,
}


def generate(flags: str, folder: str) -> float:
    """The seconds that the whole process takes."""
    command = [sys.executable, "-m", "cbgen", "--n", "5", "--osr", "32", *flags.split(), "-o", folder]
    begin = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - begin


def main(text: str = "") -> int:
    print("| flags | LUTs | estimate | FFs | block RAMs | DSPs | MHz | latency | SNR loss | error bound | generate |")
    print("|---" * 11 + "|")
    missed = []
    for flags, goals in GOALS.items():
        if text not in flags:
            continue
        with tempfile.TemporaryDirectory() as folder:
            seconds = statistics.median(generate(flags, folder) for _ in range(3))
            core, used = cbgen.load_core(folder), cbgen.synthesise(folder, "ecp5-85k")
        cells = [f"`{flags}`", f"{used.luts:,}", f"{core.resources.luts:,}", f"{used.ffs:,}", used.rams, used.dsps]
        cells += [f"{used.mhz:.0f}", f"{core.delay} + {core.latency_clocks}", f"{core.accuracy.loss:.2f} dB"]
        print("|", " | ".join(map(str, [*cells, core.error_bound, f"{seconds:.1f} s"])), "|", flush=True)
        figures = (used.luts, used.ffs, used.rams, used.dsps, seconds)
        if goals and (any(figure > most for figure, most in zip(figures, goals, strict=False)) or used.mhz < goals[-1]):
            missed.append(flags)
    for flags in missed:
        print(f"{flags} misses its goals {GOALS[flags]}")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
