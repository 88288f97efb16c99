"""The clocks that a plan takes, and the delay line and the buffer around its blocks."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from cbgen.fixedpoint.fabric import Fabric
from cbgen.fixedpoint.graph import Plan

# The latency of the controls' delay line.
HISTORY_CLOCKS = 1
# Words that the buffer has released to its output, and no longer counts.
_RELEASED_WORDS = 2
_PAGE_ROWS = 16


def shell_clocks(fabric: Fabric) -> int:
    """The clocks from a sample's handshake to the datapath, plus those from the datapath to m_axis_tvalid."""
    return 4 if fabric.policy.spare_registers else 2


def saturation_clocks(fabric: Fabric) -> int:
    """The latency of the saturation, in a core that has one."""
    return 2 if fabric.policy.spare_registers else 0


def history_lags(plan: Plan) -> list[int]:
    """The lags at which any block reads the controls."""
    return sorted({0, *(lag for node in plan.nodes for lag in node.block.control_lags)})


def history_segments(lags: Sequence[int]) -> dict[int, list[int]]:
    """The stretches of delay between neighbouring `lags`: for each length, the lags at which such a stretch begins.

    Stretches of one length can share a memory.
    """
    segments = defaultdict(list)
    for begin, end in pairwise(lags):
        segments[end - begin].append(begin)
    return segments


def arrivals(plan: Plan) -> list[int]:
    """The clocks from a sample entering the datapath to each node's output."""
    clocks: list[int] = []
    for node in plan.nodes:
        inputs = max((clocks[source] for source in node.sources), default=HISTORY_CLOCKS)
        clocks.append(inputs + node.block.latency(plan.context(node), plan.fabric))
    return clocks


def datapath_latency(plan: Plan) -> int:
    """The clocks from a sample entering the datapath to the output that it completes."""
    clocks = arrivals(plan)
    return max(clocks[index] for index in plan.outputs) + saturation_clocks(plan.fabric) * plan.saturates


def core_latency(plan: Plan) -> int:
    """The clocks from a sample's handshake to m_axis_tvalid for the output that it completes."""
    return datapath_latency(plan) + shell_clocks(plan.fabric)


def dropped_at_switch(plan: Plan) -> int:
    """The number of outputs, after a request for the other set of coefficients, that could mix results of both.

    They are those already under way, and those for which the blocks behind the loadable ones still hold results of
    the old set. If no such block has a memory, no output is mixed.
    """
    remembered: dict[int, int] = dict.fromkeys(plan.loadable_blocks, 0)
    for index, node in enumerate(plan.nodes):
        if earlier := [remembered[source] for source in node.sources if source in remembered]:
            remembered[index] = max(earlier) + (len(node.block.kernels()[0]) - 1) * plan.pace(node).period
    if not (samples := max(remembered.values(), default=0)):
        return 0
    under_way = datapath_latency(plan) // plan.clocks_per_output + 1
    # The loadable blocks finish one more element with the old set.
    return under_way + -(-(samples + plan.rate.samples_per_clock) // plan.decimation)


class BufferSize(NamedTuple):
    """The output buffer has `pages` of `rows` words. It never overflows if the input stops once `stop_level` wait."""

    pages: int
    rows: int
    stop_level: int

    @property
    def depth(self) -> int:
        return self.pages * self.rows


def buffer_size(latency: int, clocks_per_output: int, fabric: Fabric) -> BufferSize:
    """The smallest buffer that takes all results that are under way in a datapath of this `latency`.

    A deep buffer is made of pages of distributed RAM, as a block RAM's output would be the slowest path of the core.
    """
    latency += shell_clocks(fabric)
    if not fabric.policy.spare_registers:  # one word that waits, and all that can be under way then
        return BufferSize(1, 1 + -(-latency // clocks_per_output), 2)
    kept_free = latency // clocks_per_output + 1 + _RELEASED_WORDS
    # One word waits even while m_axis_tready is high, and that must not stop the input.
    least = kept_free + 2
    if least > 2 * _PAGE_ROWS and fabric.lut_ram:
        pages, rows = -(-least // _PAGE_ROWS), _PAGE_ROWS
    else:
        pages, rows = 1, 1 << (least - 1).bit_length()
    return BufferSize(pages, rows, pages * rows - kept_free)
