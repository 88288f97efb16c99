"""The bench of the pin front end, with a converter clock that is unrelated to the core's."""

import os
from typing import Any

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, FallingEdge, RisingEdge

from cbgen.base.arrays import Words, beats
from cbgen.core import load_core
from cbgen.gateware.pins import DISCARDED_AFTER_RESET, FIFO_DEPTH

CORE = load_core(os.environ["CBGEN_CORE"])
_CLOCK_PS = 10_000


class Rig:
    """A converter that sends random controls, `slowness` times slower than the core can take them, and a sink."""

    def __init__(self, dut: Any, slowness: float) -> None:
        self.dut = dut
        self.sent: list[Words] = []  # the samples of each clock
        self.received: list[int] = []
        dut.rst.value, dut.m_axis_tready.value, dut.adc_controls.value = 1, 1, 0
        Clock(dut.clk, _CLOCK_PS, "ps", impl="gpi").start(start_high=False)
        period = 2 * round(slowness * _CLOCK_PS * CORE.clocks_per_sample / 2)
        Clock(dut.adc_clk, period, "ps", impl="gpi").start(start_high=False)
        cocotb.start_soon(self._convert())
        cocotb.start_soon(self._receive())

    async def _convert(self) -> None:
        random = np.random.default_rng(0)
        while True:
            await FallingEdge(self.dut.adc_clk)
            samples = random.integers(0, 1 << CORE.controls, CORE.samples_per_clock, np.uint32)
            self.sent.append(samples)
            [self.dut.adc_controls.value] = beats(samples, len(samples), CORE.controls)

    async def _receive(self) -> None:
        while True:
            await RisingEdge(self.dut.clk)
            if self.dut.m_axis_tvalid.value == 1 and self.dut.m_axis_tready.value == 1 and self.dut.rst.value == 0:
                self.received.append(self.dut.m_axis_tdata.value[CORE.output_width - 1 : 0].to_signed())

    async def reset(self) -> None:
        await FallingEdge(self.dut.clk)
        self.dut.rst.value = 1
        await FallingEdge(self.dut.clk)
        self.dut.rst.value, self.dut.m_axis_tready.value = 0, 1
        self.received.clear()

    async def reset_and_check(self) -> None:
        """After a reset the outputs are the model's for an unbroken run of the samples, and the flag is low."""
        await self.reset()
        start = len(self.sent)
        while len(self.received) < 100:
            await RisingEdge(self.dut.adc_clk)
        sent, received = np.array(self.sent, np.uint32), self.received
        starts = range(start, start + DISCARDED_AFTER_RESET + FIFO_DEPTH)
        assert any(CORE.run(sent[first:].ravel())[: len(received), 0].tolist() == received for first in starts)
        assert self.dut.sample_lost.value == 0


@cocotb.test(timeout_time=10, timeout_unit="ms")
@cocotb.parametrize(slowness=[1.0126, 1.618, 13.37])
async def a_loss_is_flagged_until_reset_and_nothing_else_is(dut: Any, slowness: float) -> None:
    rig = Rig(dut, slowness)
    await rig.reset_and_check()
    dut.m_axis_tready.value = 0
    await RisingEdge(dut.sample_lost)  # while the sink still stalls
    await rig.reset_and_check()  # from a full FIFO

    dut.m_axis_tready.value = 0
    await RisingEdge(dut.sample_lost)
    dut.m_axis_tready.value = 1
    await ClockCycles(dut.adc_clk, 100)
    assert dut.sample_lost.value == 1


@cocotb.test(timeout_time=10, timeout_unit="ms")
@cocotb.parametrize(slowness=[0.97, 0.31])
async def a_converter_that_is_too_fast_is_flagged(dut: Any, slowness: float) -> None:
    await Rig(dut, slowness).reset()
    assert dut.sample_lost.value == 0
    await RisingEdge(dut.sample_lost)
