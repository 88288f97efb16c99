"""The builder and the choice of word lengths, on filters small enough to work out on paper."""

from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

from cbgen.fixedpoint.blocks import Cic, ScannedTaps, Sections, SerialFir, ShiftAdd, Taps
from cbgen.fixedpoint.graph import Node
from cbgen.fixedpoint.noise import OUTPUT
from cbgen.fixedpoint.rate import Rate
from cbgen.planner import budget
from cbgen.planner.builder import Builder
from cbgen.planner.core_options import CoreOptions
from cbgen.planner.poles import SectionBank
from cbgen.planner.structure import Realisation, Request
from cbgen.planner.word_lengths import fit_channels, join_channels


def add_taps(builder, weights, frac_bits, **options):
    """On one control, from the estimated tick back. With an odd weight, the node has ``frac_bits - 1``."""
    return builder.taps(np.arange(len(weights)), np.array(weights)[:, None], frac_bits, **options)


def test_taps_lose_their_idle_rows_and_spare_bits_and_are_centred():
    builder = Builder(delay=2)
    builder.taps(np.array([1, 0, -2]), np.array([[12, -4], [0, 0], [0, 24]]), frac_bits=8)
    # All are multiples of 4, and s = 2 bit - 1 takes another bit. The sum runs from -1 to 9, less 8 / 2.
    assert builder.nodes == [Node(Taps((0, 3), ((0, 6), (3, -1))), (), -4, 0, 3, 1, 5, 5)]
    assert builder.models[0].offset == 0


def test_taps_that_are_all_zero_still_have_a_range():
    builder = Builder(0)
    add_taps(builder, [0, 0], 4)
    assert builder.nodes[0].peak == 1


@pytest.mark.parametrize("period, clocks, kind", [(1, 1, Taps), (4, 1, ScannedTaps), (1, 64, ScannedTaps)])
def test_taps_are_scanned_where_there_are_spare_clocks(period, clocks, kind):
    builder = Builder(0, Rate(clocks), precision={})
    add_taps(builder, range(1001, 9000, 125), 16, period=period)
    assert type(builder.nodes[0].block) is kind


def test_a_node_starts_when_it_is_warm_and_on_a_tick_of_its_period():
    builder = Builder(delay=2)
    first = add_taps(builder, [1, 1, 1, 1], 4, period=2)
    builder.add(SerialFir((1, 1, 1), 3, 1), [first], 3, period=6)
    # The taps are full at sample 5, so tick 4 is the first even one. Two more elements come by sample 10: tick 12.
    assert [node.start for node in builder.nodes] == [2 + 4, 2 + 12]
    assert builder.models[1].response.ravel().tolist() == [0, 0, 0.5, 0.5, 1, 1, 1, 1, 0.5, 0.5]


@pytest.mark.parametrize("wanted, drop, frac_bits, peak", [(5, 2, 5, 5), (7, 0, 7, 20), (9, 0, 7, 20)])
def test_a_node_keeps_the_bits_that_are_wanted_if_it_has_them(wanted, drop, frac_bits, peak):
    builder = Builder(0, Rate(), {(0, OUTPUT): wanted})
    add_taps(builder, [25, 15], 8)
    [node] = builder.nodes
    assert (node.drop, node.frac_bits, node.peak) == (drop, frac_bits, peak)


@pytest.mark.parametrize("wanted, drop, shift", [(9, 0, 4), (7, 2, 2), (3, 4, 0)])
def test_a_join_aligns_its_branches_and_drops_early_what_cannot_carry(wanted, drop, shift):
    builder = Builder(0, Rate(), {(2, OUTPUT): wanted})
    builder.join([add_taps(builder, [301, 1], 10), add_taps(builder, [3, 2, 1], 6)])
    fine, coarse, total = builder.nodes  # with 9 and 5 fraction bits at first
    assert (fine.drop, coarse.drop) == (drop, 0)
    assert total.block == ShiftAdd(((0, 0, 1, 0), (1, 0, 1, shift)))
    assert (total.frac_bits, total.start) == (wanted, 2)


