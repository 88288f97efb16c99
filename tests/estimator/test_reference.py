"""A reference needs no analog model: a response and a band are enough to estimate with it, and to plan a core."""

from dataclasses import dataclass

import modulators
import numpy as np
import pytest

import cbgen
from cbgen.estimator.reference import Reference
from cbgen.estimator.stream import estimate_blocks, estimate_words
from cbgen.fixedpoint.error_bound import error_bound
from cbgen.fixedpoint.model import Model
from cbgen.planner.core_options import CoreOptions
from cbgen.planner.search import Search
from cbgen.sizing.converter import specification_of

# Off centre, so that a response that is read backwards shows.
TAPS = np.pad(np.convolve(np.convolve(np.ones(15), np.ones(15)), np.ones(15)) / 15**3, (4, 0))


@dataclass(frozen=True, eq=False)
class Sinc3(Reference):
    response = TAPS[:, None, None]
    band = (0.0, 1 / 64)


@pytest.fixture(scope="module")
def words():
    return cbgen.simulate(modulators.system("second order"), 3001, cbgen.Sine(0.004, 0.5)).words


@pytest.mark.parametrize("block", [1, 50, 1 << 16])
def test_the_estimate_is_the_convolution_with_the_response(words, block):
    rows = np.concatenate(list(estimate_blocks(Sinc3(decimation=7), words, block)))
    assert rows[:, 0] == pytest.approx(np.convolve(2.0 * words - 1, TAPS, "same")[::7], abs=1e-14)


def test_a_core_is_planned_within_its_bound(words):
    def second_order_noise(frequencies):
        return ((1 - np.exp(-2j * np.pi * frequencies)) ** 2 / np.sqrt(3))[:, None, None]

    reference = Sinc3(decimation=8)
    fitted = Search(specification_of(reference, second_order_noise), CoreOptions(arch="auto")).best()[0].fitted
    plan, bound = fitted.plan, error_bound(fitted.plan, fitted.outputs, reference.response)
    outputs = Model(plan).push(words) * 2.0**-plan.frac_bits
    wanted = estimate_words(Sinc3(), words)[plan.first_sample :: 8][: len(outputs)]
    assert len(outputs) > 300 and np.abs(outputs - wanted)[:-3].max() <= bound < 0.01


def test_its_band_limits_the_decimation():
    with pytest.raises(cbgen.CbgenError, match="1 to the OSR, 32"):
        Sinc3(decimation=33)
