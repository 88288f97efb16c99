"""Cores for a chip: their gates and clock in a library of standard cells, against the estimate.

    python benchmarks/chips.py [--liberty FILE]... [--netlist] [PATTERN]

Exits with 1 if an estimate is more than 20% off, a core misses the clock that it was pipelined for, or a core takes
more gates than its target. With --netlist, each netlist must also equal the model from an all-X start.
"""

import argparse
import contextlib
import io
import sys
import tempfile
from pathlib import Path

import cbgen
from cbgen.cli.main import main as command

EXAMPLES = Path(__file__).parents[1] / "examples"
OSU018 = Path("/usr/share/qflow/tech/osu018/osu018_stdcells.lib")
PAPER = "--n 5 --osr 32"
MOST_GATES = {f"{PAPER} --decimate 16": 11_500, f"{PAPER} --decimate 16 --trimmable": 24_000}
CORES = [
    f"{PAPER} --decimate 16",
    f"{PAPER} --decimate 16 --clock 160",
    f"{PAPER} --decimate 16 --samples-per-clock 4",
    f"{PAPER} --decimate 16 --clocks-per-sample 8",
    f"{PAPER} --decimate 16 --trimmable",
    f"{PAPER} --decimate 16 --snr 80",
    f"{PAPER} --decimate 16 --flat --output-bits 16",
    f"{PAPER} --decimate 19",
    PAPER,
    "--n 1 --osr 64 --decimate 32",
    "--n 2 --osr 8 --decimate 4",
    "--n 2 --osr 128 --decimate 64",
    "--n 3 --osr 16 --decimate 8",
    "--n 3 --osr 16 --decimate 8 --trimmable --clocks-per-sample 4",
    "--n 3 --osr 32 --decimate 16 --samples-per-clock 8 --clock 250",
    "--n 3 --osr 32 --decimate 16 --samples-per-clock 4 --clock 250",
    "--n 3 --osr 23 --topology leapfrog --fs 920M --clock 240 --decimate 12",
    "--n 3 --osr 8 --arch batch",
    "--n 3 --osr 16 --arch hybrid --decimate 4",
    "--n 4 --osr 24 --arch fir",
    "--n 4 --osr 16 --topology leapfrog --decimate 8",
    "--n 6 --osr 12 --topology leapfrog --decimate 6",
    "--n 7 --osr 24 --decimate 12",
    "--system bandpass.toml --arch auto --decimate 2",
    "--system multibit.toml --decimate 8",
    "--system two_inputs.toml --decimate 8",
    "--system crfb5.toml --decimate 16",
    "--system mash22.toml --decimate 16",
]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pattern", nargs="?", default="", help="only the cores whose flags hold this")
    parser.add_argument("--liberty", type=Path, action="append", help="other cells than OSU's, which have no targets")
    parser.add_argument("--netlist", action="store_true", help="also verify each netlist")
    args = parser.parse_args()
    liberty, failed = [path.absolute() for path in args.liberty or [OSU018]], False
    print("| flags | gates | estimate | ratio | flip-flops | MHz | pipelined for |" + " netlist |" * args.netlist)
    print("|---" * (7 + args.netlist) + "|")
    for flags in (flags for flags in CORES if args.pattern in flags):
        with tempfile.TemporaryDirectory() as folder:
            with contextlib.chdir(EXAMPLES), contextlib.redirect_stdout(io.StringIO()):
                assert command([*flags.split(), "--part", "asic", "-o", folder]) == 0
            core, used = cbgen.load_core(folder), cbgen.synthesise(folder, "asic", liberty=liberty)
            verdicts = [cbgen.verify(folder, sim="icarus", netlist=True).passed] if args.netlist else []
        guess, planned = core.resources.gates, core.plan.fabric.mhz
        cells = [f"`{flags}`", f"{used.gates:,}", f"{guess:,}", f"{guess / used.gates:.2f}", f"{used.ffs:,}"]
        cells += [f"{used.mhz:.0f}", f"{planned:.0f}", *("equal" if equal else "DIFFERS" for equal in verdicts)]
        print("|", " | ".join(cells), "|", flush=True)
        failed |= abs(guess / used.gates - 1) > 0.2 or used.mhz < planned or not all(verdicts)
        failed |= not args.liberty and used.gates > MOST_GATES.get(flags, used.gates)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
