"""What a plan takes of an ECP5. LUTs include carry cells and distributed RAM, as nextpnr counts them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cbgen.fixedpoint import layout
from cbgen.fixedpoint.cic import Cic
from cbgen.fixedpoint.graph import Node, Plan
from cbgen.fixedpoint.scan import ScannedTaps
from cbgen.fixedpoint.sections import Sections
from cbgen.fixedpoint.serial_fir import SerialFir
from cbgen.fixedpoint.shift_add import ShiftAdd
from cbgen.fixedpoint.tables import Table, tabulate
from cbgen.fixedpoint.taps import Taps
from cbgen.fixedpoint.trees import Span, adder_tree

_CHAIN_ENDS = 4  # cells that lead into and out of a carry chain
_MOST_DISTRIBUTED_BITS = 1100  # Yosys takes a block RAM for more
_RAM_SHAPES = ((512, 36), (1024, 18), (2048, 9), (4096, 4), (8192, 2), (16384, 1))


@dataclass(frozen=True)
class Resources:
    luts: int = 0
    ffs: int = 0
    rams: int = 0
    dsps: int = 0

    def __add__(self, other: "Resources") -> "Resources":
        return Resources(self.luts + other.luts, self.ffs + other.ffs, self.rams + other.rams)

    def __mul__(self, count: int) -> "Resources":
        return Resources(self.luts * count, self.ffs * count, self.rams * count)

    @property
    def price(self) -> float:
        """One figure, in LUTs, by which to compare plans. Most registers come free with a LUT."""
        return self.luts + 0.1 * self.ffs + 50 * self.rams


def resources(plan: Plan) -> Resources:
    clocks = layout.arrivals(plan)
    total = _shell(plan, max(clocks[index] for index in plan.outputs))
    for length, begins in layout.history_segments(layout.history_lags(plan)).items():
        total += _delay(length, plan.controls * len(begins))
    for node in plan.nodes:
        pace = plan.pace(node)
        total += _node(plan, node) + _counter(max(pace.skip, pace.every - 1))
        latest = max((clocks[source] for source in node.sources), default=0)
        for source in node.sources:
            holds = -((clocks[source] - latest) // layout.clocks_between(plan, pace.period))
            total += Resources(ffs=holds * plan.nodes[source].width + latest - clocks[source])
    return total


def _node(plan: Plan, node: Node) -> Resources:
    block, sources, width = node.block, plan.sources(node), node.width + node.drop
    match block:
        case ScannedTaps():
            return scan_resources(block, width)
        case Taps():
            return taps_resources(block, node.bias, node.drop)
        case ShiftAdd():
            delays = _delay(block.warm_up, sum(source.width for source in sources))
            return delays + _tree(layout.shift_add_spans(block, sources, node.bias))
        case Cic():
            combs = (_adder(block.width) + Resources(1, block.width + 2)) * block.order
            return sum(map(_adder, block.integrator_widths), combs)
        case SerialFir():
            return _serial_fir(block, sources[0].width, width)
        case Sections():
            return _sections(plan, node, block)
    raise TypeError(block)


def taps_resources(block: Taps, bias: int, drop: int = 0) -> Resources:
    tables = layout.tap_tables(block, bias, drop)
    return sum(map(_table, tables), _tree([table.span for table in tables]))


def scan_resources(block: ScannedTaps, width: int) -> Resources:
    stores, banks = block.stores, 2 if block.loadable else 1
    spans = [store.span for store in stores]
    bits = sum(span.width for span in spans)
    sample_bits = len(block.lane_lags) * block.matrix.shape[1]
    total = _tree(spans) + _adder(width) + _counter(block.slots) + Resources(width, bits + 2 * sample_bits)
    if block.steps > 1:
        total += _counter(block.ring_depth) * 2 + _counter(block.steps)
        total += _memory(block.ring_depth, sample_bits, block_ram=block.ring_depth > 64, writable=True)
    if not block.group:
        total += Resources(len(stores), bits)  # the gates become the registers' synchronous resets
    if block.group or block.loadable:
        shared = [[stores[index] for index in indices] for indices in block.shared_stores]
        shapes = [(len(it[0].words) * len(it) * banks, max(store.span.width for store in it)) for it in shared]
    else:
        shapes = [(block.slots, bits)]
    for depth, word in shapes:
        total += _memory(depth, word, block_ram=block.block_ram, writable=block.loadable)
    if block.loadable:
        total += Resources(2 * len(stores) + width + 40, len(stores) + 3 * width + 80)
    return total


def _serial_fir(block: SerialFir, input_width: int, width: int) -> Resources:
    tables, steps = tabulate(block.weights), block.steps(input_width)
    word = steps * block.digit
    partial = sum(map(abs, block.weights)).bit_length() + block.digit + 1
    words = Resources(word * block.factor, word * (len(block.weights) + block.factor))
    sums = sum(map(_table, tables), Resources()) * block.digit + _tree(layout.digit_spans(block, tables))
    return words + sums + _adder(partial) + _adder(width) + Resources(partial, steps) + _counter(block.rows)


def _sections(plan: Plan, node: Node, block: Sections) -> Resources:
    sources, width = plan.sources(node), node.width + node.drop
    widths = block.state_widths([source.peak for source in sources])
    digit = layout.serial_digit(plan, node, widths)
    engine = _counter(max(widths) // digit) if digit else Resources()
    for state, state_width in enumerate(widths):
        spans = layout.feedback_spans(block, state, widths)
        waiting = max(block.stride - 1 - len(adder_tree(spans)), 0)
        serial = Resources(state_width + (digit + 1) * len(spans) + 8, 2 * state_width + 3)
        engine += (serial if digit else _tree(spans) + _delay(waiting, state_width)) + _adder(state_width)
        engine += Resources(state_width)
    total = engine + _tree([Span.signed(widths[state]) for state in block.real_parts]) + _counter(block.stride)
    if not block.backward:
        return total
    block_depth, inputs = 1 << (block.run_in - 1).bit_length(), sum(source.width for source in sources)
    for blocks, word in ((2, inputs), (4, inputs), (2, width)):
        total += _memory(blocks * block_depth, word, block_ram=True, writable=True) + Resources(ffs=word)
    return total + engine + _counter(block.run_in) * 4


def _shell(plan: Plan, latency: int) -> Resources:
    depth, _ = layout.buffer_size(latency, layout.clocks_between(plan, plan.decimation))
    width = plan.value_width * len(plan.outputs)
    control = _counter(depth) * 3 + _counter(plan.clocks_per_sample - 1) + Resources(8, 2 * plan.controls + latency)
    return control + _memory(depth, width, block_ram=False, writable=True)


def _adder(width: int) -> Resources:
    return Resources(width + width % 2 + _CHAIN_ENDS, width)


def _counter(count: int) -> Resources:
    bits = count.bit_length() + 1
    return Resources(2 * bits + _CHAIN_ENDS, bits) if count > 4 else Resources(min(count, 1), count)


def _tree(operands: Sequence[Span]) -> Resources:
    total = Resources()
    for addition in (addition for level in adder_tree(operands) for addition in level):
        chain = 0 if addition.right is None else _adder(max(addition.result.width - addition.free_bits, 0)).luts
        total += Resources(chain, addition.result.width)
    return total


def _table(table: Table) -> Resources:
    bits = (np.array(table.entries) >> np.arange(table.span.width)[:, None]) & 1
    columns = len({column.tobytes() for column in bits if column.any() and not column.all()})
    return Resources(columns * max(len(table.entries) // 16, 1), columns)


def _delay(length: int, width: int) -> Resources:
    if layout.delay_in_ram(length, width):
        return _memory(length - 1, width, block_ram=True, writable=True) + _counter(length) + Resources(ffs=width)
    return Resources(ffs=length * width)


def _memory(depth: int, width: int, *, block_ram: bool, writable: bool) -> Resources:
    if block_ram or (writable and depth > 32 and depth * width > _MOST_DISTRIBUTED_BITS):
        rams, rows = min((-(-depth // rows) * -(-width // bits), -rows) for rows, bits in _RAM_SHAPES)
        return Resources(width * ((depth - 1) // -rows + 1) // 2 * (depth > -rows), 0, rams)
    pages = -(-depth // 16)
    if writable:
        return Resources(pages * -(-width // 4) * 6 + width * (pages // 2) + pages, width)
    return Resources(width * (pages + pages // 8), width)
