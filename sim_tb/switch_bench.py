"""Switching the sets of a trimmable core: which outputs come, from which set, and what STATUS says in each clock.

$CBGEN_JOB is a folder with sets.npz: the `words` to play, three `images`, and the `models`' outputs for each of them.
"""

import os
from bisect import bisect_left
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cocotb
import numpy as np
from cbgen.sim_tb.bus import started
from cocotb.triggers import ClockCycles, RisingEdge
from cocotbext.axi import AxiLiteMaster, AxiResp

from cbgen.base.arrays import beats
from cbgen.core import load_core
from cbgen.export.manifest import read_manifest
from cbgen.fixedpoint.image import CONTROL_OFFSET, STATUS_OFFSET
from cbgen.fixedpoint.timing import datapath_latency

CORE = load_core(os.environ["CBGEN_CORE"])
DROPPED = read_manifest(Path(os.environ["CBGEN_CORE"]))["dropped_at_switch"]
SETS = dict(np.load(Path(os.environ["CBGEN_JOB"]) / "sets.npz"))
BEATS = beats(SETS["words"], CORE.samples_per_clock, CORE.sample_width)
_SWITCH = (1).to_bytes(4, "little")


@dataclass
class Run:
    """What the ports have shown since a reset, by the clock of each handshake."""

    bank: int
    images: list[int]  # the one in use after the reset, and after each switch
    beats: list[int] = field(default_factory=list)
    switches: list[int] = field(default_factory=list)
    reads: list[int] = field(default_factory=list)
    statuses: list[int] = field(default_factory=list)
    outputs: list[int] = field(default_factory=list)

    def check(self, cut: bool = False) -> None:
        """Check each output against its set's model, and each STATUS. If `cut`, the last outputs may be missing."""
        last_beats = self.beats[CORE.plan.rate.beats_in(CORE.first_sample + CORE.delay) :]
        step = CORE.plan.rate.beats_in(CORE.decimation)
        # A switch takes the outputs that are not yet in the shell's buffer.
        finished = [clock + datapath_latency(CORE.plan) for clock in last_beats[::step]]
        firsts = [bisect_left(finished, clock) for clock in self.switches]
        spans = zip(self.images, [0, *(first + DROPPED for first in firsts)], [*firsts, len(finished)], strict=True)
        expected = [_packed(row) for image, begin, end in spans for row in SETS["models"][image, begin:end].tolist()]
        for index, (output, model) in enumerate(zip(self.outputs, expected, strict=False)):
            assert output == model, f"output {index} is not that of its set"
        assert len(self.outputs) == len(expected) or (cut and len(self.outputs) < len(expected))

        ends = [finished[first + DROPPED - 1] + 1 for first in firsts if first + DROPPED <= len(finished)]
        for clock, status in zip(self.reads, self.statuses, strict=True):
            asked, done = bisect_left(self.switches, clock), bisect_left(ends, clock)
            assert status == (self.bank + done) % 2 << 1 | (asked > done), f"STATUS in clock {clock}"


def _packed(lanes: list[int]) -> int:
    """The output word that holds these signed lanes, the first lowest."""
    return sum(lane % (1 << CORE.output_width) << place * CORE.output_width for place, lane in enumerate(lanes))


