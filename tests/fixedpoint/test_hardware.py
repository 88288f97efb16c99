"""Widths, clocks, memories and cells, for blocks small enough to work out on paper."""

from dataclasses import replace

import pytest

from cbgen.fixedpoint import cost, timing
from cbgen.fixedpoint.block import Context, Pace
from cbgen.fixedpoint.blocks import Cic, ScannedTaps, Sections, SerialFir, ShiftAdd, Taps
from cbgen.fixedpoint.fabric import ECP5, Resources
from cbgen.fixedpoint.graph import Node, Plan
from cbgen.fixedpoint.image import image_layout, image_words
from cbgen.fixedpoint.integers import signed_width
from cbgen.fixedpoint.tables import Table, tabulate
from cbgen.fixedpoint.trees import Addition, Span, adder_tree, tree_levels

NINE_TAPS = Taps(tuple(range(9)), ((1,),) * 9)
# Two lanes of two steps, in each of two phases.
SCAN = ScannedTaps(tuple(range(1, 8)), tuple((weight,) for weight in (1, 2, 3, 4, 5, 6, -7)), 2, 2, 2, 0, False)
SECTIONS = Sections(((1, 0), (2, 0), (3, 0)), 2, (0, 0, 0), 1, 10, False)
# Branches of one table and of three, and their sum at half the rate.
BRANCHES = Plan(
    controls=1,
    clocks_per_sample=1,
    delay=3,
    outputs=(2,),
    nodes=(
        Node(Taps((12,), ((1,),)), (), 0, 0, 12, 1, 1, 0),
        Node(NINE_TAPS, (), 0, 0, 8, 1, 9, 0),
        Node(ShiftAdd(((0, 0, 1, 0), (1, 0, 1, 0))), (0, 1), 0, 1, 13, 2, 5, -1),
    ),
)


@pytest.mark.parametrize("low, high, width", [(-8, 7, 4), (-9, 7, 5), (-8, 8, 5), (-1, 0, 1)])
def test_signed_widths(low, high, width):
    assert signed_width(low, high) == Span(low, high).width == width


def test_a_node_meets_its_inputs_when_the_last_has_started():
    assert BRANCHES.context(BRANCHES.nodes[2]) == Context(5, 0, 1, (1, 9), Pace(12, 1, 1, 2), 1)
    assert BRANCHES.context(BRANCHES.nodes[2]).input_widths == [2, 5]
    assert (BRANCHES.first_sample, BRANCHES.value_width, BRANCHES.scaled(3).frac_bits) == (10, 4, -4)


def test_an_adder_tree_joins_the_smallest_first_and_knows_every_range():
    # 4 * (0..3) - (-1..2) = -2..13, and a subtraction borrows from its lowest bit. Adding 8 * (0..5) leaves three free.
    assert adder_tree([Span(0, 5, 3), Span(-1, 2, 0, -1), Span(0, 3, 2)]) == [
        [Addition(2, 1, True, Span(-2, 13), 0), Addition(0, None, False, Span(0, 5, 3))],
        [Addition(0, 1, False, Span(-2, 53), 3)],
    ]
    assert [tree_levels(operands) for operands in (1, 2, 3, 4, 5)] == [0, 1, 2, 2, 3]


def test_tables_hold_like_weights_and_start_at_zero():
    large, small = tabulate([64, 1, 128, -1, 64, 1, -64, 1])
    assert (sorted(large.inputs), large.span) == ([0, 2, 4, 6], Span(0, 5, 6))
    assert (sorted(small.inputs), small.span) == ([1, 3, 5, 7], Span(0, 4, 0))
    assert [len(table.inputs) for table in tabulate([1] * 5)] == [5]
    assert [table.span for table in tabulate([64] * 4 + [1] * 4, -128)] == [Span(-2, 2, 6), Span(0, 4, 0)]


@pytest.mark.parametrize("drop, span", [(0, Span(0, 12, 0)), (1, Span(0, 6, 1)), (5, Span(0, 3, 2))])
def test_taps_leave_out_only_the_dropped_bits_that_cannot_carry(drop, span):
    tables = Taps((0, 1), ((20,) * 4, (3,) * 4)).tables(Context(8, drop=drop))
    assert [table.span for table in tables] == [Span(0, 20, 2), span]


