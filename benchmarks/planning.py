"""The processor time and the memory that `cbgen` takes for designs that are hard to plan, and for their neighbours.

    python benchmarks/planning.py

Each design runs in a process of its own, from its start to its written files. Exits with 1 if one exceeds its limits.
Needs Linux or macOS.
"""

import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
# The flags of each design, and the most seconds and megabytes that it may take.
DESIGNS = [
    ("--n 5 --osr 32 --decimate 16", 15, 600),
    ("--topology leapfrog --n 7 --osr 16 --decimate 8", 15, 600),
    ("--topology leapfrog --n 8 --osr 16 --decimate 8", 15, 600),
    ("--system examples/bandpass.toml --decimate 20 --flat --clock 100 --part ecp5-25k", 15, 600),
    ("--n 8 --bits 4 --osr 16 --decimate 8", 15, 600),
    ("--n 8 --bits 4 --osr 16", 15, 600),
    ("--topology leapfrog --n 12 --osr 16 --decimate 8", 60, math.inf),
]


def measure(flags: str) -> tuple[float, float]:
    """The seconds of processor time and the peak megabytes of one run of `cbgen` with these flags."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "cbgen", *flags.split(), "-o", folder]
        process = subprocess.Popen(command, cwd=ROOT, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1 << (20 if sys.platform == "darwin" else 10))


def main() -> int:
    measure("--n 3 --osr 16 --decimate 8")  # the first run also compiles the inner loops
    print("| design | seconds | MB |\n|---|---|---|")
    failed = False
    for flags, most_seconds, most_megabytes in DESIGNS:
        seconds, megabytes = measure(flags)
        print(f"| `{flags}` | {seconds:.0f} | {megabytes:.0f} |", flush=True)
        failed |= seconds > most_seconds or megabytes > most_megabytes
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
