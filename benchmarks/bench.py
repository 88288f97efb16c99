"""The time of `cbgen sweep` for 30 captures of 65,536 samples, and its dynamic range against the one on paper.

    python benchmarks/bench.py

Exits with 1 if it takes over 10 s of processor time, or misses the dynamic range by over 1 dB.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import cbgen

FS, NOISE = 2e6, 2e-7  # Hz, and V/√Hz at each stage's input


def main() -> int:
    system = cbgen.chain(5, 32, fs=FS)
    with tempfile.TemporaryDirectory() as folder:
        paths = [str(Path(folder) / f"{index}.bin") for index in range(30)]
        for seed, (path, level) in enumerate(zip(paths, np.linspace(-85, 2, len(paths)), strict=True)):
            cbgen.simulate(system, 65_536, cbgen.Sine(5123, 10 ** (level / 20)), noise=NOISE, seed=seed).words.tofile(
                path
            )
        command = [sys.executable, "-m", "cbgen", "sweep", *paths, "--n", "5", "--osr", "32", "--fs", str(FS), "--json"]
        found = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
    seconds, on_paper = sum(os.times()[2:4]), 10 * np.log10(0.5 / (NOISE**2 * system.band[1]))
    print(f"{seconds:.1f} s; dynamic range {found['dynamic_range']:.1f} dB, on paper {on_paper:.1f} dB")
    return int(seconds > 10 or abs(found["dynamic_range"] - on_paper) > 1)


if __name__ == "__main__":
    sys.exit(main())
