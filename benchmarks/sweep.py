"""Generate and verify orders 1 to 8 at OSRs from 8 to 64, and the reference systems, in every architecture.

    python benchmarks/sweep.py [SYSTEM_FILE CAPTURE]

With a system file and a capture of it, that converter alone. Each core is simulated under Verilator, and its accuracy
is measured on tones that the planner did not use. Exits with 1 if any fails.
"""

import sys
import tempfile
from pathlib import Path

import cbgen

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import contract
import references

OSRS = (8, 13, 24, 32, 47, 64)


def requests(system: cbgen.System, turn: int) -> list[dict]:
    """The default core, and two others that change from one converter to the next."""
    osr = int(system.osr + 1e-6)
    others = [
        {"arch": "fir"},
        {"decimate": osr // 2},
        {"arch": "batch"},
        {"decimate": osr, "post_filter": True},
        {"arch": "hybrid", "decimate": 3},
        {"decimate": 5, "clocks_per_sample": 12},
        {"arch": "batch", "decimate": 7},
    ]
    return [{}, *(others if turn < 0 else (others[(2 * turn + step) % len(others)] for step in (0, 1)))]


def main(system_file: str | None = None, capture_file: str | None = None) -> int:
    if system_file and capture_file:
        system = cbgen.load_system(system_file)
        converters = [(Path(system_file).name, system, cbgen.read_capture(capture_file, system.controls))]
    else:
        converters = [(f"n={n} OSR={osr}", cbgen.chain(n, osr), None) for n in range(1, 9) for osr in OSRS]
        converters += [(name, references.system(name), references.controls(name)) for name in references.NAMES]
    results = []
    for turn, (label, system, capture) in enumerate(converters):
        for options in requests(system, turn if capture is None else -1):
            core = cbgen.design_core(system, **options)
            with tempfile.TemporaryDirectory() as folder:
                core.write(folder)
                problems = cbgen.verify(folder, capture=capture).problems
            problems += contract.breaches(core)
            results.append(not problems)
            print(label, options, f"{core.resources.luts} LUTs:", "; ".join(problems) or "passed", flush=True)
    print(f"{sum(results)} passed, {len(results) - sum(results)} failed")
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
