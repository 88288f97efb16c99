"""A plan: blocks joined into a filter, with every integer fixed."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

from cbgen.fixedpoint.block import Block
from cbgen.fixedpoint.cic import Cic
from cbgen.fixedpoint.scan import ScannedTaps
from cbgen.fixedpoint.sections import Sections
from cbgen.fixedpoint.serial_fir import SerialFir
from cbgen.fixedpoint.shift_add import ShiftAdd
from cbgen.fixedpoint.taps import Taps

_BLOCKS: dict[str, Any] = {block.kind: block for block in (Taps, ScannedTaps, ShiftAdd, Cic, SerialFir, Sections)}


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
class Pace:
    """How a node meets its inputs: they all flow from sample `begin`, one element in `period` samples.

    It passes over `skip` elements, then yields an output for one in `every`.
    """

    begin: int
    period: int
    skip: int
    every: int


@dataclass(frozen=True)
class Plan:
    """`nodes` in the order of flow. Those in `outputs`, one a channel, estimate the tick `delay` samples back."""

    controls: int
    clocks_per_sample: int
    delay: int
    outputs: tuple[int, ...]
    nodes: tuple[Node, ...]

    @property
    def decimation(self) -> int:
        return self.nodes[self.outputs[0]].period

    @property
    def first_sample(self) -> int:
        return self.nodes[self.outputs[0]].start - self.delay

    @property
    def frac_bits(self) -> int:
        return self.nodes[self.outputs[0]].frac_bits

    @property
    def value_width(self) -> int:
        """The bits of an output that carry information."""
        return max(self.nodes[index].width for index in self.outputs)

    @property
    def loadable_blocks(self) -> dict[int, ScannedTaps]:
        """By the index of their node."""
        blocks = enumerate(node.block for node in self.nodes)
        return {index: block for index, block in blocks if isinstance(block, ScannedTaps) and block.loadable}

    def sources(self, node: Node) -> list[Node]:
        return [self.nodes[index] for index in node.sources]

    def pace(self, node: Node) -> Pace:
        sources = self.sources(node)
        begin = max((source.start for source in sources), default=0)
        period = sources[0].period if sources else 1
        return Pace(begin, period, (node.start - begin) // period, node.period // period)

    def scaled(self, bits: int) -> "Plan":
        """The same integers, standing for values ``2**bits`` times as large."""
        return replace(self, nodes=tuple(replace(node, frac_bits=node.frac_bits - bits) for node in self.nodes))

    def to_dict(self) -> dict[str, Any]:
        nodes = []
        for node in self.nodes:
            block: Any = node.block
            integers = {field.name: getattr(block, field.name) for field in fields(block)}
            nodes.append({**vars(node), "block": {"kind": block.kind, **integers}})
        return {**vars(self), "nodes": nodes}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Plan":
        nodes = []
        for node in stored["nodes"]:
            block = _BLOCKS[node["block"]["kind"]](**_integers(node["block"], "kind"))
            nodes.append(Node(block=block, **_integers(node, "block")))
        return cls(nodes=tuple(nodes), **_integers(stored, "nodes"))


def _integers(stored: Mapping[str, Any], but: str) -> dict[str, Any]:
    def frozen(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return tuple(frozen(element) for element in value)
        if not isinstance(value, int):
            raise TypeError(f"{value!r} is not an integer")
        return value

    return {key: frozen(value) for key, value in stored.items() if key != but}
