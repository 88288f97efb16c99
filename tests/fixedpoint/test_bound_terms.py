"""Each term of the error bound, for plans small enough to work out on paper."""

import numpy as np
import pytest
from pytest import approx

from cbgen.fixedpoint.affine import AffineModel, output_models
from cbgen.fixedpoint.blocks import Cic, Sections, SerialFir, ShiftAdd, StaggeredDecimator, Taps
from cbgen.fixedpoint.error_bound import COEFFICIENTS, OFFSET, bound_terms, error_bound
from cbgen.fixedpoint.graph import Node, Plan
from cbgen.fixedpoint.noise import truncation
from cbgen.fixedpoint.rate import Rate


def node(block, *sources, bias=0, drop=0, period=1, frac_bits=0):
    """The bound reads neither a node's start nor its stored peak."""
    return Node(block, sources, bias, drop, 0, period, 0, frac_bits)


def control_times(gain, bias=0, **fields):
    """gain * s + bias, as 2 * gain * bit - gain + bias."""
    return node(Taps((0,), ((2 * gain,),)), bias=bias - gain, **fields)


def plan_of(*nodes, delay=0, controls=1):
    return Plan(controls, Rate(), delay, (len(nodes) - 1,), nodes)


def model_of(*nodes):
    return output_models(plan_of(*nodes))[0]


def arithmetic_terms(*nodes):
    """The terms that do not depend on the reference."""
    terms = bound_terms(plan_of(*nodes), model_of(*nodes), np.zeros((1, 1)))
    del terms[COEFFICIENTS]
    return terms


@pytest.mark.parametrize(
    "reference, eighths",
    [
        ([[0, 0], [1, -2], [6, 3], [0, 0], [-1, 0]], 0),
        ([[0, 0], [1, -2], [5, 3.5], [0, 0.25], [-1, 0]], 1 + 0.5 + 0.25),  # rounded coefficients
        ([[0.5, -0.25], [1, -2], [6, 3], [0, 0], [-1, 0]], 0.5 + 0.25),  # what lies beyond the look-ahead
        ([[0, 0], [0, 0], [1, -2], [6, 3], [0, 0], [-1, 0], [0, 2]], 2),  # what is older than the last tap
        ([[6, 3]], 1 + 2 + 1),  # taps on both sides of a short reference
    ],
)
def test_coefficients_and_look_ahead(reference, eighths):
    # Half of each weight, in eighths, from one sample ahead: (1, -2), (6, 3), (0, 0), (-1, 0).
    taps = Taps((0, 1, 3), ((2, -4), (12, 6), (-2, 0)))
    plan = plan_of(node(taps, bias=-7, frac_bits=3), delay=1, controls=2)
    terms = bound_terms(plan, output_models(plan)[0], np.array(reference) / 8)
    assert terms == approx({COEFFICIENTS: eighths / 8, OFFSET: 0}, abs=1e-10)


def test_an_exact_plan_still_allows_for_double_precision():
    plan = plan_of(control_times(-(2**20)))
    assert 2.0 ** (20 - 52) < error_bound(plan, output_models(plan), np.full((1, 1, 1), -(2.0**20))) < 1e-5


@pytest.mark.parametrize("bias", [3, -3])
def test_offset(bias):
    assert arithmetic_terms(control_times(8, bias, frac_bits=4)) == {OFFSET: 3 / 16}


def test_the_moments_of_a_truncation():
    # x >> 2 takes away 0, 1/4, 1/2 or 3/4: -3/8 ± 3/8, with a variance of (9 + 1 + 1 + 9) / 64 / 4.
    one = truncation("site", [(1, 2)], np.ones(1))
    assert (one.mean, one.peak, one.variance) == (-3 / 8, 3 / 8, 5 / 64)
    # -(y >> 1) adds 0 or 1/2: 1/4 ± 1/4, with a variance of 1/16.
    two = truncation("site", [(1, 2), (-1, 1)], np.ones(1))
    assert (two.mean, two.peak, two.variance) == (-1 / 8, 5 / 8, 9 / 64)


@pytest.mark.parametrize("bias, offset", [(0, 3 / 16), (1, 1 / 16), (4, 5 / 16)])
def test_output_truncation(bias, offset):
    # Two bits dropped: bias / 4 - 3/8 ± 3/8 of a last bit, which is worth 1/2.
    terms = arithmetic_terms(control_times(9, bias, drop=2, frac_bits=1))
    assert terms == {OFFSET: offset, "lookup tables: rounding": 3 / 16}


