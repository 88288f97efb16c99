"""Rows of decided controls on their way to the ticks, and ways to go through them in bounded memory."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from cbgen.base.arrays import Floats, Ints
from cbgen.captures.parsing.blocks import Array

_BATCH_ROWS = 1 << 15


class Break(IntEnum):
    """Why a row does not follow the one before it. `gathering` has the words for each."""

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
    """Consecutive rows of a capture. Each field is an array with an entry for each row."""

    line: Ints  # the row's place in the file
    time: Floats
    word: Ints
    fault: Array  # the worst `Fault` among the row's controls and flags
    value: Floats  # the value that has that fault
    clock: Array  # 0, 1, or -1 for neither
    valid: Array  # whether all flags are high
    others_changed: Array  # whether a signal that is no control differs from the row before
    part: Ints  # the same within an unbroken part of the record; `break_of` decodes it

    def __len__(self) -> int:
        return len(self.line)

    def __getitem__(self, which: slice | Array) -> "Rows":
        return Rows(*(column[which] for column in vars(self).values()))

    def changes(self) -> Array:
        """For each row but the first, whether its controls differ from those of the row before."""
        return self.word[1:] != self.word[:-1]


# Each call of a stream goes through the file again.
Stream = Callable[[], Iterator[Rows]]


def joined(pieces: list[Rows]) -> Rows:
    if len(pieces) == 1:
        return pieces[0]
    return Rows(*map(np.concatenate, zip(*(vars(rows).values() for rows in pieces), strict=True)))


def batches(pieces: Iterable[Rows]) -> Iterator[Rows]:
    """The same rows, regrouped so that every piece is long enough for statistics, the last one too."""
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


def with_context(pieces: Iterable[Rows], margin: int) -> Iterator[tuple[Rows, slice]]:
    """Each batch with `margin` rows of its neighbours on both sides, and the slice that holds its own rows."""
    before: list[Rows] = []
    following = batches(pieces)
    rows = next(following, None)
    while rows is not None:
        after = next(following, None)
        start = sum(map(len, before))
        yield joined([*before, rows, *([after[:margin]] if after else [])]), slice(start, start + len(rows))
        before, rows = [rows[-margin:]], after


def broken_at(rows: Rows, kinds: Array, part: int) -> Rows:
    """`rows` with a new part starting wherever `kinds` holds a `Break`. `part` is that of the row before them."""
    if not part and not kinds.any():
        return rows
    marks = np.where(kinds > 0, rows.line * _BREAK_KINDS + kinds, part)
    return replace(rows, part=np.maximum(rows.part, np.maximum.accumulate(marks)))


def break_of(part: int) -> tuple[int, Break]:
    """The line and the kind of the break with which a part starts."""
    return part // _BREAK_KINDS, Break(part % _BREAK_KINDS)
