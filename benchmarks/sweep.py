"""Generate and verify chains and leapfrogs at OSRs from 8 to 64, and the reference systems, with every kind of option.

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
LEAPFROGS = [(2, 8), (2, 47), (3, 13), (3, 23), (4, 16), (4, 32), (5, 11), (5, 24), (6, 16), (6, 32), (8, 12)]
PRIMES = (3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61)


def requests(system: cbgen.System, turn: int) -> list[dict]:
    """The default core, and four others that change from one converter to the next; all of them for a `turn` of -1."""
    osr = int(system.osr + 1e-6)
    structures = [
        {"arch": "fir"},
        {"decimate": osr // 2},
        {"arch": "batch"},
        {"decimate": osr, "post_filter": True},
        {"arch": "hybrid", "decimate": 3},
        {"decimate": 5, "clocks_per_sample": 12},
        {"arch": "batch", "decimate": 7},
    ]
    # The cycles differ in length, so that they meet in many combinations.
    samples, bits = 2 + turn % (min(osr, 16) - 1), 10 + turn % 11
    primes = [it for it in PRIMES if it <= osr]
    beats = {"samples_per_clock": samples, "decimate": samples * max(osr // 2 // samples, 1)}
    nyquist_beats = {"samples_per_clock": samples, "decimate": osr // samples * samples, "post_filter": True}
    paces = [
        beats,
        nyquist_beats,
        beats | {"flat": True},
        beats | {"output_bits": bits},
        beats | {"faithful": True, "output_bits": bits},
        beats | {"arch": "hybrid"},
        beats | {"arch": "batch"},
        beats | {"flat": True, "faithful": True, "output_bits": bits},
        beats | {"arch": "fir", "max_rams": 0},
    ]
    words = [
        {"decimate": primes[-1]},
        {"faithful": True, "output_bits": bits, "decimate": osr // 2},
        {"flat": True, "decimate": primes[turn % len(primes)]},
        {"output_bits": bits, "flat": True, "decimate": osr // 2},
        {"faithful": True, "output_bits": bits},
    ]
    if turn < 0:
        return [{}, *structures, *paces, *words]
    picks = [(structures, 2 * turn), (structures, 2 * turn + 1), (paces, turn), (words, turn)]
    return [{}, *(choices[at % len(choices)] for choices, at in picks)]


def check(label: str, system: cbgen.System, options: dict, capture=None) -> bool:
    """Print the verdict on one core. A refusal is a failure too."""
    try:
        core = cbgen.design_core(system, **options)
    except cbgen.CbgenError as error:
        print(label, options, "refused:", error, flush=True)
        return False
    with tempfile.TemporaryDirectory() as folder:
        core.write(folder)
        problems = cbgen.verify(folder, capture=capture).problems
    problems += contract.breaches(core)
    print(label, options, f"{core.resources.luts} LUTs:", "; ".join(problems) or "passed", flush=True)
    return not problems


def main(system_file: str | None = None, capture_file: str | None = None) -> int:
    if system_file and capture_file:
        system = cbgen.load_system(system_file)
        converters = [(Path(system_file).name, system, cbgen.read_capture(capture_file, system.controls))]
    else:
        converters = [(f"n={n} OSR={osr}", cbgen.chain(n, osr), None) for n in range(1, 9) for osr in OSRS]
        converters += [(f"leapfrog n={n} OSR={osr}", cbgen.leapfrog(n, osr), None) for n, osr in LEAPFROGS]
        converters += [(name, references.system(name), references.controls(name)) for name in references.NAMES]
    results = []
    for turn, (label, system, capture) in enumerate(converters):
        for options in requests(system, turn if capture is None else -1):
            results.append(check(label, system, options, capture))
    print(f"{sum(results)} passed, {len(results) - sum(results)} failed")
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
