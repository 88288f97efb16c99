"""The ways to spread one-bit taps over spare clocks."""

from dataclasses import replace

import numpy as np

from cbgen.fixedpoint.block import Context
from cbgen.fixedpoint.blocks.scanned_taps import ScannedTaps
from cbgen.fixedpoint.blocks.taps import Taps
from cbgen.fixedpoint.fabric import BlockRams, Fabric
from cbgen.fixedpoint.rate import Rate

# The depth of a block RAM that is one bit wide.
_MAX_TABLE_WORDS = 1 << 14
# A deeper table is dearer in LUTs than in a block RAM.
_MAX_LUT_TABLE_WORDS = 256
# Yosys puts no smaller table in a block RAM.
_MIN_BLOCK_RAM_WORDS = 32
# The bits of a wide table's entry, by which to judge where synthesis may put a table.
_WIDE_ENTRY = 32


def scans(block: Taps, period: int, spacing: int, rate: Rate, fabric: Fabric) -> list[ScannedTaps]:
    """The time-shared forms of `block` that give one output in `period` samples at this `rate` on `fabric`.

    The taps lie whole multiples of `spacing` apart. The forms differ in whether a lane steps through earlier samples,
    in how many controls share a table, and in whether the tables are block RAMs.
    """
    period = rate.beats_in(period)
    spacing = period if period > 1 else spacing
    positions = (block.beat_lags[-1] - block.beat_lags[0]) // spacing + 1
    lanes = -(-positions // rate.clocks_per_beat)
    controls = block.beat_matrix.shape[1]
    groups = sorted(
        {0, *(-(-controls // parts) for parts in (1, 2, 3, 4, 6, 8)), *(range(1, 5) if block.samples > 1 else ())}
    )
    forms = [
        ScannedTaps(block.lags, block.weights, period, spacing, steps, group, block_ram, samples=block.samples)
        for steps in sorted({1, -(-positions // lanes)})
        for group in groups
        for block_ram in ((False,) if fabric.block_rams == BlockRams.NONE else (False, True))
        if not group or period * steps << group <= (_MAX_TABLE_WORDS if block_ram else _MAX_LUT_TABLE_WORDS)
        if period * steps << group >= _MIN_BLOCK_RAM_WORDS or not block_ram
    ]
    if not fabric.policy.spare_registers:  # there, the clock decides on every register
        return forms
    return [replace(form, registers_terms=not form.group or _in_block_ram(form, fabric)) for form in forms]


def _in_block_ram(form: ScannedTaps, fabric: Fabric) -> bool:
    """Whether the tables of `form` are in block RAM, or would be if they were writable."""
    words = 2 * form.slots << form.group
    return bool(fabric.memory(words, _WIDE_ENTRY, block_ram=form.block_ram, writable=True).rams)


def cheapest_taps(block: Taps, bias: int, period: int, spacing: int, rate: Rate, fabric: Fabric) -> Taps:
    """The cheapest of `block` and its `scans`, for a sum that starts from `bias`."""
    choices: list[Taps] = [scan for scan in scans(block, period, spacing, rate, fabric) if scan.slots > 1]
    if period == block.samples:  # tables that all work at once would spend most clocks on dropped samples otherwise
        choices.append(block)
    context = Context(int(np.abs(block.matrix).sum()).bit_length(), bias)
    return min(choices, key=lambda choice: fabric.price(choice.cost(context, fabric)))
