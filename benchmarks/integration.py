"""The decimating core of the paper's example on each part, and the iCEBreaker example's bitstream.

    python benchmarks/integration.py [PART ...]

Exits with 1 if a part does not take the core or the bitstream misses its clock.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

PARTS = ("ecp5-25k", "ice40-up5k", "xc7a35t")
BOARD = Path(__file__).absolute().parents[1] / "examples" / "icebreaker" / "build.py"
CBGEN = (sys.executable, "-m", "cbgen")


def main(parts: list[str]) -> int:
    with tempfile.TemporaryDirectory() as folder:
        print("| part | cells | LUTs | FFs | block RAMs | DSPs | MHz |\n" + "|---" * 7 + "|", flush=True)
        failed = False
        for part in parts:
            generate = [*CBGEN, "--n", "5", "--osr", "32", "--decimate", "16", "--part", part, "-o", "core"]
            subprocess.run(generate, cwd=folder, check=True, stdout=subprocess.DEVNULL)
            run = subprocess.run(
                [*CBGEN, "synth", "core", "--part", part, "--json"], cwd=folder, stdout=subprocess.PIPE
            )
            if run.returncode == 2:
                return 2
            result = json.loads(run.stdout)
            speed = f"{result['mhz']:.1f}" if result["mhz"] else "synthesis only" if result["fits"] else "does not fit"
            sizes = " | ".join(str(result[key]) for key in ("cells", "luts", "ffs", "rams", "dsps"))
            print(f"| {part} | {sizes} | {speed} |", flush=True)
            failed |= not result["passed"]
        failed |= subprocess.run([sys.executable, BOARD], cwd=folder).returncode != 0
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(PARTS)))
