"""Loading register images through cocotbext-axi's AXI-Lite master while samples flow.

$CBGEN_JOB is a folder with words.npy and one or more image*.hex. Each image is loaded after another equal part of the
words has been sent. The bench leaves the lanes that came out in outputs.npy.
"""

import os
from pathlib import Path
from typing import Any

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, RisingEdge
from cocotbext.axi import AxiLiteBus, AxiLiteMaster, AxiResp

from cbgen.core import load_core
from cbgen.fixedpoint.image import CONTROL_OFFSET, ID_OFFSET, STATUS_OFFSET, image_layout

_SWITCH = (1).to_bytes(4, "little")


async def _start(dut: Any) -> AxiLiteMaster:
    dut.rst.value, dut.s_axis_tvalid.value, dut.m_axis_tready.value = 1, 0, 1
    Clock(dut.clk, 10, "ns").start(start_high=False)
    master = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axil"), dut.clk)
    for side in (master.write_if, master.read_if):
        side.log.setLevel("WARNING")
    await ClockCycles(dut.clk, 2)
    dut.rst.value = 0
    return master


@cocotb.test(timeout_time=100, timeout_unit="ms")
async def load_while_samples_flow(dut: Any) -> None:
    core, job = load_core(os.environ["CBGEN_CORE"]), Path(os.environ["CBGEN_JOB"])
    words, images = np.load(job / "words.npy").tolist(), sorted(job.glob("image*.hex"))
    master = await _start(dut)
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
            pass
        assert status >> 1 == index % 2
    await flowing
    half = 1 << core.output_width - 1
    lanes = [[word >> lane * core.output_width for lane in range(core.channels)] for word in outputs]
    np.save(job / "outputs.npy", np.array([[(lane + half) % (2 * half) - half for lane in row] for row in lanes]))


@cocotb.test(timeout_time=1, timeout_unit="ms")
async def bad_writes_are_refused_and_a_reset_keeps_the_set(dut: Any) -> None:
    core = load_core(os.environ["CBGEN_CORE"])
    master = await _start(dut)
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
    assert await master.read_dword(STATUS_OFFSET) == (1 - in_use) << 1
