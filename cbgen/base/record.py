"""A control sequence that need not be in memory."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from cbgen.base.arrays import Words
from cbgen.base.errors import CbgenError


class Record(Protocol):
    """Packed words that can be sliced: an array, or a capture that stays in its file."""

    def __len__(self) -> int: ...
    def __getitem__(self, span: slice, /) -> Words: ...


def checked_words(words: ArrayLike, controls: int) -> Words:
    """A Python caller's `words` as an array, if each of them is a sample of `controls` bits."""
    packed = np.asarray(words)
    is_packed = packed.ndim == 1 and packed.dtype.kind in "iu"
    if not is_packed or packed.min(initial=0) < 0 or int(packed.max(initial=0)) >> controls:
        raise CbgenError(
            f"a capture must be one integer of {controls} bits a sample, as read_capture and System.pack give them"
        )
    return packed
