from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag

import cbgen
from cbgen.fixedpoint import timing
from cbgen.flows.simulators import run_bench

ONE = cbgen.chain(2, 8)
PAIR = cbgen.System(*(block_diag(it, it) for it in (ONE.A, ONE.B, ONE.Gamma)), 1.0, eta2=ONE.eta2, osr=8)
CORES = {
    "a sample a clock": (ONE, {"decimate": 4}),
    "three samples a clock": (cbgen.chain(3, 20), {"decimate": 12, "samples_per_clock": 3}),
    "time-shared": (ONE, {"decimate": 2, "clocks_per_sample": 5}),
    "two channels": (PAIR, {"decimate": 5, "output_bits": 12}),
    "on a chip, where a reset restores the nominal set": (ONE, {"decimate": 4, "part": "asic"}),
    "staggered decimator": (cbgen.chain(4, 24), {"decimate": 23, "max_rams": 0}),
}


def negated(core):
    """The set that differs most from the nominal one, so that even the low-pass's smallest tap shows a mixed output."""

    def node_of(node):
        weights = tuple(map(tuple, (-node.block.matrix).tolist()))
        return replace(node, block=replace(node.block, weights=weights), bias=-node.bias)

    nodes = tuple(node_of(node) if node.block.loadable else node for node in core.plan.nodes)
    return replace(core, plan=replace(core.plan, nodes=nodes))


def switched(folder, system, options):
    core = cbgen.design_core(system, trimmable=True, tolerance=0.25, **options)
    core.write(folder / "core")
    gains = np.resize([1.2, 0.85], system.controls)
    units = [core, negated(core), core.with_coefficients(system.replace(Gamma=system.Gamma * gains))]
    words = np.random.default_rng(0).integers(0, 1 << core.controls, 4000 * core.decimation)
    np.savez(folder / "sets", words=words, images=[it.image() for it in units], models=[it.run(words) for it in units])
    return run_bench(folder / "core", "cbgen.sim_tb.switch_bench", sim="icarus", env={"CBGEN_JOB": str(folder)})


@pytest.mark.thorough
@pytest.mark.parametrize("name", CORES)
def test_a_switch_drops_the_stated_outputs_and_mixes_no_sets(name, icarus, tmp_path):
    run = switched(tmp_path, *CORES[name])
    assert (run.problem, run.tests) == (None, 1), run.log[-3000:]


def test_two_outputs_fewer_would_let_a_mixed_one_through(icarus, tmp_path, monkeypatch):
    """In the last output that is dropped, the old set passes only the outermost taps, and may be rounded away."""
    enough = timing.dropped_at_switch
    monkeypatch.setattr(timing, "dropped_at_switch", lambda plan: enough(plan) - 2)
    run = switched(tmp_path, *CORES["a sample a clock"])
    assert run.problem and "is not that of its set" in run.log
