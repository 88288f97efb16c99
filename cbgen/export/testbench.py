"""The plain Verilog test bench of a core, with its vectors."""

from collections.abc import Iterable

import numpy as np

from cbgen.analog.full_scale import full_scale
from cbgen.analog.signals import Sine
from cbgen.analog.simulation import simulate
from cbgen.base.arrays import beats
from cbgen.blueprint import Blueprint
from cbgen.export.ports import bench_instance, patience
from cbgen.export.templates import render
from cbgen.sizing.tones import headline_frequency

# The samples are packed into literals of this size, each of which fits a line.
_BITS_PER_ROW = 384


def full_scale_sine(core: Blueprint, input: int = 0) -> Sine:
    """The sine that the core's SNR was simulated with, or would have been; a modest one if the loop runs away."""
    if core.capture and (amplitude := full_scale(core.system)):
        return Sine(headline_frequency(core.reference) * core.system.fs, amplitude, input=input)
    if core.capture or core.accuracy is None:
        return Sine(sum(core.system.band) / 2, 0.5, input=input)
    return Sine(core.accuracy.tone, core.accuracy.amplitude, input=input)


def testbench(core: Blueprint) -> str:
    """The text of NAME_tb.v, whose vectors are a converted sine and then random bits, with the model's outputs."""
    system = core.system
    half = int(np.clip(8192 // core.decimation, 16, 256)) * core.decimation
    sine = simulate(system, core.first_sample + core.delay + half, full_scale_sine(core)).words
    # The random bits must pass through the look-ahead before they reach every tap.
    noise = np.random.default_rng(0).integers(0, 1 << core.controls, core.delay + half).astype(sine.dtype)
    words = np.concatenate([sine, noise])
    lanes = core.run(words).tolist()
    inputs = beats(words, core.samples_per_clock, core.sample_width)
    per_row = max(_BITS_PER_ROW // core.input_width, 1)
    rows = [inputs[first : first + per_row] for first in range(0, len(inputs), per_row)]
    rows[-1] += [0] * (per_row - len(rows[-1]))
    vectors = [f"    sample_rows[{index}] = {_literal(row, core.input_width)};" for index, row in enumerate(rows)]
    vectors += [f"    expected[{index}] = {_literal(row, core.output_width)};" for index, row in enumerate(lanes)]
    return render(
        "cbgen.rtl_templates",
        "testbench.v.j2",
        core=core,
        instance=bench_instance(core),
        beats=len(inputs),
        outputs=len(lanes),
        per_row=per_row,
        rows=len(rows),
        patience=patience(core),
        vectors="\n".join(vectors),
    )


def _literal(fields: Iterable[int], width: int) -> str:
    """A Verilog literal of the `fields` side by side, each of `width` bits and the first one lowest."""
    digits = "".join(reversed([f"{field % (1 << width):0{width // 4}x}" for field in fields]))
    return f"{4 * len(digits)}'h{digits}"
