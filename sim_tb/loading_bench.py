"""Loading register images through cocotbext-axi's AXI-Lite master while samples flow.

$CBGEN_JOB is a folder with words.npy and one or more image*.hex. Each image is loaded after another equal part of the
words has been sent. The bench leaves the lanes that came out in outputs.npy.
"""

import os
from collections import Counter
from itertools import product
from pathlib import Path
from typing import Any

import cocotb
import numpy as np
from cbgen.sim_tb.bus import started
from cocotb.triggers import ClockCycles, RisingEdge
from cocotbext.axi import AxiResp

from cbgen.base.arrays import beats
from cbgen.core import load_core
from cbgen.fixedpoint.image import CONTROL_OFFSET, ID_OFFSET, STATUS_OFFSET, image_layout

_SWITCH = (1).to_bytes(4, "little")


@cocotb.test(timeout_time=100, timeout_unit="ms")
async def load_while_samples_flow(dut: Any) -> None:
    core, job = load_core(os.environ["CBGEN_CORE"]), Path(os.environ["CBGEN_JOB"])
    words = beats(np.load(job / "words.npy"), core.samples_per_clock, core.sample_width)
    images = sorted(job.glob("image*.hex"))
    master = await started(dut)
    outputs: list[int] = []
    sent = 0

    async def flow() -> None:
        nonlocal sent
        idle = 0
        while idle <= core.latency_clocks:
            dut.s_axis_tvalid.value, dut.s_axis_tdata.value = sent < len(words), words[sent % len(words)]
            await RisingEdge(dut.clk)
            idle += sent == len(words)
            sent += sent < len(words) and bool(dut.s_axis_tready.value)
            if dut.m_axis_tvalid.value:
                outputs.append(int(dut.m_axis_tdata.value))

    flowing = cocotb.start_soon(flow())
    for index, path in enumerate(images, 1):
        while sent < index * len(words) // (len(images) + 2):
            await ClockCycles(dut.clk, 64)
        image = np.array([int(word, 16) for word in path.read_text().split()], "<u4")
        assert (await master.write(core.image_offset, image.tobytes())).resp == AxiResp.OKAY
        assert (await master.write(CONTROL_OFFSET, _SWITCH)).resp == AxiResp.OKAY
        while (status := await master.read_dword(STATUS_OFFSET)) & 1:
            assert not flowing.done(), "the words ran out before the switch; give more"
        assert status >> 1 == index % 2
    await flowing
    half = 1 << core.output_width - 1
    lanes = [[word >> lane * core.output_width for lane in range(core.channels)] for word in outputs]
    np.save(job / "outputs.npy", np.array([[(lane + half) % (2 * half) - half for lane in row] for row in lanes]))


@cocotb.test(timeout_time=1, timeout_unit="ms")
async def bad_writes_are_refused_and_a_reset_settles_the_set(dut: Any) -> None:
    """Bad transfers get SLVERR. A reset completes a pending switch on an FPGA, and restores the first set on a chip."""
    core = load_core(os.environ["CBGEN_CORE"])
    master = await started(dut)
    assert await master.read_dword(ID_OFFSET) == image_layout(core.plan).design_id
    in_use = await master.read_dword(STATUS_OFFSET) >> 1
    assert (await master.write(core.image_offset, b"\0")).resp == AxiResp.SLVERR
    assert (await master.write(STATUS_OFFSET, _SWITCH)).resp == AxiResp.SLVERR
    assert (await master.read(core.image_offset, 4)).resp == AxiResp.SLVERR
    assert (await master.write(CONTROL_OFFSET, _SWITCH)).resp == AxiResp.OKAY
    await ClockCycles(dut.clk, 50)
    assert await master.read_dword(STATUS_OFFSET) == in_use << 1 | 1  # no output has ended: no samples flow
    assert (await master.write(core.image_offset, _SWITCH)).resp == AxiResp.SLVERR
    dut.rst.value = 1
    await ClockCycles(dut.clk, 1)
    dut.rst.value = 0
    await ClockCycles(dut.clk, 50)
    assert await master.read_dword(STATUS_OFFSET) == (0 if core.on_chip else 1 - in_use) << 1


@cocotb.test(timeout_time=1, timeout_unit="ms")
async def a_transfer_is_answered_once_whenever_a_reset_comes(dut: Any) -> None:
    """The master is not reset. The reset comes before, at and after each handshake, and over stalled responses.

    A chip's reset clears those, so there the master is always ready.
    """
    core = load_core(os.environ["CBGEN_CORE"])
    design_id = image_layout(core.plan).design_id
    master = await started(dut)
    responses = (master.write_if.b_channel, master.read_if.r_channel)
    in_use = await master.read_dword(STATUS_OFFSET) >> 1
    handshakes: Counter[str] = Counter()

    async def watch() -> None:
        while True:
            await RisingEdge(dut.clk)
            for channel in ("aw", "w", "b", "ar", "r"):
                ready = bool(dut[f"s_axil_{channel}ready"].value)
                handshakes[channel] += ready and bool(dut[f"s_axil_{channel}valid"].value)
                assert not (ready and dut.rst.value) or channel in ("b", "r")

    async def reset(clocks: int) -> None:
        dut.rst.value = 1
        await ClockCycles(dut.clk, clocks)
        dut.rst.value = 0

    cocotb.start_soon(watch())
    for wait, length, stalled in product(range(6), (1, 4), (False,) if core.on_chip else (False, True)):
        handshakes.clear()
        for channel in responses:
            channel.pause = stalled
        write = cocotb.start_soon(master.write(CONTROL_OFFSET, _SWITCH))
        read = cocotb.start_soon(master.read_dword(ID_OFFSET))
        await ClockCycles(dut.clk, wait)
        await reset(length)
        await ClockCycles(dut.clk, 2)
        for channel in responses:
            channel.pause = False
        assert (await write).resp == AxiResp.OKAY and await read == design_id
        await reset(1)  # completes the switch
        await ClockCycles(dut.clk, 50)
        assert list(handshakes.values()) == [1] * 5
        in_use = 0 if core.on_chip else 1 - in_use
        assert await master.read_dword(STATUS_OFFSET) == in_use << 1
        await RisingEdge(dut.clk)
