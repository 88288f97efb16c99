"""The pin front end and its FIFO in Amaranth's simulator, where single words can be counted."""

from itertools import pairwise

import numpy as np
import pytest
from amaranth.hdl import ClockDomain, Module
from amaranth.sim import Simulator

from cbgen.fixedpoint.fabric import ECP5
from cbgen.gateware.crossing import CrossingFifo
from cbgen.gateware.pins import PinFrontEnd


def simulate(component, adc_period, converter, core):
    m = Module()
    m.domains += [ClockDomain("adc"), ClockDomain("sync")]
    m.submodules.component = component
    simulator = Simulator(m)
    simulator.add_clock(1e-8)
    simulator.add_clock(adc_period * 1e-8, domain="adc")
    simulator.add_testbench(converter, background=True)
    simulator.add_testbench(core)
    simulator.run()


@pytest.mark.parametrize("depth, adc_period", [(4, 0.37), (16, 1.01), (8, 2.3)])
def test_the_fifo_holds_its_depth_and_keeps_the_order(depth, adc_period):
    fifo, random, written, received = CrossingFifo(10, depth, ECP5), np.random.default_rng(0), [], []

    async def converter(ctx):
        while True:
            ctx.set(fifo.writes.payload, len(written))
            ctx.set(fifo.writes.valid, bool(random.integers(4)))
            if (await ctx.tick("adc").sample(fifo.writes.valid & fifo.writes.ready))[-1]:
                written.append(len(written))

    async def core(ctx):
        for _ in range(4):
            await ctx.tick().repeat(8 * depth)
            assert len(written) - len(received) == depth
            for _ in range(70):
                ctx.set(fifo.reads.ready, bool(random.integers(4)))
                *_, taken, word = await ctx.tick().sample(fifo.reads.valid & fifo.reads.ready, fifo.reads.payload)
                if taken:
                    received.append(word)
            ctx.set(fifo.reads.ready, 0)

    simulate(fifo, adc_period, converter, core)
    assert len(received) > 4 * depth and received == written[: len(received)]


def run_front_end(adc_period, stalled=()):
    """The samples that come out of a converter that counts from 1, and whether a loss was flagged at each."""
    front, samples = PinFrontEnd(10, ECP5), []

    async def converter(ctx):
        for count in range(1, 1024):
            ctx.set(front.adc_controls, count)
            await ctx.tick("adc")

    async def core(ctx):
        for clock in range(150):
            ctx.set(front.samples.ready, clock not in stalled)
            stream = front.samples
            *_, taken, word = await ctx.tick().sample(stream.valid & stream.ready, stream.payload)
            if taken:
                samples.append((word, ctx.get(front.sample_lost)))

    simulate(front, adc_period, converter, core)
    return samples


def test_the_front_end_discards_twenty_samples_even_while_the_core_is_not_ready():
    samples = run_front_end(1.3, stalled=range(38))  # the first word is the pins' register out of reset, a zero
    assert samples == [(count, 0) for count in range(20, 20 + len(samples))] and len(samples) > 80


@pytest.mark.parametrize("adc_period", [0.5, 0.75, 0.93])
def test_a_loss_is_flagged_no_later_than_the_sample_after_the_gap(adc_period):
    """With related clocks, every pulse of the converter's side can fall between two edges of the core's clock."""
    flags = [lost for (before, _), (word, lost) in pairwise(run_front_end(adc_period)) if word != before + 1]
    assert flags and all(flags)
