"""The clocks that a plan takes, and the delay line and the buffer around its blocks."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

from cbgen.fixedpoint.graph import Plan

HISTORY_CLOCKS = 1
# From a sample's handshake to the datapath, and from the datapath to m_axis_tvalid.
SHELL_CLOCKS = 4


def history_lags(plan: Plan) -> list[int]:
    """The lags at which any block reads the controls."""
    return sorted({0, *(lag for node in plan.nodes for lag in node.block.control_lags)})


def history_segments(lags: Sequence[int]) -> dict[int, list[int]]:
    """The stretches between `lags` by length, as the lags where they begin; those of one length share a line."""
    segments = defaultdict(list)
    for begin, end in pairwise(lags):
        segments[end - begin].append(begin)
    return segments


def arrivals(plan: Plan) -> list[int]:
    """Clocks from a sample entering the datapath to each node's output."""
    clocks: list[int] = []
    for node in plan.nodes:
        inputs = max((clocks[source] for source in node.sources), default=HISTORY_CLOCKS)
        clocks.append(inputs + node.block.latency(plan.context(node)))
    return clocks


def datapath_latency(plan: Plan) -> int:
    clocks = arrivals(plan)
    return max(clocks[index] for index in plan.outputs)


def buffer_size(latency: int, clocks_per_output: int) -> tuple[int, int]:
    """The depth of the output buffer, and the level at which the input must stop for it never to overflow."""
    in_flight = (latency + SHELL_CLOCKS) // clocks_per_output + 1
    # Room for the few words that wait while m_axis_tready is high, so that the input then never stops.
    depth = 1 << (in_flight + (4 if clocks_per_output < 4 else 2)).bit_length()
    return depth, depth - 1 - in_flight
