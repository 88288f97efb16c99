"""Time and peak memory of reading long captures, each in a process of its own. Needs 700 MB of disk.

python benchmarks/reading.py [--rows 10000000]
"""

import argparse
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import cbgen

FS = 1e6
BLOCK = 100_000
READER = """
import re, sys, time, zlib
start, cpu = time.perf_counter(), time.process_time()
import cbgen
words = cbgen.read_capture(sys.argv[1], 5, fs=1e6)
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1e3
print(time.perf_counter() - start, time.process_time() - cpu, peak, zlib.crc32(words[:50_000]))
"""
Lines = Callable[[int], Iterator[str]]


def forms(words: list[int]) -> dict[str, tuple[str, Lines]]:
    """Each form's header, and its lines for the rows from a multiple of `BLOCK` on."""
    cells = [",".join(f"{word:05b}"[::-1]) for word in words]
    noise = iter(np.random.default_rng(0).normal(0, 0.01, 5 * BLOCK).tolist())
    volts = [",".join(f"{1.8 * int(bit) + next(noise):.5f}" for bit in row[::2]) for row in cells]
    moves = [k for k in range(BLOCK) if k == 0 or words[k] != words[k - 1]]
    names = "s1,s2,s3,s4,s5"
    return {
        "no time": (names, lambda at: iter(cells)),
        "time, a row a tick": (f"time,{names}", lambda at: (f"{(at + k) / FS:.9f},{it}" for k, it in enumerate(cells))),
        "time, only changes": (f"time,{names}", lambda at: (f"{(at + k) / FS:.9f},{cells[k]}" for k in moves)),
        "time and clock, 4 rows a tick": (
            f"time,clk,{names}",
            lambda at: (f"{k / 4 / FS:.9f},{k >> 1 & 1},{cells[k // 4 % BLOCK]}" for k in range(at, at + BLOCK)),
        ),
        "time and voltages": (f"time,{names}", lambda at: (f"{(at + k) / FS:.8e},{it}" for k, it in enumerate(volts))),
        "ILA export": (
            "Sample in Buffer,Sample in Window,TRIGGER,s[4:0]\nRadix - UNSIGNED,UNSIGNED,UNSIGNED,HEX",
            lambda at: (f"{k},{k},0,{word:02x}" for k, word in enumerate(words, at)),
        ),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    rows = parser.parse_args().rows
    words = cbgen.simulate(cbgen.chain(5, 32, fs=FS), BLOCK, [cbgen.Sine(4e3, 0.8)]).words
    print(f"{'form':<30} {'MB':>5} {'wall s':>7} {'CPU s':>7} {'peak MB':>8}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "capture.csv")
        for name, (head, lines) in forms(words.tolist()).items():
            with path.open("w") as file:
                file.write(head + "\n")
                file.writelines("\n".join(lines(at)) + "\n" for at in range(0, rows, BLOCK))
            wall, cpu, peak, check = map(float, subprocess.check_output([sys.executable, "-c", READER, path]).split())
            if check != zlib.crc32(words[:50_000]):
                sys.exit(f"{name}: the words are wrong")
            print(f"{name:<30} {path.stat().st_size / 1e6:>5.0f} {wall:>7.1f} {cpu:>7.1f} {peak:>8.0f}", flush=True)


if __name__ == "__main__":
    main()
