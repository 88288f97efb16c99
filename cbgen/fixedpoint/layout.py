"""How a plan is laid out in hardware: the operands of each adder tree, the memories, and the clocks it all takes.

The gateware builds this layout and the cost model counts it.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from cbgen.fixedpoint.cic import Cic
from cbgen.fixedpoint.graph import Node, Plan
from cbgen.fixedpoint.scan import ScannedTaps
from cbgen.fixedpoint.sections import Sections
from cbgen.fixedpoint.serial_fir import SerialFir
from cbgen.fixedpoint.shift_add import ShiftAdd
from cbgen.fixedpoint.tables import Table, tabulate
from cbgen.fixedpoint.taps import Taps
from cbgen.fixedpoint.trees import Span

HISTORY_CLOCKS = 1
# From a sample's handshake to the datapath, and from the datapath to m_axis_tvalid.
SHELL_CLOCKS = 4


def delay_in_ram(length: int, width: int) -> bool:
    """Whether a delay line is long enough to be worth a block RAM."""
    return length >= 32 and length * width >= 2048


def read_lags(block: Taps) -> Sequence[int]:
    return block.lane_lags if isinstance(block, ScannedTaps) else block.lags


def history_lags(plan: Plan) -> list[int]:
    """The lags at which any block reads the controls."""
    lags = {0}
    for node in plan.nodes:
        if isinstance(node.block, Taps):
            lags.update(read_lags(node.block))
    return sorted(lags)


def history_segments(lags: list[int]) -> dict[int, list[int]]:
    """The stretches between `lags` by length, as the lags where they begin; those of one length share a line."""
    segments = defaultdict(list)
    for begin, end in pairwise(lags):
        segments[end - begin].append(begin)
    return segments


def tap_tables(block: Taps, bias: int, drop: int = 0) -> list[Table]:
    """Input ``row * controls + j`` of these tables is control j at ``block.lags[row]``."""
    tables = tabulate(block.matrix.ravel().tolist(), bias)
    # Bits that lie below every other table's cause no carry, so those of them that are to be dropped need not exist.
    finest = min(tables, key=lambda table: table.shift)
    dead = max(min([drop] + [table.shift for table in tables if table is not finest]) - finest.shift, 0)
    trimmed = Table(finest.inputs, tuple(entry >> dead for entry in finest.entries), finest.shift + dead)
    return [trimmed if table is finest else table for table in tables]


def shift_add_spans(block: ShiftAdd, sources: list[Node], bias: int) -> list[Span]:
    spans = [Span(-sources[source].peak, sources[source].peak, shift, sign) for source, _, sign, shift in block.terms]
    return spans + [Span(bias, bias)] * bool(bias)


def digit_spans(block: SerialFir, tables: list[Table]) -> list[Span]:
    return [replace(table.span, shift=table.shift + bit) for table in tables for bit in range(block.digit)]


def feedback_spans(block: Sections, state: int, widths: list[int]) -> list[Span]:
    return [Span.signed(max(widths[source] - shift, 1), 0, sign) for source, sign, shift in block.feedback[state]]


def serial_digit(plan: Plan, node: Node, widths: list[int]) -> int:
    """The bits a clock at which sections work out their feedback, or 0 where there is time only for whole words."""
    assert isinstance(node.block, Sections)
    steps = clocks_between(plan, node.period) - 2
    return -(-max(widths) // steps) if node.block.stride == 1 and 4 * steps >= max(widths) else 0


def clocks_between(plan: Plan, period: int) -> int:
    """The fewest clocks between two elements of a stream."""
    return period * plan.clocks_per_sample


def latency(plan: Plan, node: Node) -> int:
    """Clocks from a node's inputs to its output."""
    block = node.block
    match block:
        case ScannedTaps():
            return block.steps + (6 if block.steps > 1 else 3) + _depth(len(block.stores))
        case Taps():
            return 1 + _depth(len(tap_tables(block, node.bias, node.drop)))
        case ShiftAdd():
            return _depth(len(block.terms) + bool(node.bias))
        case Cic():
            return 2 * block.order
        case SerialFir():
            steps = block.steps(plan.sources(node)[0].width)
            return steps + 3 + _depth(len(tabulate(block.weights)) * block.digit)
        case Sections():
            return (5 if block.backward else 1) + _depth(len(block.poles))
    raise TypeError(block)


def arrivals(plan: Plan) -> list[int]:
    """Clocks from a sample entering the datapath to each node's output."""
    clocks: list[int] = []
    for node in plan.nodes:
        clocks.append(max((clocks[source] for source in node.sources), default=HISTORY_CLOCKS) + latency(plan, node))
    return clocks


def datapath_latency(plan: Plan) -> int:
    clocks = arrivals(plan)
    return max(clocks[index] for index in plan.outputs)


def buffer_size(latency: int, clocks_per_output: int) -> tuple[int, int]:
    """The depth of the output buffer, and the level at which the input must stop for it never to overflow."""
    in_flight = (latency + SHELL_CLOCKS) // clocks_per_output + 1
    depth = 1 << (in_flight + (4 if clocks_per_output < 4 else 2)).bit_length()
    return depth, depth - 1 - in_flight


def _depth(operands: int) -> int:
    return max(operands - 1, 0).bit_length()
