"""Laying out a core's blocks from top to bottom. Lengths are in pixels."""

import textwrap
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from cbgen.base.units import raised

if TYPE_CHECKING:
    from cbgen.planner.breakdown import BlockInfo

_BOX_WIDTH, _LANE_WIDTH, _SPACING, _ROW_GAP = 250, 10, 20, 30
_LINE, _PADDING, _CHARACTERS = 17, 7, 34  # A line's height, the margin, and the characters that fit across a box.
_CONTROLS = -1  # This index stands for the input port.


@dataclass
class Box:
    """A block, or with no `lines` a wire that passes its row. `x` is the centre and `y` the top."""

    lines: list[str]
    sources: list["Box"] = field(default_factory=list)
    row: int = 0
    is_port: bool = False
    x: float = 0
    y: float = 0
    height: float = 0

    @property
    def width(self) -> int:
        return _BOX_WIDTH if self.lines else _LANE_WIDTH

    @property
    def wires(self) -> list[str]:
        """The SVG paths that lead in from the sources."""
        paths = []
        for order, source in enumerate(sorted(self.sources, key=lambda box: box.x)):
            x = self.x + self.width * ((order + 1) / (len(self.sources) + 1) - 0.5)
            top, bend = source.y + source.height, self.y - 9
            middle = (top + bend) / 2
            end = self.y if self.lines else self.y + self.height
            paths.append(f"M{source.x:g},{top:g} C{source.x:g},{middle:g} {x:g},{middle:g} {x:g},{bend:g} V{end:g}")
        return paths


@dataclass(frozen=True)
class Diagram:
    boxes: list[Box]
    width: float
    height: float
    caption: str
    line: int = _LINE
    padding: int = _PADDING


def lay_out(blocks: Sequence["BlockInfo"], last: int, input_text: str, output_text: str, caption: str) -> Diagram:
    """Place the block with the index `last`, and all that feed it, between the input and the output port.

    `input_text` and `output_text` describe the two ports. Each box goes one row below its lowest source.
    """
    groups = _groups(blocks)
    made = {_CONTROLS: Box(["s_axis_tdata", input_text], is_port=True)}
    rows = [[made[_CONTROLS]]]

    def add(box: Box) -> Box:
        rows.extend([] for _ in range(box.row + 1 - len(rows)))
        rows[box.row].append(box)
        return box

    def carried(box: Box, row: int) -> Box:
        """The box itself if it is in `row`, or else a wire that carries its value down to that row."""
        return box if box.row == row else carried(add(Box([], [box], box.row + 1)), row)

    def box_of(index: int) -> Box:
        if index == _CONTROLS:
            return made[index]
        group = groups[index]
        first = group[0].index
        if first not in made:
            sources = list({id(box): box for box in map(box_of, group[0].sources or [_CONTROLS])}.values())
            above = max(source.row for source in sources)
            made[first] = add(Box(_lines(group), [carried(source, above) for source in sources], above + 1))
        return made[first]

    final = box_of(last)
    add(Box(["m_axis_tdata", output_text], [final], final.row + 1, is_port=True))
    width, y = max(_row_width(row) for row in rows) + 4, 2.0
    for row in rows:
        row.sort(key=lambda box: sum(source.x for source in box.sources) / max(len(box.sources), 1))
        x, height = (width - _row_width(row)) / 2, max(len(box.lines) for box in row) * _LINE + 2 * _PADDING
        for box in row:
            box.x, box.y, box.height = x + box.width / 2, y, height
            x += box.width + _SPACING
        y += height + _ROW_GAP
    return Diagram([box for row in rows for box in row], width, y - _ROW_GAP + 2, caption)


def _groups(blocks: Sequence["BlockInfo"]) -> dict[int, list["BlockInfo"]]:
    """For each index, the blocks that share its box: those of one kind that stand side by side, or in a row."""
    readers = {block.index: [other.index for other in blocks if block.index in other.sources] for block in blocks}

    def side_by_side(one: "BlockInfo", other: "BlockInfo") -> bool:
        return (one.sources, readers[one.index]) == (other.sources, readers[other.index])

    def in_a_row(first: "BlockInfo", second: "BlockInfo") -> bool:
        return second.sources == (first.index,) and readers[first.index] == [second.index]

    groups: dict[int, list[BlockInfo]] = {}
    for block in blocks:
        earlier = (other for other in blocks if other.index in groups)
        joined = (
            groups[other.index]
            for other in earlier
            if (other.title, other.channel) == (block.title, block.channel)
            and (side_by_side(other, block) or in_a_row(other, block))
        )
        groups[block.index] = next(joined, [])
        groups[block.index].append(block)
    return groups


def _lines(group: Sequence["BlockInfo"]) -> list[str]:
    """The text of the box for a `group` of blocks."""

    def counted(text: str, count: int) -> str:
        return text if count == 1 else f"{count} × {text}"

    details = Counter(block.detail for block in group)
    lines = [counted(group[0].title, len(group))]
    for detail, count in details.items():
        lines += textwrap.wrap(raised(detail if count == 1 else counted(f"({detail})", count)), _CHARACTERS)
    if group[-1].period > 1:
        lines.append(f"one value in {group[-1].period} samples")
    widths, steps = sorted({block.width for block in group}), {block.frac_bits for block in group}
    words = f"{widths[0]}" if len(widths) == 1 else f"{widths[0]} to {widths[-1]}"
    return [*lines, raised(f"→ {words} bits" + (f", step 2^{-steps.pop()}" if len(steps) == 1 else ""))]


def _row_width(row: Sequence[Box]) -> int:
    return sum(box.width + _SPACING for box in row) - _SPACING
