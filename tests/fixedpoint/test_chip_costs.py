"""The pipelining and the areas of standard cells, for parts small enough to work out on paper."""

from dataclasses import replace

import pytest

from cbgen.fixedpoint.block import Context
from cbgen.fixedpoint.blocks import ScannedTaps
from cbgen.fixedpoint.chip import CHIP
from cbgen.fixedpoint.fabric import ECP5, Resources
from cbgen.fixedpoint.tables import Table
from cbgen.fixedpoint.trees import Span


@pytest.mark.parametrize(
    "period_ps, cuts", [(3199, "1111"), (3200, "0101"), (3799, "0101"), (3800, "0011"), (4400, "0001")]
)
def test_a_register_comes_when_the_next_step_would_not_fit(period_ps, cuts):
    # An adder of ten bits between two registers takes 2,000 ps.
    assert replace(CHIP, period_ps=period_ps).cuts([600] * 4, 10) == tuple(cut == "1" for cut in cuts)


def test_the_cells_of_the_parts():
    assert CHIP.counted(Resources(luts=10, ffs=5, gates=7)) == Resources(ffs=5, gates=23 + 20 + 7)
    assert CHIP.adder(10) == Resources(ffs=10, gates=83)
    assert [CHIP.serial_adder(2, registered).ffs for registered in (False, True)] == [1, 3]
    assert CHIP.table(Table((0, 1, 2, 3), tuple(range(16)), 0), registered=False) == Resources(gates=14)
    ram = CHIP.memory(4, 8, block_ram=True, writable=True, registered=False)
    assert (ram, ram.memory_bits) == (Resources(luts=32, ffs=32, gates=2 * (24 + 4)), 32)
    assert CHIP.memory(50, 2, block_ram=True, writable=False) == Resources(ffs=2, gates=22)
    assert (CHIP.gated_words(3, 20), ECP5.gated_words(3, 20)) == (Resources(gates=20), Resources(3, 20))


def test_only_a_chip_saves_on_bits_that_are_always_zero():
    operands = [Span(0, 511), Span(0, 511)]
    assert [CHIP.sparse_tree(operands, (True,), bits).gates for bits in (18, 9)] == [83, 41]
    assert ECP5.sparse_tree(operands, (True,), 9) == ECP5.tree(operands)


def test_a_scan_is_priced_by_the_bits_that_its_tables_use():
    def gates(weight):
        return ScannedTaps((0, 2), ((weight,), (weight,)), 2, 2, 1, 0, False).cost(Context(12), CHIP).gates

    assert gates(511) - gates(256) == 83 - 83 * 2 // 18
