"""Reading a capture that has its last control first."""

from dataclasses import dataclass

import numpy as np

from cbgen.base.arrays import Words
from cbgen.base.record import Record

_REVERSED_BYTES = np.array([int(f"{byte:08b}"[::-1], 2) for byte in range(256)], np.uint8)


def reverse_bits(words: Words, controls: int) -> Words:
    """The words with the last control first."""
    mirrored = _REVERSED_BYTES[words.byteswap().view(np.uint8)].view(words.dtype)
    mirrored >>= 8 * words.itemsize - controls
    return mirrored


@dataclass(frozen=True)
class ReversedRecord:
    words: Record
    controls: int

    def __len__(self) -> int:
        return len(self.words)

    def __getitem__(self, span: slice) -> Words:
        return reverse_bits(self.words[span], self.controls)
