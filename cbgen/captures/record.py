"""A control sequence that need not be in memory."""

from typing import Protocol

from cbgen.arrays import Words


class Record(Protocol):
    """Packed words that can be sliced: an array, or a capture that stays in its file."""

    def __len__(self) -> int: ...
    def __getitem__(self, span: slice, /) -> Words: ...