def test_a_truncation_passes_through_the_blocks_after_it():
    # -3/8 ± 3/8 meets a gain of 4 at DC and an ℓ1 norm of 6, and is halved. The second truncation adds -1/4 ± 1/4.
    nodes = control_times(8, drop=2), node(SerialFir((3, -1, 2), 1, 1), 0, drop=1)
    assert arithmetic_terms(*nodes) == {OFFSET: 1, "lookup tables: rounding": 9 / 8, "serial FIR: rounding": 1 / 4}
    assert model_of(*nodes).response.ravel().tolist() == [3, -1, 2]


def test_the_truncations_of_two_branches_add_up():
    # 4 * (-1/4 ± 1/4) - (-3/8 ± 3/8) = -5/8 ± 11/8
    join = ShiftAdd(((0, 0, 1, 2), (1, 1, -1, 0)))
    nodes = control_times(6, drop=1), control_times(20, drop=2), node(join, 0, 1)
    assert arithmetic_terms(*nodes) == {OFFSET: 5 / 8, "lookup tables: rounding": 11 / 8}
    assert model_of(*nodes).response.ravel().tolist() == [12, -5]


def test_a_block_after_a_decimation_reaches_further_back():
    model = model_of(control_times(1, period=3), node(SerialFir((5, -2), 2, 1), 0, period=6))
    assert model.response.ravel().tolist() == [5, 0, 0, -2]


def test_a_long_kernel():
    # (1 + z^-1) * (1 + 2 z^-1 + ... + 32 z^-31), which takes the FFT and is one longer than a power of two.
    pair = node(Taps((0, 1), ((2,), (2,))), bias=-2)
    model = model_of(pair, node(SerialFir(tuple(range(1, 33)), 1, 1), 0))
    assert model.response.ravel() == approx([*range(1, 64, 2), 32])


def test_cic_pruning():
    # The first integrator's ±1/4 meets (1 + z^-1)(1 - z^-2) / 4, of norm 1, and the second's ±3/8 meets (1 - z^-2)²,
    # of norm 4. The combs remove both means.
    nodes = control_times(8), node(Cic(2, (1, 2), 5), 0, period=2)
    assert arithmetic_terms(*nodes) == {OFFSET: 0, "CIC decimator: rounding": 1 / 4 + 3 / 2}
    assert model_of(*nodes).response.ravel().tolist() == [1, 2, 1]


def test_the_three_truncations_of_a_staggered_decimator():
    # With w half an element, the comb and the FIR are (1 - w³)(1 + 3 w³ + w⁶) = 1 + 2 w³ - 2 w⁶ - w⁹, of norm 6.
    #   site         error   meets                                                           norm
    #   integrator   ±1/4    the even powers of (1 + w) times that, and loses 2 + 1 bits     6/8
    #   binomial     ±3/8    that, and loses 1 bit                                           6/2
    #   combs        ±1/4    the FIR                                                         5
    # The comb removes the first two means, and the last is -1/4 * 5.
    block = StaggeredDecimator(3, (1,), 2, 8, 1, (1, 3, 1), comb_digit=0, fir_digit=1)
    worst = {source.site: source.worst_case for source in block.noise_sources([64])}
    assert worst == approx({"integrator 1": 3 / 16, "binomial": 9 / 8, "combs": 5 / 4})
    nodes = control_times(64), node(block, 0, period=3)
    assert arithmetic_terms(*nodes) == approx({OFFSET: 5 / 4, "staggered decimator: rounding": 3 / 16 + 9 / 8 + 5 / 4})
    # The signal meets the even powers of (1 + w + w²)(1 + 3 w³ + w⁶), and loses four bits.
    assert model_of(*nodes).response.ravel() == approx([4, 4, 12, 4, 4])


@pytest.mark.parametrize("direction, response", [("forward", [16, 12, 9]), ("backward", [0, 0, 0, 0, 0, 0, 9, 12, 16])])
def test_a_real_section(direction, response):
    # 3/4 m = m - (m >> 2) errs by 3/8 ± 3/8. Within the run-in the powers add up to 1 + 3/4 + 9/16 = 37/16, beyond it
    # to 27/16. A step adds at most (8 << 1) and 1 for each of the two digits: 18.
    block = Sections(((3, 0),), 2, (1,), loop_delay=1, run_in=2, backward=direction == "backward")
    nodes = control_times(8), node(block, 0)
    assert arithmetic_terms(*nodes) == approx(
        {
            OFFSET: 3 / 8 * 37 / 16,
            f"{direction} sections: rounding": 3 / 8 * 37 / 16,
            f"{direction} sections: run-in": 18 * 27 / 16,
        },
        rel=1e-12,
    )
    assert model_of(*nodes).response.ravel() == approx(response)


