"""The core's streams, driven by cocotbext-axi's source and sink as a check that is independent of our own harness."""

import os
from typing import Any

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles
from cocotbext.axi import AxiStreamBus, AxiStreamSink, AxiStreamSource

from cbgen.base.arrays import beats
from cbgen.core import load_core


@cocotb.test(timeout_time=100, timeout_unit="ms")
@cocotb.parametrize(pauses=[0.0, 0.6])
async def outputs_equal_the_model(dut: Any, pauses: float) -> None:
    core, random = load_core(os.environ["CBGEN_CORE"]), np.random.default_rng(0)
    words = random.integers(0, 1 << core.controls, core.first_sample + core.delay + 200 * core.decimation, np.uint32)
    dut.rst.value = 1
    Clock(dut.clk, 10, "ns").start(start_high=False)
    await ClockCycles(dut.clk, 1)
    dut.rst.value = 0
    # Without tlast, each beat is a frame of its own; a "byte" of the sink is one lane.
    source = AxiStreamSource(AxiStreamBus.from_prefix(dut, "s_axis"), dut.clk, byte_lanes=1)
    sink = AxiStreamSink(AxiStreamBus.from_prefix(dut, "m_axis"), dut.clk, byte_lanes=core.channels)
    for end in (source, sink):
        end.log.setLevel("WARNING")
        end.set_pause_generator(iter(lambda: bool(random.random() < pauses), None))

    await source.send(beats(words, core.samples_per_clock, core.sample_width))
    for expected in core.run(words).tolist():
        assert list((await sink.recv()).tdata) == [lane % (1 << core.output_width) for lane in expected]
    await source.wait()
    await ClockCycles(dut.clk, 2 * core.latency_clocks + 20)
    assert sink.empty()
