"""How the cells of each architecture grow with the order and the OSR, and how near the cost model comes.

    python benchmarks/growth.py

Synthesises without placing. Exits with 1 if an estimate is more than 20% off.
"""

import sys
import tempfile

import cbgen

CONVERTERS = [(n, 32) for n in range(2, 9)] + [(5, osr) for osr in (16, 64, 128)]


def main() -> int:
    print("| n | OSR | SNR | hybrid | fir | batch | `--decimate` OSR/2 |\n" + "|---" * 7 + "|")
    ratios = []
    for n, osr in CONVERTERS:
        cells = []
        for options in ({"arch": "hybrid"}, {"arch": "fir"}, {"arch": "batch"}, {"decimate": osr // 2}):
            core = cbgen.design_core(cbgen.chain(n, osr), **options)
            with tempfile.TemporaryDirectory() as folder:
                core.write(folder)
                used = cbgen.synthesise(folder, "ecp5-85k", route=False)
            ratios.append(core.resources.cells / used.cells)
            cells.append(f"{used.cells:,}" + (f" ({used.rams})" if used.rams else ""))
        print(f"| {n} | {osr} | {core.accuracy.reference_snr:.0f} dB | {' | '.join(cells)} |", flush=True)
    print(f"estimated over synthesised cells: {min(ratios):.2f} to {max(ratios):.2f}")
    return int(min(ratios) < 0.8 or max(ratios) > 1.2)


if __name__ == "__main__":
    sys.exit(main())
