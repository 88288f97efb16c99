import re

import designs
import modulators
import numpy as np
import pytest
from amaranth.hdl import Module
from amaranth.sim import Simulator
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

import cbgen
from cbgen.base.arrays import beats
from cbgen.base.options import declarations
from cbgen.estimator.reference import Reference
from cbgen.planner.core_options import CoreOptions


@pytest.mark.parametrize("name", ["direct hybrid", "batch, serial sections", "scan in LUTs", "scan in beats"])
def test_the_component_in_a_design_matches_the_model_with_the_stated_latency(name):
    core = designs.example(name)
    words, outputs, clocks = designs.random_words(core, 20), [], {}
    inputs = beats(words, core.samples_per_clock, core.controls)
    m = Module()
    m.submodules.estimator = dut = core.component()

    async def bench(ctx):
        ctx.set(dut.estimates.ready, 1)
        taken = 0
        for clock in range(len(inputs) * core.clocks_per_sample + core.latency_clocks + 1):
            ctx.set(dut.samples.valid, taken < len(inputs))
            ctx.set(dut.samples.payload, inputs[taken % len(inputs)])
            if ctx.get(dut.samples.ready & dut.samples.valid):
                clocks[taken], taken = clock, taken + 1
            if ctx.get(dut.estimates.valid):
                outputs.append((clock, ctx.get(dut.estimates.payload.as_signed())))
            await ctx.tick()

    simulator = Simulator(m)
    simulator.add_clock(1e-8)
    simulator.add_testbench(bench)
    simulator.run()
    completing = (core.first_sample + core.delay + core.decimation * np.arange(20)) // core.samples_per_clock
    assert outputs == [
        (clocks[k] + core.latency_clocks, lane) for k, lane in zip(completing, core.run(words)[:, 0], strict=True)
    ]


@pytest.mark.parametrize("name", designs.EVERY_BLOCK)
def test_every_block_verifies(name, icarus, tmp_path):
    core = designs.example(name)
    core.write(tmp_path)
    # Icarus would take long over so many clocks.
    assert cbgen.verify(tmp_path, sim="verilator" if core.clocks_per_sample > 20 else "icarus").problems == []


@st.composite
def small_designs(draw, parts):
    kind = draw(st.sampled_from(["fixed", "trimmable", "fixed", *["loadable"] * ("asic" not in parts)]))
    osr = draw(st.integers(3, 14)) + 8 * (kind == "trimmable")
    topology = draw(st.sampled_from([cbgen.chain, cbgen.leapfrog]))
    system = topology(draw(st.integers(1, 3)), osr, fs=1e5, reference=draw(st.sampled_from([0, 0, 0.1])))
    loop = draw(st.sampled_from(["held", "held", "pulses", "modulator", "levels"]))
    if loop == "pulses":
        system = system.replace(
            pulse_delay=draw(st.sampled_from([1e-6, 3e-6])), pulse_tau=draw(st.sampled_from([0, 1e-4]))
        )
    elif loop != "held":
        name = draw(st.sampled_from(["error feedback", "direct mash"] if loop == "modulator" else ["levels", "late"]))
        system = modulators.system(name).replace(osr=osr, eta2=None)
    recorded = cbgen.simulate(system, 20_000, cbgen.Sine(0.37 * system.band[1], 0.5), dither=0.1).words
    samples = draw(st.sampled_from([it for it in (1, 1, 1, 2, 3, 4, 5, 7) if it <= osr]))
    decimation = samples * draw(st.integers(1, osr // samples))
    return system, {
        "capture": recorded if draw(st.booleans()) else None,
        "arch": draw(st.sampled_from(["fir", "hybrid", "fir", "batch"])) if kind == "fixed" else None,
        "loadable": kind == "loadable",
        "trimmable": kind == "trimmable",
        "decimate": decimation,
        "interpolate": draw(st.sampled_from([1, 2])) if decimation == 1 and not system.discrete else 1,
        "lookahead": draw(st.sampled_from([None, None, 12 * osr])),
        "max_loss": draw(st.sampled_from([0.5, 0.2, 3])),
        "snr": draw(st.sampled_from([None, None, 30])),
        "tolerance": 0.05 if kind == "fixed" else draw(st.sampled_from([0.05, 0.01])),
        "pins": draw(st.booleans()),
        "samples_per_clock": samples,
        "clocks_per_sample": draw(st.sampled_from([1, 1, 2, 3, 11 if osr < 8 else 5])) if samples == 1 else 1,
        "post_filter": draw(st.booleans()),
        "flat": draw(st.sampled_from([None, False, True])),
        "output_bits": draw(st.none() | st.integers(6, 14)),
        "faithful": draw(st.sampled_from([False, False, True])),
        "part": draw(st.sampled_from(parts)),
        "max_rams": draw(st.none() | st.integers(0, 3)),
        "clock": draw(st.sampled_from([None, 30.0, *[180.0] * ("asic" in parts)])),
    }


@pytest.mark.parametrize(
    "parts",
    [(None, "ice40-hx8k", "xc7a35t"), pytest.param(("asic",), marks=pytest.mark.thorough)],
    ids=["FPGA", "chip"],
)
@settings(derandomize=True, max_examples=12, deadline=None, database=None)
@given(st.data())
def test_random_small_designs_verify(icarus, tmp_path_factory, parts, data):
    folder = tmp_path_factory.mktemp("design")
    system, options = data.draw(small_designs(parts))
    assert options.keys() >= {declared.keyword for declared in declarations(Reference, CoreOptions)}
    try:
        core = cbgen.design_core(system, **options)
    except cbgen.CbgenError as error:
        assume(not (options["trimmable"] and re.search("no short mix|needs spare clocks", str(error))))
        raise
    core.write(folder, pins=core.pins)
    if core.loadable and not core.capture:
        assert core.with_coefficients(system).image() == core.image()
    assert cbgen.verify(folder, sim="icarus").problems == []


@pytest.mark.thorough
def test_channels_that_leave_some_poles_unused(icarus, tmp_path):
    one = cbgen.chain(2, 16)
    system = cbgen.System(
        block_diag(one.A, one.A), block_diag(one.B, 10 * one.B), block_diag(one.Gamma, one.Gamma), 1.0, osr=16
    )
    cbgen.design_core(system, arch="hybrid", decimate=4).write(tmp_path)
    assert cbgen.verify(tmp_path, sim="icarus").problems == []
