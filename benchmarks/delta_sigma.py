"""The core for examples/crfb5.toml beside a plain sinc filter behind the same ports, on an ECP5.

    python benchmarks/delta_sigma.py

Exits with 1 if the core misses one of its goals.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import cbgen
from cbgen.fixedpoint.blocks.cic import Cic
from cbgen.planner.builder import Builder

DECIMATION, SINC_ORDER = 16, 6
MOST_CELLS, LEAST_MHZ = 950, 250


def sinc(core: cbgen.Core) -> cbgen.Core:
    """Hogenauer's decimator, with all its bits, in place of the core's blocks."""
    builder, growth = Builder(DECIMATION - 1), (DECIMATION**SINC_ORDER - 1).bit_length()
    bit = builder.taps(np.array([1 - DECIMATION]), np.array([[2]]), 1)
    builder.add(
        Cic(DECIMATION, (0,) * SINC_ORDER, growth + 2), (bit,), builder.nodes[bit].frac_bits + growth, DECIMATION
    )
    builder.finish(growth)
    plan = replace(core.plan, delay=builder.delay, nodes=tuple(builder.nodes), outputs=(len(builder.nodes) - 1,))
    return replace(core, plan=plan)


def measured(core: cbgen.Core, place: float, band: tuple[float, float]) -> cbgen.Metrics:
    """Of a sine of amplitude 0.5 at this part of the converter's band."""
    words = cbgen.simulate(core.system, 1 << 20, cbgen.Sine(place * core.system.band[1], 0.5)).words
    return cbgen.measure(core.run(words)[:, 0] * 2.0**-core.output_frac_bits, 1 / DECIMATION, band)


def main() -> int:
    system = cbgen.load_system(Path(__file__).parents[1] / "examples" / "crfb5.toml")
    own = cbgen.design_core(system, decimate=DECIMATION)
    print("| filter | LUTs | FFs | MHz | SNR in the band | SNR of all the output | gain at the band's edge |")
    print("|---" * 7 + "|")
    for name, core in ((f"sinc, order {SINC_ORDER}", sinc(own)), ("cbgen", own)):
        with tempfile.TemporaryDirectory() as folder:
            core.write(folder)
            used = cbgen.synthesise(folder, "ecp5-85k")
        inside, whole = (measured(core, 0.2913, band).snr for band in (system.band, (0, 0.5 / DECIMATION)))
        edge = 20 * np.log10(measured(core, 0.9987, (0, 0.5 / DECIMATION)).amplitude / 0.5)
        size = f"{used.luts} | {used.ffs:,} | {used.mhz:.0f}"
        print(f"| {name} | {size} | {inside:.1f} dB | {whole:.1f} dB | {edge:.2f} dB |")
    return int(used.cells > MOST_CELLS or used.mhz < LEAST_MHZ)


if __name__ == "__main__":
    sys.exit(main())
