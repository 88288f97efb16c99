"""The estimated size of cores against Yosys' count, for each family of FPGAs.

    python benchmarks/estimates.py [--keep DIR] [PART ...]

With DIR, the cores stay there, and a later run synthesises only those whose Verilog has changed.
Exits with 1 if an estimate of LUTs or of flip-flops is more than 20% off, or synthesis takes more block RAMs than
`--max-rams` allows.
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path

import cbgen
from cbgen.flows.synth_result import stored_results

PARTS = ("ecp5-85k", "ice40-hx8k", "xc7a35t", "gw1nr-9")
CORES = [
    (5, 32, {}),
    (5, 32, {"arch": "fir"}),
    (5, 32, {"decimate": 16}),
    (5, 32, {"decimate": 23}),
    (5, 32, {"decimate": 16, "samples_per_clock": 4}),
    (5, 32, {"decimate": 16, "clocks_per_sample": 64}),
    (3, 16, {"arch": "batch"}),
    (3, 16, {"decimate": 8, "loadable": True}),
    (3, 16, {"decimate": 7, "max_rams": 2}),
    (4, 24, {"decimate": 12, "faithful": True, "output_bits": 12}),
    (2, 8, {}),
    (2, 16, {"arch": "hybrid", "decimate": 8, "clocks_per_sample": 4, "max_rams": 0}),
]


def main(parts: list[str], keep: Path | None) -> int:
    warnings.simplefilter("ignore", cbgen.CbgenWarning)
    print("| part | n | OSR | options | LUTs | estimate | ratio | FFs | estimate | ratio | block RAMs | estimate |")
    print("|---" * 12 + "|")
    failed = False
    for part in parts or PARTS:
        for index, (n, osr, options) in enumerate(CORES):
            core = cbgen.design_core(cbgen.chain(n, osr), part=part, **options)
            with tempfile.TemporaryDirectory() as scratch:
                folder = Path(keep or scratch, f"{part}_{index}")
                core.write(folder)
                earlier, guess = stored_results(folder), core.resources
                used = earlier[0] if earlier else cbgen.synthesise(folder, part, route=False)
            row = [part, n, osr, options]
            for measured, estimated in ((used.luts, guess.luts), (used.ffs, guess.ffs)):
                row += [measured, estimated, f"{estimated / measured:.2f}"]
                failed |= abs(estimated / measured - 1) > 0.2
            print("|", " | ".join(map(str, [*row, used.rams, guess.rams])), "|", flush=True)
            failed |= used.rams > options.get("max_rams", used.rams)
    return int(failed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--keep", type=Path)
    sys.exit(main(**vars(parser.parse_args())))
