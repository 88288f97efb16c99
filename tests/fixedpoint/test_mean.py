"""The predicted mean and spread of the rounding, against the bit-true model on random controls."""

import designs
import numpy as np
import pytest
from pytest import approx

from cbgen.base.arrays import unpack
from cbgen.fixedpoint.affine import output_models
from cbgen.fixedpoint.blocks import Cic, Sections, SerialFir, ShiftAdd, Taps
from cbgen.fixedpoint.graph import Node, Plan
from cbgen.fixedpoint.model import Model
from cbgen.fixedpoint.rate import Rate

OUTPUTS = 4000


def rounding_errors(plan, model):
    """The first channel less its exact linear response, in last bits."""
    first = plan.first_sample + plan.delay
    samples = first + len(model.response) + OUTPUTS * plan.decimation
    words = np.random.default_rng(0).integers(0, 1 << plan.controls, samples, dtype=np.uint32)
    signs = unpack(words, plan.controls)
    linear = sum(np.convolve(signs[:, j], model.response[:, j])[:samples] for j in range(plan.controls))
    return (Model(plan).push(words)[:, 0] - linear[first :: plan.decimation])[-OUTPUTS:]


def taps(seed, drop):
    """With so many unrelated weights, the dropped bits take all their values equally often."""
    weights = np.random.default_rng(seed).integers(-500, 500, (8, 3))
    return Node(Taps(tuple(range(8)), tuple(map(tuple, weights.tolist()))), (), 5, drop, 7, 1, 0, 0)


def after_taps(block, inputs=1, drop=0, period=1):
    last = Node(block, tuple(range(inputs)), -3, drop, 7 + block.warm_up, period, 0, 0)
    return (*(taps(seed, 2) for seed in range(inputs)), last)


BY_HAND = {
    "taps": (taps(0, 3),),
    "difference": after_taps(ShiftAdd(((0, 0, 1, 2), (1, 3, -1, 0))), inputs=2, drop=1),
    "serial FIR": after_taps(SerialFir((3, -1, 7), 2, 1), drop=2, period=2),
    "pruned CIC": after_taps(Cic(3, (1, 2), 16), period=3),
    "real section": after_taps(Sections(((5, 0),), 3, (0,), 1, 60, False)),
    "complex section": after_taps(Sections(((5, 3),), 3, (0, 0), 1, 60, False), inputs=2),
    "backward sections": after_taps(Sections(((5, 3), (-3, 0)), 3, (0, 0, 0), 2, 120, True), inputs=3),
}


@pytest.mark.parametrize("name", BY_HAND)
def test_plans_built_by_hand(name):
    nodes = BY_HAND[name]
    plan = Plan(3, Rate(), 0, (len(nodes) - 1,), nodes)
    [model] = output_models(plan)
    errors = rounding_errors(plan, model)
    assert errors.mean() == approx(model.offset, abs=0.1)
    assert np.abs(errors - model.offset).max() <= sum(source.worst_case for _, source in model.noise)
    # Loosely, as the truncations of one state by several shifts are not independent.
    variance = sum(source.variance * (source.response**2).sum() for _, source in model.noise)
    assert errors.var() == approx(variance, rel=0.4)


@pytest.mark.parametrize("name", ["direct hybrid", "IFIR hybrid", "batch", "cascade", "scan in LUTs"])
def test_built_cores_have_the_predicted_mean_and_it_is_small(name):
    plan = designs.example(name).plan
    [model] = output_models(plan)
    measured = rounding_errors(plan, model).mean()
    assert measured == approx(model.offset, abs=0.1)
    # The bias is a whole number before the last bits are dropped, so it can miss by half a unit there.
    assert abs(model.offset) <= 0.5 * 2.0 ** -plan.nodes[-1].drop