class Bench:
    """Drives the streams and the bus of a core, and records what its ports show in `run`.

    `gaps` and `stalls` are the shares of the clocks without a sample, and without m_axis_tready.
    """

    def __init__(self, dut: Any, master: AxiLiteMaster) -> None:
        self.dut, self.master, self.gaps, self.stalls = dut, master, 1.0, 0.0
        self.run, self.banks, self.bank = Run(0, [0]), [0, 0], 0
        cocotb.start_soon(self._streams())

    async def _streams(self) -> None:
        dut, random, clock, valid, ready = self.dut, np.random.default_rng(0), 0, False, True
        while True:
            await RisingEdge(dut.clk)
            clock, run = clock + 1, self.run
            if dut.rst.value:
                if CORE.on_chip:
                    self.banks, self.bank = [0, 0], 0
                self.run, valid = Run(self.bank, [self.banks[self.bank]]), False
            elif valid and dut.s_axis_tready.value:
                run.beats.append(clock)
                valid = False
            if ready and dut.m_axis_tvalid.value:
                run.outputs.append(int(dut.m_axis_tdata.value))
            if dut.s_axil_awready.value and dut.s_axil_awaddr.value == CONTROL_OFFSET:
                self.bank ^= 1
                run.switches.append(clock)
                run.images.append(self.banks[self.bank])
            if dut.s_axil_arvalid.value and dut.s_axil_arready.value:
                run.reads.append(clock + 2 * (not CORE.on_chip))  # once the address is decoded
            valid, ready = valid or random.random() >= self.gaps, random.random() >= self.stalls
            dut.s_axis_tvalid.value, dut.m_axis_tready.value = valid, ready
            dut.s_axis_tdata.value = BEATS[len(self.run.beats)]

    async def load(self, image: int) -> None:
        words = SETS["images"][image].astype("<u4")
        assert (await self.master.write(CORE.image_offset, words.tobytes())).resp == AxiResp.OKAY
        self.banks[1 - self.bank] = image

    async def switch(self) -> None:
        assert (await self.master.write(CONTROL_OFFSET, _SWITCH)).resp == AxiResp.OKAY

    async def pending(self) -> bool:
        self.run.statuses.append(await self.master.read_dword(STATUS_OFFSET))
        return bool(self.run.statuses[-1] & 1)

    async def settle(self) -> None:
        while await self.pending():
            pass

    async def outputs(self, count: int) -> None:
        wanted = len(self.run.outputs) + count
        while len(self.run.outputs) < wanted:
            await RisingEdge(self.dut.clk)

    async def reset(self, cut: bool = False) -> None:
        """Check the run, and begin another with a reset of one clock."""
        if not cut:
            self.gaps, self.stalls = 1.0, 0.0
            await ClockCycles(self.dut.clk, 2 * CORE.latency_clocks + CORE.clocks_per_sample + 40)
        run, self.dut.rst.value = self.run, 1
        await RisingEdge(self.dut.clk)
        self.dut.rst.value = 0
        await RisingEdge(self.dut.clk)
        run.check(cut)


@cocotb.test(timeout_time=10, timeout_unit="ms")
async def no_output_mixes_two_sets(dut: Any) -> None:
    bench = Bench(dut, await started(dut))
    period = CORE.plan.clocks_per_output

    # At the full rate: a switch in the start-up, then one in each clock of an output's period.
    await bench.load(1)
    bench.gaps = 0.0
    await bench.switch()
    assert not bench.run.outputs
    for phase in range(period):
        await bench.settle()
        await bench.outputs(2)
        await ClockCycles(dut.clk, phase)
        await bench.switch()
    await bench.settle()
    await bench.outputs(2)
    await bench.reset()

    # With gaps, then back-pressure: the idle set is written while outputs flow, and two switches follow each other.
    for image, (bench.gaps, bench.stalls) in ((2, (0.5, 0.0)), (1, (0.1, 1 - 0.7 / period))):
        await bench.outputs(2)
        await bench.load(image)
        for _ in range(2):
            await bench.switch()
            await bench.settle()
        await bench.outputs(2)
        await bench.switch()
        await bench.settle()
    await bench.reset()

    # A switch waits while no samples flow. A reset ends it, also halfway through, and nothing is dropped.
    await bench.load(0)
    for bench.gaps in (1.0, 0.0):
        await bench.switch()
        await ClockCycles(dut.clk, DROPPED * period // 3)
        assert await bench.pending()
        assert (await bench.master.write(CORE.image_offset, _SWITCH)).resp == AxiResp.SLVERR
        await bench.reset(cut=True)
        bench.gaps = 0.0
        await bench.outputs(3)
        assert not await bench.pending()
    await bench.reset()