@pytest.mark.parametrize(
    "block, warm_up, latency",
    [
        (NINE_TAPS, 8, 1 + 2),  # three tables
        (SCAN, 8, 3 + 1 + 2 + 1 + 2),  # it visits lags 1 to 8; the ring, a further step, the words, two lanes, the sum
        (ShiftAdd(((0, 0, 1, 0), (0, 3, 1, 0))), 3, 2),  # the bias is a third operand
        (Cic(4, (0, 0, 0), 12), 12, 6),
        (SerialFir((1, 2, 3, 4), 3, 2), 5, 2 + 1 + 4 + 1),  # two rows of three; one table twice, and four digits
        (SECTIONS, 10, 1 + 2),
        (replace(SECTIONS, backward=True), 40, 1 + 2 + 4),
    ],
)
def test_warm_up_and_latency(block, warm_up, latency):
    assert (block.warm_up, block.latency(Context(12, bias=1, input_peaks=(63,)))) == (warm_up, latency)


def test_each_integrator_keeps_the_bits_that_it_and_later_ones_prune():
    assert Cic(4, (1, 0, 2), 10).inner_widths([1]) == [13, 12, 12]


@pytest.mark.parametrize("clocks, digit", [(3, 0), (4, 4), (5, 3), (10, 1)])
def test_serial_feedback_ends_two_clocks_before_the_next_input(clocks, digit):
    # The widest state reaches 4 * (20 + 2), which takes 8 bits.
    assert SECTIONS.serial_digit(Context(12, input_peaks=(20, 20, 20), clocks_per_sample=clocks)) == digit


def test_a_sum_waits_for_its_slowest_branch():
    assert timing.arrivals(BRANCHES) == [1 + 1, 1 + 3, 1 + 3 + 1]
    assert timing.datapath_latency(BRANCHES) == 5
    assert timing.history_segments(timing.history_lags(BRANCHES)) == {1: list(range(8)), 4: [8]}


@pytest.mark.parametrize(
    "latency, clocks, depth, level", [(5, 1, 16, 5), (7, 1, 32, 19), (5, 2, 16, 10), (5, 16, 4, 2)]
)
def test_the_buffer_has_room_for_all_that_is_in_flight(latency, clocks, depth, level):
    # With the shell's four clocks, 10, 12, 5 and 1 outputs are in flight.
    assert timing.buffer_size(latency, clocks) == (depth, level)


def test_a_scan_visits_the_oldest_phase_first():
    assert [store.words.tolist() for store in SCAN.stores] == [[2, 4, 1, 3], [6, 0, 5, -7]]
    assert [store.span for store in SCAN.stores] == [Span(0, 4), Span(-7, 6)]
    assert SCAN.ring_depth == 4  # three samples and one to spare
    assert replace(SCAN, spacing=3).ring_depth == 8


def test_an_image_has_a_page_for_each_store_and_then_the_bias():
    plan = Plan(1, 2, 0, (0,), (Node(replace(SCAN, word_widths=(5, 5)), (), -9, 0, 8, 2, 20, 0),))
    assert image_words(plan) == [2, 4, 1, 3, 6, 0, 5, 2**32 - 7, 2**32 - 9]
    layout = image_layout(plan)
    assert (layout.offset, layout.bus_address_width) == (64, 7)  # nine words take four bits
    assert image_layout(plan.scaled(1)).design_id != layout.design_id


def test_the_cells_of_the_parts():
    assert ECP5.adder(7) == Resources(8 + 4, 7)
    assert ECP5.tree([Span(0, 15, 4), Span(0, 63)]) == Resources(6 + 4, 9)  # of nine bits, four are free
    assert ECP5.table(Table((0, 1), (8, 11, 12, 15), 0)) == Resources(2, 2)  # bit 3 is constant, and bit 1 is bit 0
    assert ECP5.memory(32, 6, block_ram=False, writable=True) == Resources(2 * 2 * 6 + 6 + 2, 6)
    assert ECP5.memory(1024, 19, block_ram=True, writable=False).rams == 2
    assert [ECP5.delay(length, 8).rams for length in (255, 256)] == [0, 1]
    assert Resources(100, 200, 2).price == 100 + 20 + 100


def test_a_plan_costs_its_blocks_and_what_joins_them():
    blocks = sum((node.block.cost(BRANCHES.context(node), ECP5) for node in BRANCHES.nodes), Resources())
    history, early_branch = Resources(ffs=12), Resources(ffs=2 * 2 + 2)
    counters = Resources(14, 5) * 2 + Resources(1, 1)  # to 12, to 8 and to 1
    shell = Resources(16, 6) * 3 + Resources(7, 4) + Resources(8, 2 + 5)  # 16 words of 4 bits, and a latency of 5
    assert cost.resources(BRANCHES) == blocks + history + early_branch + counters + shell
