"""Cores whose coefficients are wider than a word of the bus."""

import subprocess
from dataclasses import replace

import contract
import designs
import numpy as np
import pytest
from amaranth.hdl import ClockDomain, Module
from amaranth.sim import Simulator

import cbgen
from cbgen.cli.main import main
from cbgen.fixedpoint.image import ImageLayout, image_layout
from cbgen.flows.simulators import run_bench
from cbgen.gateware.registers import Registers

OKAY, SLVERR = 0, 2
THOROUGH = pytest.mark.thorough


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("system", "kind"),
    [
        (cbgen.chain(6, 32), "trimmable"),
        (cbgen.chain(5, 64), "trimmable"),
        (cbgen.chain(7, 32), "trimmable"),
        (cbgen.leapfrog(5, 32), "trimmable"),
        (cbgen.leapfrog(6, 12), "trimmable"),
        (cbgen.chain(7, 32), "loadable"),
    ],
)
def test_converters_of_high_resolution_keep_the_contract(system, kind):
    core = cbgen.design_core(system, decimate=int(system.osr) // 2, **{kind: True})
    gains = 1 + 0.05 * np.random.default_rng(3).uniform(-1, 1, system.Gamma.shape)
    contract.assert_keeps_contract(core.with_coefficients(system.replace(Gamma=system.Gamma * gains)))


@pytest.mark.parametrize(
    ("system", "options"),
    [
        pytest.param(cbgen.chain(6, 32), {"decimate": 16, "trimmable": True}, marks=THOROUGH),
        pytest.param(cbgen.chain(6, 32), {"decimate": 16, "trimmable": True, "part": "asic"}, marks=THOROUGH),
        (cbgen.chain(2, 4), {"decimate": 2, "loadable": True, "output_bits": 32}),
    ],
)
def test_a_wide_image_loads_over_the_bus(system, options, icarus, tmp_path):
    core = cbgen.design_core(system, **options)
    assert image_layout(core.plan).words_per_entry == 2
    unit = core.with_coefficients(system.replace(Gamma=system.Gamma * np.linspace(1.03, 0.97, system.controls)))
    core.write(tmp_path / "core")
    (tmp_path / "image.hex").write_text("".join(f"{word:08x}\n" for word in unit.image()))
    words = np.random.default_rng(0).integers(0, 1 << core.controls, 8 * len(unit.image()) + 6 * core.delay)
    np.save(tmp_path / "words.npy", words)
    run = run_bench(tmp_path / "core", "cbgen.sim_tb.loading_bench", sim="icarus", env={"CBGEN_JOB": str(tmp_path)})
    assert (run.problem, run.tests) == (None, 3), run.log[-3000:]
    outputs, before, after = np.load(tmp_path / "outputs.npy"), core.run(words), unit.run(words)
    switch = int(np.argmax(outputs != before[: len(outputs)]))
    assert 0 < switch < len(outputs) - 10
    np.testing.assert_array_equal(outputs, np.vstack([before[:switch], after[switch + core.dropped_at_switch :]]))


def test_the_files_of_a_wide_image_hold_each_entry_low_half_first(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    system = ["--n", "2", "--osr", "4"]
    assert main([*system, "--decimate", "2", "--loadable", "--output-bits", "32", "-o", "."]) == 0
    assert main(["coefficients", ".", *system]) == 0
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "cb_filter_coefficients.h"\n'
        "int main(void) { fwrite(cb_filter_coefficients, 4, CB_FILTER_IMAGE_WORDS, stdout); }"
    )
    subprocess.run(["gcc", "-Wall", "-Werror", "main.c", "-o", "main"], check=True)
    words = np.frombuffer(subprocess.check_output(["./main"]), np.uint32).astype("<u4")
    assert words.tolist() == [int(word, 16) for word in (tmp_path / "cb_filter_coefficients.hex").read_text().split()]
    [node], entries = cbgen.load_core(".").plan.nodes, words.view("<i8")
    first_table = node.block.stores[0].words
    assert entries[: len(first_table)].tolist() == first_table.tolist() and entries[-1] == node.bias
    assert "ascending order" in (tmp_path / "cb_filter_coefficients.h").read_text()


@pytest.mark.parametrize(("bits", "words"), [(32, 1), (33, 2)])
def test_an_entry_takes_two_words_only_beyond_32_bits(bits, words):
    plan = designs.example("loadable").plan
    [node] = plan.nodes
    wide_table = replace(node, block=replace(node.block, word_widths=(*node.block.word_widths[:-1], bits)))
    wide_bias = replace(node, drop=bits - node.width)
    for wide in (wide_table, wide_bias):
        assert image_layout(replace(plan, nodes=(wide,))).words_per_entry == words


def test_a_high_half_is_taken_only_after_its_own_low_half_also_across_a_reset():
    image = ImageLayout(page_bits=1, pages={0: 3}, design_id=0, words_per_entry=2)
    top = Module()
    top.domains.sync = domain = ClockDomain()
    top.submodules.port = port = Registers(image)
    bus, loaded = port.bus, []

    async def write(sim, word, data):
        for signal, value in ((bus.awaddr, image.offset + 4 * word), (bus.wdata, data), (bus.wstrb, 15)):
            sim.set(signal, value)
        for valid in (1, 0):
            sim.set(bus.awvalid, valid)
            sim.set(bus.wvalid, valid)
            await sim.tick().until(bus.awready if valid else bus.bvalid)
        return sim.get(bus.bresp)

    async def master(sim):
        sim.set(bus.bready, 1)
        assert [await write(sim, word, 7) for word in (1, 4, 3, image.words)] == [SLVERR, OKAY, SLVERR, SLVERR]
        sim.set(domain.rst, 1)
        await sim.tick()
        sim.set(domain.rst, 0)
        assert [await write(sim, 5, 9) for _ in range(2)] == [OKAY, SLVERR]

    async def tables(sim):
        async for _, _, writing, address, data in sim.tick().sample(port.load.write, port.load.address, port.load.data):
            if writing:
                loaded.append((address, data))

    simulator = Simulator(top)
    simulator.add_clock(1e-6)
    simulator.add_testbench(master)
    simulator.add_process(tables)
    simulator.run()
    assert loaded == [(2, 9 << 32 | 7)]
