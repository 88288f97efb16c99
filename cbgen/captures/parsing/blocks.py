"""A table in blocks of rows, which can be gone through several times in bounded memory."""

import pickle
import weakref
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from tempfile import SpooledTemporaryFile
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cbgen.base.arrays import Ints
from cbgen.base.errors import CbgenError

Array = NDArray[Any]
BLOCK_ROWS = 1 << 16
UNKNOWN_WORD = -1  # stands for X or Z in a column of words, as NaN does in a column of numbers
WIDEST_WORD = 64  # bits; words of this width use every pattern, so none of them can stand for an unknown one
_IN_MEMORY_BYTES = 1 << 24


def no_samples() -> CbgenError:
    return CbgenError("the file holds no samples; check that it is the right one")


class Block(NamedTuple):
    """Consecutive rows of some `columns`, which are keyed by their index. `lines` is each row's place in the file."""

    lines: Ints
    columns: dict[int, Array]

    def take(self, rows: slice | Array) -> "Block":
        return Block(self.lines[rows], {index: column[rows] for index, column in self.columns.items()})


# Each call goes through the table again.
Blocks = Callable[[], Iterator[Block]]


def joined(blocks: list[Block]) -> Block:
    columns = {index: np.concatenate([block.columns[index] for block in blocks]) for index in blocks[0].columns}
    return Block(np.concatenate([block.lines for block in blocks]), columns)


def first_rows(blocks: Iterator[Block]) -> Block:
    """The first `BLOCK_ROWS` rows or a few more as one block, however small the blocks come."""
    taken, count = [], 0
    for block in blocks:
        taken.append(block)
        if (count := count + len(block.lines)) >= BLOCK_ROWS:
            break
    return joined(taken)


class Spool:
    """Keeps blocks that are costly to parse, in a nameless temporary file if they are many. A call gives them back."""

    def __init__(self, blocks: Iterator[Block]) -> None:
        self._file = SpooledTemporaryFile(_IN_MEMORY_BYTES)
        weakref.finalize(self, self._file.close)
        self._offsets, self._starts = [], [0]
        for lines, columns in (block for block in blocks if len(block.lines)):
            self._offsets.append(self._file.tell())
            self._starts.append(self.rows + len(lines))
            kept = range(lines[0], lines[-1] + 1) if (np.diff(lines) == 1).all() else lines
            try:
                pickle.dump((kept, {index: _narrowed(column) for index, column in columns.items()}), self._file)
            except OSError as error:
                raise CbgenError(f"cannot keep its rows in a temporary file: {error.strerror}; set TMPDIR") from None

    def __call__(self) -> Iterator[Block]:
        return map(self._block, self._offsets)

    @property
    def rows(self) -> int:
        return self._starts[-1]

    def columns(self, start: int, stop: int) -> list[Array]:
        """Each column's values in the rows from `start` to before `stop`."""
        first, last = bisect_right(self._starts, start) - 1, bisect_left(self._starts, stop)
        block = joined([self._block(offset) for offset in self._offsets[first:last]])
        return list(block.take(slice(start - self._starts[first], stop - self._starts[first])).columns.values())

    def _block(self, offset: int) -> Block:
        self._file.seek(offset)
        lines, columns = pickle.load(self._file)
        return Block(np.arange(lines.start, lines.stop) if isinstance(lines, range) else lines, columns)


def _narrowed(column: Array) -> Array:
    """The column in a byte a value, if that loses nothing."""
    with np.errstate(invalid="ignore"):
        narrow = column.astype(np.int8)
    return narrow if (narrow == column).all() else np.ascontiguousarray(column)
