"""Words that hold several samples, as recorders of one-bit streams write them."""

from dataclasses import dataclass

import numpy as np

from cbgen.base.arrays import Words, word_type
from cbgen.base.messages import Message, Option
from cbgen.base.record import Record
from cbgen.captures.parsing.blocks import Array


@dataclass(frozen=True)
class Packing:
    """The low bits of a word hold `samples` samples of `controls` bits each, without padding between them.

    The earliest sample is the lowest, or the highest if `msb_first`. Within a sample, s1 is always the lowest bit.
    """

    controls: int
    samples: int = 1
    msb_first: bool = False

    def __str__(self) -> str:
        return f"{self.samples} samples a word, the earliest {'highest' if self.msb_first else 'lowest'}"

    @property
    def bits(self) -> int:
        return self.controls * self.samples

    def as_options(self) -> Message:
        order = Message(" ", Option("msb_first", True)) if self.msb_first else ""
        return Message(Option("samples_per_word", self.samples), order)

    def unpack(self, words: Array) -> Words:
        """The samples in `words`, one in each word of the result."""
        words = words.astype(unsigned_type(self.bits), copy=False)
        samples = np.empty((len(words), self.samples), word_type(self.controls))
        for place in range(self.samples):
            samples[:, -1 - place if self.msb_first else place] = words >> place * self.controls & self.mask
        return samples.ravel()

    @property
    def mask(self) -> int:
        return (1 << self.controls) - 1


def unsigned_type(bits: int) -> np.dtype:
    """The smallest unsigned type of 1, 2, 4 or 8 bytes that holds `bits` bits."""
    return np.dtype(np.min_scalar_type((1 << bits) - 1))


@dataclass(frozen=True)
class UnpackedRecord:
    """The samples in `words`, which are unpacked as they are sliced, so that a long file can stay on the disk."""

    words: Record
    packing: Packing

    def __len__(self) -> int:
        return len(self.words) * self.packing.samples

    def __getitem__(self, span: slice) -> Words:
        start, stop, _ = span.indices(len(self))
        first, skipped = divmod(start, self.packing.samples)
        count = max(stop - start, 0)
        last = -(-(start + count) // self.packing.samples)
        return self.packing.unpack(self.words[first:last])[skipped : skipped + count]