@pytest.mark.parametrize("backward, lag", [(False, 50), (True, 50 - 4 * 5 * 2)])
@pytest.mark.parametrize("wanted, shifts, frac_bits", [(10, (3, 5), 10), (4, (0, 2), 7)])
def test_sections_align_their_inputs_with_their_states(backward, lag, wanted, shifts, frac_bits):
    weights = np.array([3, 20, 0]).reshape(3, 1, 1)  # 7 and 5 fraction bits, and an idle pole
    bank = SectionBank((0.625 + 0.25j, 0.5 + 0j), 1, backward, np.array([0]), weights, 8)
    builder = Builder(50, Rate(), {(2, "states"): wanted})
    builder.sections(bank, run_in=5, period=2)
    real, imaginary, sections = builder.nodes
    assert real.block.lags == imaginary.block.lags == (lag,)
    assert sections.block == Sections(((5, 2),), 3, shifts, 1, 5, backward)
    assert sections.frac_bits == frac_bits


@pytest.mark.parametrize("precision", [None, {(0, OUTPUT): 6}])
def test_the_last_bias_turns_truncation_into_rounding(precision):
    builder = Builder(0, Rate(), precision)
    add_taps(builder, [25, 16], 8)
    builder.finish(4)
    # The sum's mean is 41/2, and dropping three bits takes away 7/2.
    [node] = builder.nodes
    assert (node.bias, node.drop, node.frac_bits) == (-17, 3, 4)
    assert builder.models[0].offset == 0


def truncated_and_amplified():
    """Ends with 5 fraction bits and an offset of 7 * -3/8 = -21/8 of the last."""
    builder = Builder(0, Rate(), {(0, OUTPUT): 5})
    builder.add(ShiftAdd(((0, 0, 1, 3), (0, 0, -1, 0))), [add_taps(builder, [25, 15], 8)], 5, 1)
    return builder


@pytest.mark.parametrize(
    "frac_bits, shift, bias, drop, left",
    [
        (3, 0, 4, 2, 1 / 8 / 32),  # 21/8 + 3/2 = 4 + 1/8
        (5, 0, 3, 0, 3 / 8 / 32),  # 21/8 = 3 - 3/8
        (6, 1, 5, 0, 1 / 4 / 64),  # 21/4 = 5 + 1/4
    ],
)
def test_the_last_bias_cancels_earlier_truncations(frac_bits, shift, bias, drop, left):
    builder = truncated_and_amplified()
    assert builder.offset_left(frac_bits) == left
    builder.finish(frac_bits)
    _, _, last = builder.nodes
    assert (last.block, last.bias, last.drop, last.frac_bits) == (ShiftAdd(((0, 0, 1, shift),)), bias, drop, frac_bits)
    assert abs(builder.models[-1].offset) * 2.0**-frac_bits == left


def test_taps_with_just_the_bits_of_the_output_need_no_further_node():
    builder = Builder(0)
    add_taps(builder, [25, 15], 8)
    builder.finish(7)
    assert [(node.bias, node.drop) for node in builder.nodes] == [(-20, 0)]


def test_taps_that_are_too_coarse_for_the_output_are_shifted_up():
    builder = Builder(0)
    add_taps(builder, [25, 16], 8)
    builder.finish(8)
    assert [(node.bias, node.drop, node.peak) for node in builder.nodes] == [(-20, 0, 21), (-1, 0, 41)]


@pytest.mark.parametrize("delay, start", [(1, 3), (5, 5)])
def test_channels_start_together_and_never_before_tick_zero(delay, start):
    short, long = Builder(0), Builder(0)
    add_taps(short, [1, 1], 4)
    long.add(ShiftAdd(((0, 2, 1, 0),)), [add_taps(long, [1, 1], 4)], 3, 1)
    plan = join_channels(
        [short.nodes, long.nodes],
        Request(SimpleNamespace(specification=SimpleNamespace(controls=1)), "fir", CoreOptions(), 1.0),
        delay,
    )
    assert plan.outputs == (0, 2)
    assert [(node.sources, node.start) for node in plan.nodes] == [((), start), ((), 1), ((1,), start)]


