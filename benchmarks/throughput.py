"""Speed and peak memory of `simulate`, `estimate` and the bit-true model, each as a whole process.

The last column is the CPU time that the checks of the capture add.

python benchmarks/throughput.py [--samples 20000000] [--long 200000000]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time

SYSTEM = "--n 5 --osr 32"
SIGNAL = "--tone 0.004 --amplitude 0.9"


# The command with the checks of a capture, and the ideal converter's noise, taken out.
UNCHECKED = """
import sys
from cbgen.checks import capture_check as checks, ideal_noise as ideal
checks.check_capture = lambda system, words, name: checks.CheckedCapture(system, checks.as_wired(words, 5), name)
ideal.ideal_noise = lambda *_: [ideal.IdealNoise(None, "", False)]
from cbgen.cli.main import main
sys.exit(main(sys.argv[1:]))
"""


def run(command: str, folder: str, program: tuple[str, str] = ("-m", "cbgen")) -> tuple[float, float, float]:
    """Wall-clock seconds, CPU seconds and peak megabytes of one cbgen command."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *program, *command.split()], cwd=folder, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"failed: cbgen {command}")
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.perf_counter() - start, usage.ru_utime + usage.ru_stime, peak_bytes / 1e6


def steps(samples: int) -> dict[str, str]:
    return {
        "simulate": f"simulate {SYSTEM} {SIGNAL} --samples {samples} -o capture.bin",
        "estimate, D = 16": f"estimate capture.bin {SYSTEM} --decimate 16 -o estimate.npy",
        "estimate, D = 1": f"estimate capture.bin {SYSTEM} -o estimate.npy",
        "estimate, D = 32, post-filter": f"estimate capture.bin {SYSTEM} --decimate 32 --post-filter -o estimate.npy",
        "bit-true, default core": "estimate capture.bin --core core -o estimate.npy",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=20_000_000)
    parser.add_argument(
        "--long", type=int, default=200_000_000, help="a second run, for memory (needs 2 GB of disk; 0 skips it)"
    )
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for command in (f"{SYSTEM} -o core", *steps(20_000).values()):  # compiles and caches the loops
            run(command, folder)
        print(f"{'step':<30} {'samples':>12} {'wall s':>7} {'CPU s':>7} {'Msamples/s':>11} {'peak MB':>8} checks")
        for samples in filter(None, (args.samples, args.long)):
            for name, command in steps(samples).items():
                wall, cpu, peak = run(command, folder)
                checks = f"{cpu / run(command, folder, ('-c', UNCHECKED))[1] - 1:+.0%}" if name != "simulate" else ""
                print(
                    f"{name:<30} {samples:>12,} {wall:>7.2f} {cpu:>7.2f} {samples / wall / 1e6:>11.1f} {peak:>8.0f}",
                    checks,
                    flush=True,
                )


if __name__ == "__main__":
    main()