@pytest.mark.parametrize("direction", ["forward", "backward"])
def test_a_complex_section(direction):
    # The powers of (1 + i) / 2 are 1, (1 + i) / 2, i / 2, (-1 + i) / 4, and then -1/4 times those. The output sees:
    #   state       error of its product   within the run-in      norm   norm beyond   a step adds
    #   real        0 ± 1/2                1, 1/2, 0, -1/4        7/4    7/12          10 + 2
    #   imaginary   -1/2 ± 1/2             0, -1/2, -1/2, -1/4    5/4    5/12          46 + 2
    block = Sections(((1, 1),), 1, (0, 0), loop_delay=1, run_in=3, backward=direction == "backward")
    nodes = control_times(10), control_times(46), node(block, 0, 1)
    assert arithmetic_terms(*nodes) == approx(
        {OFFSET: 5 / 8, f"{direction} sections: rounding": 7 / 8 + 5 / 8, f"{direction} sections: run-in": 7 + 20}
    )
    assert model_of(*nodes).offset == approx(5 / 8)
    # The states reach 7/3 * 12 + 5/3 * 48 = 108 and 5/3 * 12 + 7/3 * 48 = 132.
    assert block.inner_widths([10, 46]) == [8, 9]
    assert block.inner_widths([46, 10]) == [9, 8]


def test_a_section_with_a_loop_delay_after_a_decimation():
    # A run-in of 5 holds three turns of the loop, 1 + 1/2 + 1/4, and leaves 1/4 of the 8 + 1 that a step adds.
    block = Sections(((1, 0),), 1, (0,), loop_delay=2, run_in=5, backward=False)
    nodes = control_times(8, period=2), node(block, 0, period=2)
    assert arithmetic_terms(*nodes) == approx(
        {OFFSET: 7 / 16, "forward sections: rounding": 7 / 16, "forward sections: run-in": 9 / 4}
    )
    model = model_of(*nodes)
    assert model.response.ravel() == approx([8, 0, 0, 0, 4, 0, 0, 0, 2, 0, 0])
    [rounding] = [source for _, source in model.noise if source.site == "states"]
    assert rounding.response == approx([1, 0, 0, 0, 1 / 2, 0, 0, 0, 1 / 4, 0, 0])


def test_the_run_in_follows_the_slowest_pole_to_its_end():
    # Beyond the first power, 1/2 leaves 1/2 of its 1 + 1, and 63/64 leaves 63² / 64 of its 2 + 2.
    block = Sections(((32, 0), (63, 0)), 6, (0, 0), loop_delay=1, run_in=1, backward=False)
    terms = arithmetic_terms(control_times(1), control_times(2), node(block, 0, 1))
    assert terms["forward sections: run-in"] == approx(1 + 63**2 / 16, rel=1e-12)


@pytest.mark.parametrize("gains, bound", [((8, 16, 24), 0.876), ((8, 18, 24), 2.13), ((5, 16, 24), 3.26)])
def test_the_bound_is_that_of_the_worst_channel(gains, bound):
    # The first channel is off by 1/4 or 3 + 1/4, the second by 1/8 or 2 + 1/8, and the third by 7/8. The allowance
    # for double precision takes 0.875 and 3.25 up to the next digit.
    plan = Plan(1, Rate(), 0, (0, 1, 2), tuple(map(control_times, gains)))
    assert error_bound(plan, output_models(plan), np.array([[[8.25], [15.875], [24.875]]])) == bound


def test_the_bound_is_the_sum_of_the_terms_rounded_up():
    # In units of 2^-10: 1/4 for the coefficient, 1/8 of offset and 3/8 of truncation. 3/4 / 1024 = 0.00073242.
    plan = plan_of(control_times(9, bias=1, drop=2, frac_bits=10))
    assert error_bound(plan, output_models(plan), np.full((1, 1, 1), 2 / 1024)) == 0.000733


@pytest.mark.parametrize(
    "nodes, peak",
    [
        ([node(Taps((0, 2), ((6,), (-10,))), bias=2)], 8),  # 3 + 5, about zero
        ([control_times(8, bias=3)], 11),
        ([control_times(8, bias=-3)], 11),
        ([control_times(9, drop=2)], 3),  # -9 >> 2, as 9/4 + 3/8 + 3/8
        ([control_times(9, bias=2, drop=2)], 2),  # 11 >> 2, as 9/4 + 1/8 + 3/8 rounded down
        ([control_times(9, drop=2), node(SerialFir((3, -1, 2), 1, 1), 0)], 17),  # 6 * (9/4 + 3/8) + 4 * 3/8
    ],
)
def test_peaks(nodes, peak):
    assert model_of(*nodes).peak == peak


def test_a_peak_is_not_lost_to_the_rounding_of_its_sum():
    assert AffineModel(np.array([[np.nextafter(16, 0)]]), 0.0, ()).peak == 16
