"""Widths, clocks, memories and cells, for blocks small enough to work out on paper."""

from dataclasses import replace

import pytest

from cbgen.fixedpoint import cost, timing
from cbgen.fixedpoint.block import Context, Pace
from cbgen.fixedpoint.blocks import Cic, FoldedFir, ScannedTaps, Sections, SerialFir, ShiftAdd, StaggeredDecimator, Taps
from cbgen.fixedpoint.chip import CHIP
from cbgen.fixedpoint.devices import USUAL_DEVICE
from cbgen.fixedpoint.fabric import ECP5, ICE40, XILINX7, BlockRams, Resources
from cbgen.fixedpoint.graph import Node, Plan
from cbgen.fixedpoint.image import image_layout, image_words
from cbgen.fixedpoint.integers import signed_width
from cbgen.fixedpoint.rate import Rate
from cbgen.fixedpoint.stored import plan_from_dict, plan_to_dict
from cbgen.fixedpoint.tables import Table, tabulate
from cbgen.fixedpoint.trees import Addition, Span, adder_tree, tree_levels

NINE_TAPS = Taps(tuple(range(9)), ((1,),) * 9)
# Two lanes of two steps, in each of two phases.
SCAN = ScannedTaps(tuple(range(1, 8)), tuple((weight,) for weight in (1, 2, 3, 4, 5, 6, -7)), 2, 2, 2, 0, False)
SECTIONS = Sections(((1, 0), (2, 0), (3, 0)), 2, (0, 0, 0), 1, 10, False)
# Branches of one table and of three, and their sum at half the rate.
BRANCHES = Plan(
    controls=1,
    rate=Rate(),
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


def test_a_signed_span_fills_its_width():
    assert Span.signed(4) == Span(-8, 7)


def test_a_node_meets_its_inputs_when_the_last_has_started():
    assert BRANCHES.context(BRANCHES.nodes[2]) == Context(5, 0, 1, (1, 9), Pace(12, 1, 1, 2), Rate())
    assert BRANCHES.context(BRANCHES.nodes[2]).input_widths == [2, 5]
    assert (BRANCHES.first_sample, BRANCHES.value_width, BRANCHES.scaled(3).frac_bits) == (10, 4, -4)


def test_an_adder_tree_joins_the_smallest_first_and_knows_every_range():
    # 4 * (0..3) - (-1..2) = -2..13, and a subtraction borrows from its lowest bit. Adding 8 * (0..5) leaves three free.
    assert adder_tree([Span(0, 5, 3), Span(-1, 2, 0, -1), Span(0, 3, 2)]) == [
        [Addition(2, 1, True, Span(-2, 13), 0), Addition(0, None, False, Span(0, 5, 3))],
        [Addition(0, 1, False, Span(-2, 53), 3)],
    ]
    assert adder_tree([Span(0, 1, 2), Span(0, 1, 3)]) == [[Addition(0, 1, False, Span(0, 3, 2), 1)]]
    assert adder_tree([Span(0, 1, 3), Span(0, 7, 2)]) == [[Addition(0, 1, False, Span(0, 9, 2), 1)]]
    assert [tree_levels(operands) for operands in (1, 2, 3, 4, 5)] == [0, 1, 2, 2, 3]


def test_tables_hold_like_weights_and_start_at_zero():
    large, small = tabulate([64, 1, 128, -1, 64, 1, -64, 1])
    assert (sorted(large.inputs), large.span) == ([0, 2, 4, 6], Span(0, 5, 6))
    assert (sorted(small.inputs), small.span) == ([1, 3, 5, 7], Span(0, 4, 0))
    # All of one size, so their lowest bits decide.
    assert [table.shift for table in tabulate([65, 96, 96, 67, 69, 96, 96, 71])] == [0, 5]
    # Beside 128 there is room for 64, but 129 would add seven bits below.
    assert [table.shift for table in tabulate([256, 128, 128, 129, 64, 1, 1, 1])] == [6, 0]
    assert [len(table.inputs) for table in tabulate([1] * 5)] == [5]
    assert [table.span for table in tabulate([64] * 4 + [1] * 4, -128)] == [Span(-2, 2, 6), Span(0, 4, 0)]


@pytest.mark.parametrize("drop, span", [(0, Span(0, 12, 0)), (1, Span(0, 6, 1)), (5, Span(0, 3, 2))])
def test_taps_leave_out_only_the_dropped_bits_that_cannot_carry(drop, span):
    tables = Taps((0, 1), ((20,) * 4, (3,) * 4)).tables(Context(8, drop=drop))
    assert [table.span for table in tables] == [Span(0, 20, 2), span]
    doubled = Taps((0, 1), ((40,) * 4, (6,) * 4)).tables(Context(9, drop=drop + 1))
    assert doubled == [replace(table, shift=table.shift + 1) for table in tables]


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
    assert (block.warm_up, block.latency(Context(12, bias=1, input_peaks=(63,)), ECP5)) == (warm_up, latency)


def test_each_integrator_keeps_the_bits_that_it_and_later_ones_prune():
    assert Cic(4, (1, 0, 2), 10).inner_widths([1]) == [13, 12, 12]


@pytest.mark.parametrize("clocks, digit", [(3, 0), (4, 4), (5, 3), (10, 1)])
def test_serial_feedback_ends_two_clocks_before_the_next_input(clocks, digit):
    # The widest state reaches 4 * (20 + 2), which takes 8 bits.
    assert SECTIONS.serial_digit(Context(12, input_peaks=(20, 20, 20), rate=Rate(clocks))) == digit


def test_a_sum_waits_for_its_slowest_branch():
    assert timing.arrivals(BRANCHES) == [1 + 1, 1 + 3, 1 + 3 + 1]
    assert timing.datapath_latency(BRANCHES) == 5
    assert timing.history_segments(timing.history_lags(BRANCHES)) == {1: list(range(8)), 4: [8]}


@pytest.mark.parametrize(
    "latency, clocks, size",
    [(5, 1, (1, 16, 4)), (8, 1, (1, 32, 17)), (5, 2, (1, 16, 9)), (5, 16, (1, 8, 5)), (24, 1, (3, 16, 17))],
)
def test_the_buffer_has_room_for_all_that_is_in_flight(latency, clocks, size):
    # With the shell's four clocks, 10, 13, 5, 1 and 29 outputs are in flight, and two more may have been released.
    assert timing.buffer_size(latency, clocks, ECP5) == size


def test_a_scan_visits_the_oldest_phase_first():
    assert [store.words.tolist() for store in SCAN.stores] == [[2, 4, 1, 3], [6, 0, 5, -7]]
    assert [store.span for store in SCAN.stores] == [Span(0, 4), Span(-7, 6)]
    assert SCAN.ring_depth == 4  # three samples and one to spare
    assert replace(SCAN, spacing=3).ring_depth == 8


def test_an_image_has_a_page_for_each_store_and_then_the_bias():
    plan = Plan(1, Rate(2), 0, (0,), (Node(replace(SCAN, word_widths=(5, 5)), (), -9, 0, 8, 2, 20, 0),))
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
    assert ECP5.memory(32768, 3, block_ram=True, writable=False) == Resources(3, 0, 6)  # two rows, one bit wide
    assert [ECP5.memory(64, width, block_ram=False, writable=True).rams for width in (17, 18)] == [0, 1]
    assert [ECP5.delay(length, 8).rams for length in (255, 256)] == [0, 1]


@pytest.mark.parametrize("fabric, cells", [(ECP5, 300), (XILINX7, 150)])
def test_a_size_is_that_of_the_resource_that_runs_out_first(fabric, cells):
    assert (fabric.cells(100, 300), fabric.cells(400, 300)) == (cells, 400)
    assert ECP5.price(Resources(100, 300, 2)) == 300 + 0.05 * 400 + 2 * 50


def test_short_delays_go_where_the_family_has_room_for_them():
    ecp5, ice40 = (replace(fabric, shortest_ring=4) for fabric in (ECP5, ICE40))
    assert [ecp5.rings(length, 8) for length in (3, 4, 16, 17, 40)] == [[], [4], [16], [8, 9], [13, 13, 14]]
    assert ecp5.delay(16, 8) == Resources(2 * 6 + 1 + 8, 8 + 8)  # two RAMs, the read register and two addresses
    assert (ECP5.delay(16, 8), XILINX7.delay(16, 8).ffs) == (Resources(ffs=128), 0)
    assert [ice40.delay(length, 16).rams for length in (4, 8)] == [0, 1]
    assert replace(ice40, block_rams=BlockRams.NONE).delay(8, 16) == Resources(ffs=128)


def test_a_stored_plan_without_the_keys_has_no_rings_and_registers_its_tables():
    plan = replace(BRANCHES, fabric=replace(ECP5, shortest_ring=4, merges_tables=True))
    stored = plan_to_dict(plan)
    assert plan_from_dict(stored) == plan and timing.datapath_latency(plan) == 4
    del stored["fabric"]["shortest_ring"], stored["fabric"]["merges_tables"]
    assert plan_from_dict(stored) == BRANCHES


@pytest.mark.parametrize("phases, shared", [(128, [(0, 1)]), (129, [(0,), (1,)])])
def test_two_tables_share_a_block_ram_if_each_fills_only_half(phases, shared):
    # Two bits join the address, so each lane's table has 4 * phases words, of the 1,024 in a RAM.
    assert ScannedTaps((0, phases), ((1, 2), (3, 4)), phases, phases, 1, 2, True).shared_stores == shared


def test_loadable_weights_take_two_banks():
    one_ram_of_weights = ScannedTaps((0,), ((1,),), 1024, 1024, 1, 0, True, (18,))
    assert one_ram_of_weights.cost(Context(28), ECP5).rams == 2


IDLE_CONTROL = replace(SCAN, weights=tuple((weight, 0) for (weight,) in SCAN.weights))
ONE_SECTION = Sections(((3, 0),), 2, (0,), 4, 600, False)  # its state reaches 4 * (63 + 2), or 10 bits


@pytest.mark.parametrize(
    "block, clocks, luts, ffs, rams",
    [
        # The tables, two adders, and the register of the table that waits.
        (NINE_TAPS, 1, 7 + 2 * 8, 7 + 3 + 4 + 3, 0),
        # The integrators, and the combs with their delays.
        (Cic(4, (1, 0), 9), 1, 14 + 14 + 2 * 15, 10 + 9 + 2 * (9 + 11), 0),
        # The delay line and the adder.
        (ShiftAdd(((0, 0, 1, 0), (0, 3, 1, 0))), 1, 12, 3 * 7 + 8, 0),
        # Words of 8 bits, two tables, their adder, an accumulator of 7 bits, the constant's adder, and a counter.
        (SerialFir((1, 2, 3, 4), 3, 2), 1, 24 + 8 + 8 + 19 + 16 + 1, 56 + 8 + 5 + 11 + 12 + 2, 0),
        # The adder, the accumulator, four counters, the ring, the gates, the weights, and the pipeline's registers.
        (IDLE_CONTROL, 2, 10 + 28 + 4 + 7 + 2 + 7, 5 + 12 + 14 + 4 + 7 + 7 + 15, 0),
        # The same with two banks of writable weights, and the bus.
        (replace(SCAN, word_widths=(5, 5)), 2, 10 + 28 + 4 + 7 + 2 + 26 + 56, 6 + 12 + 14 + 2 + 10 + 10 + 14 + 118, 0),
        # The product, the state's adder, a counter, and two more clocks of the loop.
        (ONE_SECTION, 1, 16 + 14 + 1, 11 + 10 + 4 + 2 * 10, 0),
        # The product at four bits a clock and its counter, then the state's adder, its clearing and a counter.
        (replace(ONE_SECTION, loop_delay=1), 5, 28 + 1 + 14 + 10 + 1, 23 + 2 + 10 + 1, 0),
        # Two engines and five counters. Memories of 2,048 and 4,096 inputs and 2,048 outputs, each with a register.
        (replace(ONE_SECTION, backward=True), 1, 2 * 40 + 1 + 4 * 26, 2 * 41 + 4 + 4 * 11 + 7 + 7 + 12, 1 + 2 + 2),
    ],
)
def test_the_cells_of_each_block(block, clocks, luts, ffs, rams):
    assert block.cost(Context(12, input_peaks=(63,), rate=Rate(clocks)), ECP5) == Resources(luts, ffs, rams)


def test_a_plan_costs_its_blocks_and_what_joins_them():
    blocks = sum((node.block.cost(BRANCHES.context(node), ECP5) for node in BRANCHES.nodes), Resources())
    history, early_branch = Resources(ffs=12), Resources(ffs=2 * 2 + 2)
    counters = Resources(14, 5) * 2 + Resources(1, 1)  # to 12, to 8 and to 1
    shell = Resources(16, 6) * 3 + Resources(7, 4) + Resources(8, 2 + 5)  # 16 words of 4 bits, and a latency of 5
    assert cost.resources(BRANCHES) == blocks + history + early_branch + counters + shell


@pytest.mark.parametrize("order, least", [(3, 7), (4, 9), (5, 9), (6, 11)])
def test_the_binomial_needs_a_clock_between_its_two_sums(order, least):
    assert [StaggeredDecimator.has_time(factor, order) for factor in (least - 2, least)] == [False, True]


def test_the_combs_are_checked_on_and_between_the_elements():
    # (1 + w + w²) has two taps at even powers and one at an odd power. The two drops before the combs leave a quarter.
    block = StaggeredDecimator(3, (1,), 1, 8, 3, (1, 3, 1), comb_digit=0, fir_digit=1)
    words, widths = zip(*block.wrapping_words(), strict=True)
    assert [word.kernels()[0].sum() for word in words] == pytest.approx([2 / 4, 1 / 4]) and widths == (8, 8)


def test_saturation_costs_a_lut_and_two_registers_a_bit():
    unlimited, limited = (cost.cells(replace(BRANCHES, output_bits=bits)) for bits in (None, 3))
    # The strobe is two clocks longer, and the buffer's output register is a bit narrower.
    assert (limited.luts - unlimited.luts, limited.ffs - unlimited.ffs) == (3, 2 * 3 + 2 - 1)


def test_the_guard_of_a_switch_costs_a_counter(monkeypatch):
    without = cost.cells(BRANCHES)
    monkeypatch.setattr(timing, "dropped_at_switch", lambda plan: 20)
    assert cost.cells(BRANCHES) == without + ECP5.counter(20)


@pytest.mark.parametrize("loop_delay, mhz", [(1, 210), (4, 260)])
def test_a_loop_without_time_to_pipeline_lowers_the_usual_clock(loop_delay, mhz):
    section = Node(replace(ONE_SECTION, loop_delay=loop_delay), (1,), 0, 0, 608, 1, 44, 0)
    assert cost.usual_mhz(replace(BRANCHES, nodes=(*BRANCHES.nodes[:2], section)), USUAL_DEVICE) == mhz


def test_a_chips_period_is_stored_and_must_be_positive():
    plan = replace(BRANCHES, fabric=CHIP.at(250), rate=Rate(3))
    stored = plan_to_dict(plan)
    assert plan_from_dict(stored) == plan
    stored["fabric"]["period_ps"] = 0
    with pytest.raises(ValueError, match="not positive"):
        plan_from_dict(stored)


def test_an_image_does_not_fit_a_core_with_other_beats():
    shapes = {tuple(replace(SCAN, word_widths=(5, 5), samples=samples).image_shape()) for samples in (1, 2, 3)}
    assert len(shapes) == 3


@pytest.mark.parametrize("bias, width", [(0, 6), (27, 6), (28, 7)])
def test_a_folded_firs_accumulator_holds_its_first_value_and_half_its_weights(bias, width):
    # It starts from the bias + 4, and the digits' sums take it to ±(12 + 20) / 2.
    assert FoldedFir((12, -20, -20, 12), 1, 1).accumulator_width(Context(16, bias)) == width


@pytest.mark.parametrize("taps, remembered", [(4, 1), (5, 2)])
def test_a_switch_drops_what_is_under_way_and_what_the_fir_remembers(taps, remembered):
    # The mix finishes one more element with the old set, so five taps span five samples: more than one output's four.
    mix = Node(ScannedTaps((0,), ((1,),), 1, 1, 1, 0, False, (5,)), (), 0, 0, 0, 1, 15, 0)
    plan = Plan(1, Rate(), 0, (1,), (mix, Node(SerialFir((1,) * taps, 4, 2), (0,), 0, 0, 8, 4, 75, 0)))
    assert timing.dropped_at_switch(plan) == timing.datapath_latency(plan) // 4 + 1 + remembered
