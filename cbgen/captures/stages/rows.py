"""Rows of decided controls on their way to the ticks, and ways to go through them in bounded memory."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from cbgen.base.arrays import Floats, Ints
from cbgen.captures.parsing.variables import Array

_BATCH_ROWS = 1 << 15


class Fault(IntEnum):
    """Why a row's word cannot be trusted, from the mildest to the worst."""

    NONE = 0
    FORCED = 1  # between the levels, but decided by --threshold
    BETWEEN = 2
    UNKNOWN = 3
    OUTSIDE = 4


class Break(IntEnum):
    """Why a row does not follow the one before it."""

    GAP = 1
    PAUSE = 2
    REPEAT = 3
    BACK = 4
    SKIP = 5
    RESTART = 6
    WINDOW = 7


_BREAK_KINDS = 8


@dataclass(frozen=True)
class Rows:
    """`value` is what a faulty row holds. `clock` is 0, 1, or -1 for neither; `valid` is whether all flags are high.

    `stirred` is whether a flag or bystander differs from the row before. `part` changes at each break in the record,
    and holds its line and kind.
    """

    line: Ints
    time: Floats
    word: Ints
    fault: Array
    value: Floats
    clock: Array
    valid: Array
    stirred: Array
    part: Ints

    def __len__(self) -> int:
        return len(self.line)

    def __getitem__(self, which: slice | Array) -> "Rows":
        return Rows(*(column[which] for column in vars(self).values()))

    def changes(self) -> Array:
        """For each row but the first, whether its controls differ from those before."""
        return self.word[1:] != self.word[:-1]


# Each call goes through the file again.
Stream = Callable[[], Iterator[Rows]]


def joined(pieces: list[Rows]) -> Rows:
    if len(pieces) == 1:
        return pieces[0]
    return Rows(*map(np.concatenate, zip(*(vars(rows).values() for rows in pieces), strict=True)))


def batches(pieces: Iterable[Rows]) -> Iterator[Rows]:
    """The same rows in pieces that are all long enough for statistics, the last one too."""
    full: list[Rows] = []
    filling: list[Rows] = []
    for rows in filter(len, pieces):
        filling.append(rows)
        if sum(map(len, filling)) >= _BATCH_ROWS:
            if full:
                yield joined(full)
            full, filling = filling, []
    if full or filling:
        yield joined(full + filling)


def head_of(stream: Stream) -> Rows | None:
    return next(batches(stream()), None)


def with_context(pieces: Iterable[Rows], margin: int) -> Iterator[tuple[Rows, slice]]:
    """Each batch between `margin` rows of its neighbours, and where it lies among them."""
    before: list[Rows] = []
    following = batches(pieces)
    rows = next(following, None)
    while rows is not None:
        after = next(following, None)
        start = sum(map(len, before))
        yield joined([*before, rows, *([after[:margin]] if after else [])]), slice(start, start + len(rows))
        before, rows = [rows[-margin:]], after


def broken_at(rows: Rows, kinds: Array, part: int) -> Rows:
    """`rows` with a new part wherever `kinds` holds a `Break`. `part` is that of the row before."""
    if not part and not kinds.any():
        return rows
    marks = np.where(kinds > 0, rows.line * _BREAK_KINDS + kinds, part)
    return replace(rows, part=np.maximum(rows.part, np.maximum.accumulate(marks)))


def break_of(part: int) -> tuple[int, Break]:
    """The line and kind of the break that starts a part."""
    return part // _BREAK_KINDS, Break(part % _BREAK_KINDS)
