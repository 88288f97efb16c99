from contextlib import nullcontext
from dataclasses import replace

import contract
import designs
import numpy as np
import pytest
from designs import chain_core

import cbgen
from cbgen.fixedpoint.blocks import ScannedTaps
from cbgen.fixedpoint.image import image_layout
from cbgen.planner.structures.loadable import check_words, with_coefficients


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["loadable", "loadable in steps"])
def test_units_within_the_tolerance_fit(name, seed):
    core = designs.example(name)
    unit = core.with_coefficients(cbgen.with_mismatch(core.system, 0.05, seed))
    assert len(unit.image()) == len(core.image())
    assert unit.image() != core.image()
    values, reference = contract.outputs_and_reference(unit, designs.random_words(core, 500))
    assert np.abs(values - reference).max() <= unit.error_bound < 3 * core.error_bound


@pytest.mark.parametrize(("stages", "controls"), [(0.95, 1.05), (1.05, 0.95), (0.95, 0.95), (1.05, 1.05)])
def test_the_corners_of_the_tolerance_fit(stages, controls):
    core = chain_core(5, 32, decimate=16, loadable=True)
    system = core.system.replace(A=core.system.A * stages, B=core.system.B * stages, Gamma=core.system.Gamma * controls)
    assert core.with_coefficients(system).error_bound < 3 * core.error_bound


def test_the_nominal_system_gives_the_image_that_the_core_starts_with():
    core = designs.example("loadable")
    again = core.with_coefficients(core.system)
    assert (again.image(), again.error_bound) == (core.image(), core.error_bound)


@pytest.mark.parametrize(("column", "factor", "message"), [(0, 4, "its output"), (4, 6, "a word for s")])
def test_what_could_overflow_is_refused(column, factor, message):
    core = designs.example("loadable in steps")
    Gamma = core.system.Gamma.copy()
    Gamma[:, column] *= factor
    with pytest.raises(cbgen.CbgenError, match=message):
        core.with_coefficients(core.system.replace(Gamma=Gamma))


def test_another_shape_and_a_fixed_core_are_refused():
    with pytest.raises(cbgen.CbgenError, match="3 controls"):
        designs.example("loadable").with_coefficients(cbgen.chain(3, 8))
    with pytest.raises(cbgen.CbgenError, match="trimmable or loadable"):
        designs.example("direct hybrid").image()


@pytest.mark.parametrize(("word", "fits"), [(-128, True), (-129, False), (127, True), (128, False)])
def test_a_table_word_must_fit_at_both_ends(word, fits):
    block = ScannedTaps((0,), ((word,),), phases=1, spacing=1, steps=1, group=1, block_ram=False, word_widths=(8,))
    with nullcontext() if fits else pytest.raises(cbgen.CbgenError, match="a word for s1"):
        check_words(block, 1)


@pytest.mark.parametrize(("steps", "fits"), [(3.25, True), (3.75, False)])
def test_the_half_step_that_rounds_the_output_must_fit_too(steps, fits):
    core = chain_core(2, 8, decimate=4, loadable=True, output_bits=6)
    [node], response = core.plan.nodes, core.reference.response
    plan = replace(core.plan, nodes=(replace(node, peak=3),))
    response = response / np.abs(response).sum() * steps * 2.0**-plan.frac_bits
    with nullcontext() if fits else pytest.raises(cbgen.CbgenError, match="its output"):
        with_coefficients(plan, response, core.reference.band[1], core.system.quantisers)


def test_a_core_that_rounds_its_sum_at_another_bit_has_another_id():
    plan = chain_core(2, 8, decimate=4, loadable=True, output_bits=6).plan
    other = replace(plan, nodes=(replace(plan.nodes[0], drop=plan.nodes[0].drop + 1),))
    assert image_layout(other).design_id != image_layout(plan).design_id
