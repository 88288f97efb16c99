"""A plan: blocks joined into a filter, with every integer fixed."""

from dataclasses import dataclass, replace

from cbgen.fixedpoint.block import Block, Context, Pace
from cbgen.fixedpoint.fabric import ECP5, Fabric
from cbgen.fixedpoint.rate import Rate


@dataclass(frozen=True)
class Node:
    """The stream ``(block(sources) + bias) >> drop``; with no `sources` the block reads the controls.

    Its elements appear with the samples ``start + i * period``. They lie within ±`peak`, and stand for
    ``element * 2**-frac_bits``.
    """

    block: Block
    sources: tuple[int, ...]
    bias: int
    drop: int
    start: int
    period: int
    peak: int
    frac_bits: int

    @property
    def width(self) -> int:
        return self.peak.bit_length() + 1


@dataclass(frozen=True)
class Plan:
    """A filter from samples of `controls` bits to one estimate for each channel.

    The `nodes` stand in the order of flow. `outputs` holds the index of each channel's last node, which estimates the
    tick `delay` samples back.
    With `output_bits`, the outputs saturate at that width. `fabric` decides on block RAMs and pipelining.
    The samples arrive in beats, as `rate` says, and every node's elements appear with the last sample of a beat.
    """

    controls: int
    rate: Rate
    delay: int
    outputs: tuple[int, ...]
    nodes: tuple[Node, ...]
    output_bits: int | None = None
    fabric: Fabric = ECP5

    @property
    def decimation(self) -> int:
        return self.nodes[self.outputs[0]].period

    @property
    def clocks_per_output(self) -> int:
        """The fewest clocks between two outputs."""
        return self.rate.clocks_between(self.decimation)

    @property
    def beat_width(self) -> int:
        """The bits of all the samples that arrive in one clock."""
        return self.rate.samples_per_clock * self.controls

    @property
    def first_sample(self) -> int:
        """The tick that the first output after a reset estimates."""
        return self.nodes[self.outputs[0]].start - self.delay

    @property
    def frac_bits(self) -> int:
        return self.nodes[self.outputs[0]].frac_bits

    @property
    def value_width(self) -> int:
        """The bits of an output that carry information."""
        return self.output_bits or self.unlimited_width

    @property
    def unlimited_width(self) -> int:
        """The bits of an output before it saturates."""
        return max(self.nodes[index].width for index in self.outputs)

    @property
    def widest_word(self) -> int:
        """The bits of the widest word anywhere in the datapath."""
        blocks = ((node.block, self.context(node)) for node in self.nodes)
        return max(max([context.width, *block.inner_widths(context.input_peaks)]) for block, context in blocks)

    @property
    def saturates(self) -> bool:
        return self.unlimited_width > self.value_width

    @property
    def limits(self) -> tuple[int, int]:
        """The least and the largest output."""
        return -1 << self.value_width - 1, (1 << self.value_width - 1) - 1

    @property
    def loadable_blocks(self) -> dict[int, Block]:
        """The blocks whose coefficients can be written, by the index of their node."""
        return {index: node.block for index, node in enumerate(self.nodes) if node.block.loadable}

    def sources(self, node: Node) -> list[Node]:
        return [self.nodes[index] for index in node.sources]

    def pace(self, node: Node) -> Pace:
        """When a node's inputs arrive. For one that reads the controls, each sample is an element."""
        sources = self.sources(node)
        begin = max((source.start for source in sources), default=0)
        period = sources[0].period if sources else 1
        return Pace(begin, period, (node.start - begin) // period, node.period // period)

    def context(self, node: Node) -> Context:
        """What a node's hardware depends on. Hardware that reads the controls has a whole beat for an element."""
        peaks = tuple(source.peak for source in self.sources(node))
        rate = self.rate
        in_beats = Pace(0, rate.samples_per_clock, rate.beats_in(node.start), rate.beats_in(node.period))
        pace = self.pace(node) if node.sources else in_beats
        return Context(node.width + node.drop, node.bias, node.drop, peaks, pace, rate)

    def label(self, index: int) -> str:
        """What a node is called in the Verilog and the C."""
        return f"{self.nodes[index].block.name}_{index}"

    def scaled(self, bits: int) -> "Plan":
        """The same integers, standing for values ``2**bits`` times as large."""
        return replace(self, nodes=tuple(replace(node, frac_bits=node.frac_bits - bits) for node in self.nodes))
