"""Words as a file holds them: checking their width, and reading those of a packed file."""

from dataclasses import dataclass

import numpy as np

from cbgen.base.arrays import Words
from cbgen.base.errors import CbgenError
from cbgen.base.messages import Message, Option, Part
from cbgen.captures.converter import Converter
from cbgen.captures.packing import unsigned_type
from cbgen.captures.parsing.blocks import Array
from cbgen.captures.plan import PackedPlan

_ENOUGH_SAMPLES = 256  # a working control changes every few samples, so one that rests for this many is not in use
_BLOCK = 1 << 20  # words that are checked at a time, which bounds the memory


class WidthCheck:
    """Checks, block by block, that words hold as many controls as the converter has. With `any_width`, all pass.

    Bits above the controls may be set, as a marker, but must never change.
    """

    def __init__(self, converter: Converter, any_width: bool) -> None:
        self.controls, self.busy_bits, self.any_width = converter.controls, converter.busy_bits, any_width
        self.described, self.holds_several = converter.described, converter.samples_per_word > 1
        self.mask = (1 << self.controls) - 1
        self.first = self.changing = self.count = 0

    def first_too_wide(self, words: Array) -> int | None:
        """Take in more words, and return the index of the first in which a bit above the controls has changed."""
        if not len(words):
            return None
        self.first = self.first if self.count else int(words[0])
        self.count += len(words)
        changes = words ^ self.first
        self.changing |= int(np.bitwise_or.reduce(changes))
        if self.any_width or self.changing <= self.mask:
            return None
        return int(np.argmax(changes > self.mask))

    def too_wide(self, place: str, other_remedy: Part = "") -> CbgenError:
        """The error for the word that `first_too_wide` found at `place`."""
        # Changing bits right above the controls may be more samples, which keeping the low bits would lose.
        if self.holds_several or self.changing >> self.controls & 1:
            remedy = Message(Option("samples_per_word"), " with the number of samples in a word")
        else:
            remedy = Message(Option("any_width", True), f" to keep the low {self.controls} bits")
        finding = f"the words are {self.changing.bit_length()} bits wide, but the system has {self.described}"
        return CbgenError(f"{place}: {finding}; check the system, or use ", other_remedy, remedy)

    def refuse_too_narrow(self) -> None:
        """After the last block, refuse words whose low bits all change while the top controls are never set."""
        used = self.changing.bit_length()
        all_below_change = used > 0 and self.changing == (1 << used) - 1
        narrow = used < self.busy_bits and all_below_change and not (self.first & self.mask) >> used
        if narrow and self.count >= _ENOUGH_SAMPLES and not self.any_width:
            finding = f"only the low {used} bits of the words are ever set, but the system has {self.described}"
            if self.holds_several:
                raise CbgenError(f"{finding}; check the system and ", Option("samples_per_word"))
            remedy = Message(Option("any_width", True), " to read the file as it is")
            raise CbgenError(f"{finding}; check the system and the wiring, or use ", remedy)


@dataclass(frozen=True)
class PackedFile:
    """The words of a packed capture, which stay in their file until they are sliced."""

    plan: PackedPlan

    def __len__(self) -> int:
        return self.plan.count

    def __getitem__(self, span: slice) -> Words:
        controls = self.plan.converter.controls
        words = self.unmasked(span).astype(unsigned_type(controls), copy=False)
        words &= (1 << controls) - 1
        return words

    def unmasked(self, span: slice) -> Array:
        """The words with the bits above the controls too."""
        plan = self.plan
        start, stop, _ = span.indices(plan.count)
        count = max(stop - start, 0)
        size, kind = plan.word_bytes, unsigned_type(8 * plan.word_bytes).newbyteorder("<")
        data = np.fromfile(plan.path, np.uint8, count * size, offset=plan.offset + start * size)
        if len(data) < count * size:
            raise CbgenError(f"{plan.path} became shorter while it was read; wait until the capture is complete")
        if size < kind.itemsize:
            data = np.pad(data.reshape(-1, size), ((0, 0), (0, kind.itemsize - size))).ravel()
        return data.view(kind)


def read_packed(plan: PackedPlan) -> PackedFile:
    """Go through the file once to check the width of its words."""
    capture, check = PackedFile(plan), WidthCheck(plan.converter, plan.any_width)
    for start in range(0, len(capture), _BLOCK):
        if (index := check.first_too_wide(capture.unmasked(slice(start, start + _BLOCK)))) is not None:
            sample, byte = (start + index) * plan.converter.samples_per_word, (start + index) * plan.word_bytes
            place = f"sample {sample} (byte {plan.offset + byte})"
            raise check.too_wide(place, Message(Option("header_bytes"), " to pass over a header, or "))
    check.refuse_too_narrow()
    return capture
