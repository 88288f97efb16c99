"""How a sample word holds the decisions of quantisers with any number of levels."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cbgen.base.arrays import MAX_CONTROLS, Floats, Ints, Words, unpack, word_type
from cbgen.base.errors import CbgenError
from cbgen.base.messages import Message, Option
from cbgen.base.reproducible import product
from cbgen.base.values import is_list, whole

MAX_LEVELS = 1 << 16


@dataclass(frozen=True)
class Quantisers:
    """Quantiser q has the levels v = -top, -top + 2, ..., top, with top = ``nlev[q] - 1``.

    A word holds each one's code (v + top) / 2 in as few bits as it needs, the first quantiser lowest. Those bits are
    the *controls* s = ±1, so v = Σ 2^place · s + offset. A quantiser of two levels is its own control.
    """

    nlev: tuple[int, ...]

    @classmethod
    def checked(cls, nlev: Any, count: int | None = None) -> "Quantisers":
        """The quantisers for a user's `nlev`, which is one number for all `count` of them, or a list with one each."""
        given = [whole("nlev", levels, 2, MAX_LEVELS) for levels in (nlev if is_list(nlev) else [nlev])]
        if len(given) not in (1, count or len(given)) or not given:
            raise CbgenError(f"nlev has {len(given)} values for {count or 1} quantisers; give one, or one for each")
        quantisers = cls(tuple(given if len(given) > 1 else given * (count or 1)))
        if quantisers.controls > MAX_CONTROLS:
            raise CbgenError(f"a sample takes {quantisers.controls} bits; use at most {MAX_CONTROLS} controls")
        return quantisers

    def __len__(self) -> int:
        return len(self.nlev)

    def __str__(self) -> str:
        plural = "s" if len(self) > 1 else ""
        if self.is_binary:
            return f"{len(self)} control{plural}"
        return f"{len(self)} quantiser{plural} of {', '.join(map(str, self.nlev))} levels"

    @property
    def is_binary(self) -> bool:
        """Whether every quantiser has two levels."""
        return self.controls == len(self)

    @cached_property
    def tops(self) -> Ints:
        """Each quantiser's highest level, which is also its highest code."""
        return np.array(self.nlev, np.int64) - 1

    @cached_property
    def widths(self) -> Ints:
        """The number of bits in each quantiser's code."""
        return np.array([(levels - 1).bit_length() for levels in self.nlev], np.int64)

    @cached_property
    def controls(self) -> int:
        return int(self.widths.sum())

    @property
    def finer_bits(self) -> int:
        """The number of bits below the most significant one in the widest code."""
        return int(self.widths.max()) - 1

    @cached_property
    def lowest(self) -> Ints:
        """Each quantiser's least significant control."""
        return np.cumsum(self.widths) - self.widths

    @property
    def highest(self) -> Ints:
        """Each quantiser's most significant control."""
        return self.lowest + self.widths - 1

    @cached_property
    def owners(self) -> Ints:
        """Each control's quantiser."""
        return np.repeat(np.arange(len(self)), self.widths)

    @cached_property
    def places(self) -> Ints:
        """Each control's place in its quantiser's code, counted from the least significant bit."""
        return np.arange(self.controls) - self.lowest[self.owners]

    @property
    def offsets(self) -> Ints:
        """Each quantiser's offset in v = Σ 2^place · s + offset. It is zero if `nlev` is a power of two."""
        return (1 << self.widths) - 1 - self.tops

    @property
    def names(self) -> list[str]:
        return [f"{'s' if self.is_binary else 'v'}{index + 1}" for index in range(len(self))]

    def levels(self, words: Words) -> Floats:
        """The level v of each quantiser in each of the `words`, with the shape (samples, quantisers)."""
        return 2.0 * (words[:, None].astype(np.int64) >> self.lowest & (1 << self.widths) - 1) - self.tops

    def relative_levels(self, words: Words) -> Floats:
        """The `levels`, scaled so that each quantiser's outermost ones are ±1."""
        return self.levels(words) / self.tops

    def pack(self, levels: ArrayLike) -> Words:
        """The words for a table of `levels`, which has a column or a row for each quantiser."""
        table = np.asarray(levels)
        table = table[:, None] if table.ndim == 1 else table if table.shape[-1:] == (len(self),) else table.T
        if table.dtype.kind not in "iuf" or table.shape[1:] != (len(self),):
            raise CbgenError(f"the levels must be numbers, with a column or a row for each of the system's {self}")
        codes = (table + self.tops) / 2
        if (wrong := (codes != np.clip(np.rint(codes), 0, self.tops))).any():
            sample, index = np.argwhere(wrong)[0]
            raise CbgenError(
                f"sample {sample} has {table[sample, index]:g}, but the levels of {self.names[index]} go from "
                f"{-self.tops[index]} to {self.tops[index]} in steps of 2; check nlev"
            )
        return (codes.astype(np.int64) << self.lowest).sum(axis=1).astype(word_type(self.controls))

    def each_levels(self, words: Words) -> Iterator[Floats]:
        """The columns of `levels`, one at a time."""
        for lowest, width, top in zip(self.lowest.tolist(), self.widths.tolist(), self.tops, strict=True):
            yield 2.0 * (words >> lowest & (1 << width) - 1) - top

    def by_control(self, weights: NDArray[Any]) -> NDArray[Any]:
        """The weights of the controls, from those of the levels along the last axis."""
        return weights if self.is_binary else weights[..., self.owners] * (1 << self.places)

    def spread(self, leading: Ints) -> Ints:
        """Integer weights for all controls, from the `leading` weights of each quantiser's most significant one.

        Each lower bit weighs half as much as the one above it, so the result has `finer_bits` more bits of fraction.
        """
        return self.by_control(leading << self.finer_bits + 1 - self.widths)

    def centring(self, weights: Ints) -> int:
        """The constant that makes Σ weights · bit + constant zero when every level is zero, rounded down.

        `weights` has a row for each lag and a column for each control.
        """
        return -int((weights[:, self.lowest] * self.tops).sum()) // 2

    def offset_of(self, response: Floats) -> float:
        """The constant that turns a `response` to the controls, by lag and control, into the response to the levels."""
        return float((response[:, self.lowest] * self.offsets).sum())

    def byte_tables(self, weights: Floats) -> Floats:
        """Tables of shape (bytes, 256, rows) whose entries, picked by a word's bytes, add up to ``weights @ v``."""
        spread, values = self.by_control(weights), np.arange(256, dtype=np.uint8)
        parts = [spread[:, first : first + 8] for first in range(0, self.controls, 8)]
        tables = np.array([product(unpack(values, part.shape[1]), part.T) for part in parts])
        tables[0] += product(weights, self.offsets)
        return tables

    def refuse_unused_codes(self, words: Words, first: int = 0, name: str | None = None) -> None:
        """Refuse a code above a quantiser's highest. `first` is the number of the first of the `words`.

        `name` is that of the capture's file, if they come from one. Only then can a range leave the sample out.
        """
        if not self.offsets.any():
            return
        for index, (levels, top) in enumerate(zip(self.each_levels(words), self.tops, strict=True)):
            if (beyond := levels > top).any():
                raise CbgenError(
                    f"in sample {first + beyond.argmax():,} of {name or 'the capture'}, quantiser {index + 1} has the "
                    f"code {(levels[beyond.argmax()] + top) / 2:g}, but its {top + 1} levels are the codes 0 to {top}; "
                    "check nlev and the order of the bits, or leave that sample out",
                    Message(" with ", Option("range")) if name else "",
                )

    def fields(self) -> list[str]:
        """For each quantiser, a sentence that says where its code lies in a sample word."""
        return [
            f"{f'bits {high}:{low} are' if high > low else f'bit {low} is'} the code 0 to {top} of quantiser {index}, "
            f"whose level is 2*code - {top}"
            for index, (high, low, top) in enumerate(zip(self.highest, self.lowest, self.tops, strict=True), 1)
        ]
