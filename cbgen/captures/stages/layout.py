"""What a format's reader hands on: which column does what, and where the rows come from."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

from cbgen.captures.parsing.blocks import Blocks
from cbgen.captures.parsing.units import StatedRate


class Coding(Enum):
    LEVELS = "a column for each control"
    WORDS = "one column with all controls"
    CODES = "a column for each quantiser"


@dataclass(frozen=True)
class Layout:
    """Indices of columns. `flags` must all be high in a sample, and `counters` count the rows.

    `bystanders` are further digital signals: their changes explain rows in which no control changes.
    `unit` is that of `time` in seconds, if the file says. `times` gives each signal's own, where they have such.
    """

    coding: Coding
    controls: Sequence[int]
    clock: int | None = None
    flags: Sequence[int] = ()
    time: int | None = None
    unit: float | None = None
    counters: Sequence[int] = ()
    bystanders: Sequence[int] = ()
    times: Sequence[tuple[int, int]] = ()

    @property
    def strobes(self) -> list[int]:
        return [*([] if self.clock is None else [self.clock]), *self.flags]

    @property
    def columns(self) -> list[int]:
        times = [index for index in (self.time, *(time for _, time in self.times)) if index is not None]
        return sorted({*self.controls, *self.strobes, *times, *self.counters, *self.bystanders})


@dataclass(frozen=True)
class Source:
    """`blocks` has the layout's columns. `place` is what their line numbers count, for messages.

    `buses` are the columns that hold bit patterns, not numbers. A `dump` lists only changes, and loses none.
    A `wall_clock` gives the times at which rows were logged, which need not be their ticks.
    """

    names: Sequence[str]
    layout: Layout
    blocks: Blocks
    place: str = "line"
    rate: StatedRate | None = None
    buses: Sequence[int] = ()
    dump: bool = False
    wall_clock: bool = False