def fit(*realisations, noise_allowance=1.0, allowance=1.0, rounding_scale=1.0):
    """Under a weighting to which noise counts the same at all frequencies."""
    weighting = SimpleNamespace(
        specification=SimpleNamespace(controls=1),
        word=None,
        quantisers=None,
        noise_allowance=noise_allowance,
        rounding_scale=rounding_scale,
        noise_misfit=lambda response: float(response @ response) / noise_allowance,
    )
    waiting = iter(realisations)
    return fit_channels(
        lambda _: next(waiting), [Request(weighting, "fir", CoreOptions(), allowance)] * len(realisations)
    )


def only_taps(weights, frac_bits, lookahead=0, delay=0, misfit=0.0):
    return Realisation(lookahead, delay, misfit, lambda builder: add_taps(builder, weights, frac_bits))


@pytest.mark.parametrize("knob", ["noise_allowance", "allowance", "rounding_scale"])
@pytest.mark.parametrize("room, frac_bits", [(1.05, 8), (0.95, 9), (4.2, 7)])
def test_the_output_has_the_fewest_bits_that_fit_its_share(knob, room, frac_bits):
    # Rounding to 8 fraction bits adds 4^-8 / 12.
    fitted = fit(only_taps([300001, 1], 20), **{knob: room * 4.0**-8 / 12 / budget.OUTPUT_SHARE})
    assert fitted.plan.frac_bits == frac_bits


@pytest.mark.parametrize("weights, frac_bits", [([25, 15], 7), ([25, 16], 8)])
def test_an_exact_output_needs_another_bit_only_to_cancel_half_a_step(weights, frac_bits):
    assert fit(only_taps(weights, 8), noise_allowance=1e-12).plan.frac_bits == frac_bits


@pytest.mark.parametrize("knob", ["noise_allowance", "allowance", "rounding_scale"])
@pytest.mark.parametrize("room, kept", [(2.05, [8, 11]), (1.95, [9, 12]), (8.2, [7, 10])])
def test_truncations_share_their_allowance_equally(knob, room, kept):
    # The second branch is amplified by 8, so it needs three bits more. With 8 and 11 bits each adds 4^-8 / 12.
    def build(builder):
        branches = [add_taps(builder, [300001, 1], 20) for _ in range(2)]
        bits = [builder.nodes[branch].frac_bits for branch in branches]
        return builder.add(ShiftAdd(((0, 0, 1, 24 - bits[0]), (1, 0, 1, 27 - bits[1]))), branches, 24, 1)

    fitted = fit(Realisation(0, 0, 0.0, build), **{knob: room * 4.0**-8 / 12 / budget.TRUNCATION_SHARE})
    assert [node.frac_bits for node in fitted.plan.nodes[:2]] == kept


def test_the_worst_channel_decides():
    fitted = fit(only_taps([3, 1], 4, 2, 6, 0.5), only_taps([3, 1], 9, 5, 3, 0.25), noise_allowance=1e-12)
    assert (fitted.lookahead, fitted.plan.delay, fitted.misfit, fitted.plan.frac_bits) == (5, 6, 0.5, 8)
    assert [model.response.sum() / 2**8 for model in fitted.outputs] == approx([4 / 2**4, 4 / 2**9])
    assert fit(only_taps([3, 1], 4), None) is None


@pytest.mark.parametrize("width, fits", [(63, True), (64, False)])
def test_a_word_too_wide_for_the_models_is_refused(width, fits):
    def inside_a_block(builder):
        return builder.add(Cic(2, (0,), width), [add_taps(builder, [3, 1], 4)], 3, 2)

    def before_bits_are_dropped(builder):
        return add_taps(builder, [3 << width - 3, 1 - (3 << width - 3)], 60)

    for build in (inside_a_block, before_bits_are_dropped):
        assert (fit(Realisation(0, 0, 0.0, build)) is not None) == fits
