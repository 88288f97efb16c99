"""Checking that a capture's words hold as many controls as the system has."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cbgen.base.errors import CbgenError
from cbgen.captures.converter import Converter

# A working control changes every few samples, so this many are enough to call one stuck.
_ENOUGH_SAMPLES = 256


class WidthCheck:
    """Watches the words go by. Bits above the controls may be set, as a marker, but must never change."""

    def __init__(self, converter: Converter, any_width: bool) -> None:
        self.controls, self.busy_bits, self.any_width = converter.controls, converter.busy_bits, any_width
        self.mask = (1 << self.controls) - 1
        self.first = self.changing = self.count = 0

    def misfit(self, words: NDArray[Any]) -> int | None:
        """Take in more words, and return the index of the first with a changed bit above the controls."""
        if not len(words):
            return None
        self.first = self.first if self.count else int(words[0])
        self.count += len(words)
        changes = words ^ self.first
        self.changing |= int(np.bitwise_or.reduce(changes))
        if self.any_width or self.changing <= self.mask:
            return None
        return int(np.argmax(changes > self.mask))

    def too_wide(self, place: str, other_remedy: str = "") -> CbgenError:
        return CbgenError(
            f"{place}: the words are {self.changing.bit_length()} bits wide, but the system has {self.controls} "
            f"controls; check the system, or use {other_remedy}--any-width to keep the low {self.controls} bits"
        )

    def finish(self) -> None:
        used = self.changing.bit_length()
        all_below_change = used > 0 and self.changing == (1 << used) - 1
        narrow = used < self.busy_bits and all_below_change and not (self.first & self.mask) >> used
        if narrow and self.count >= _ENOUGH_SAMPLES and not self.any_width:
            raise CbgenError(
                f"only the low {used} bits of the words are ever set, but the system has {self.controls} controls; "
                "check the system and the wiring, or use --any-width to read the file as it is"
            )
