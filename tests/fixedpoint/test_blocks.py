import designs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cbgen.fixedpoint.affine import output_models
from cbgen.fixedpoint.blocks import KINDS
from cbgen.fixedpoint.graph import Plan
from cbgen.fixedpoint.integers import csd_digits
from cbgen.fixedpoint.model import Model
from cbgen.fixedpoint.tables import tabulate

seeded = settings(derandomize=True, max_examples=60, deadline=None, database=None)
every_block = pytest.mark.parametrize("name", designs.EVERY_BLOCK)


@seeded
@given(st.integers(-(2**40), 2**40))
def test_signed_digits_add_up_and_never_touch(value):
    digits = csd_digits(value)
    assert sum(sign << position for sign, position in digits) == value
    assert np.all(np.diff([position for _, position in digits]) > 1)


@seeded
@given(
    st.lists(st.integers(-(2**20), 2**20), min_size=1, max_size=14), st.integers(-(2**22), 2**22), st.integers(0, 2**14)
)
def test_tables_add_up_to_the_weighted_sum(weights, constant, bits):
    total = 0
    for table in tabulate(weights, constant):
        total += (
            table.entries[sum((bits >> index & 1) << place for place, index in enumerate(table.inputs))] << table.shift
        )
    assert total == constant + sum(weight for index, weight in enumerate(weights) if bits >> index & 1)


def test_the_examples_cover_every_block():
    blocks = [node.block for name in designs.EVERY_BLOCK for node in designs.example(name).plan.nodes]
    assert {type(block) for block in blocks} == set(KINDS)
    scans = [block for block in blocks if block.name == "scanned_taps"]
    for property_of in (
        lambda it: it.steps > 1,
        lambda it: it.group > 0,
        lambda it: it.block_ram,
        lambda it: it.loadable,
        lambda it: it.samples > 1,
    ):
        assert {property_of(scan) for scan in scans} == {False, True}


@every_block
def test_pieces_do_not_change_the_outputs(name):
    core = designs.example(name)
    words, model = designs.random_words(core, 300), core.model()
    cuts = np.sort(np.random.default_rng(1).integers(0, len(words), 150))
    whole = core.run(words)
    assert len(whole) == 300
    np.testing.assert_array_equal(np.concatenate([model.push(piece) for piece in np.split(words, cuts)]), whole)


@every_block
def test_every_node_stays_in_its_range_and_can_nearly_fill_it(name):
    plan = designs.example(name).plan
    for index, node in enumerate(plan.nodes):
        partial = Plan(plan.controls, plan.rate, plan.delay, (index,), plan.nodes[: index + 1])
        [model] = output_models(partial)
        matched = (model.response[::-1] > 0) @ (1 << np.arange(plan.controls))
        lead = node.start + 1 + node.period * len(matched) - len(matched)
        words = np.concatenate([np.zeros(lead, int), matched])
        values = np.concatenate([Model(partial).push(it) for it in (words, words ^ (1 << plan.controls) - 1)])
        assert np.abs(values).max() <= node.peak
        assert np.abs(values).max() >= 0.45 * node.peak or node.block.loadable
