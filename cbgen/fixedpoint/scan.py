"""A weighted sum of control bits that is spread over many clocks."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from cbgen.base.arrays import Ints
from cbgen.fixedpoint.taps import Taps, subset_sums
from cbgen.fixedpoint.trees import Span

# A block RAM with two ports.
_PORT_BITS = 18
_PORT_WORDS = 1024


@dataclass(frozen=True)
class Store:
    """One memory of a scan: the words for some controls of one lane, and the range they may take."""

    lane: int
    controls: range
    words: Ints
    span: Span


@dataclass(frozen=True)
class ScannedTaps(Taps):
    """The sum of `Taps`, accumulated over `phases` samples and over `steps` clocks for each of them.

    In each step a lane visits one earlier sample; those of successive steps lie `spacing` apart. With `group` 0 a
    memory holds one control's weights and the bit gates them. Otherwise `group` bits join the address and the memory
    holds their sums. `word_widths`, one for each memory, makes the memories writable.
    """

    kind: ClassVar[str] = "scanned taps"
    phases: int
    spacing: int
    steps: int
    group: int
    block_ram: bool
    word_widths: tuple[int, ...] = ()

    @property
    def loadable(self) -> bool:
        return bool(self.word_widths)

    @property
    def warm_up(self) -> int:
        # Also what the last lane visits with a weight of zero, so that it never reads what was there before the reset.
        return self.lane_lags[-1] + (self.steps - 1) * self.spacing + self.phases - 1

    @property
    def slots(self) -> int:
        """Clocks of work for one output."""
        return self.phases * self.steps

    @property
    def lane_lags(self) -> range:
        """The lag at which each lane takes its samples in."""
        return range(self.lags[0], self.lags[-1] + 1, self.steps * self.spacing)

    @property
    def ring_depth(self) -> int:
        """Samples in the memory through which a lane steps, with one to spare for the sample being written."""
        return 1 << ((self.steps - 1) * self.spacing + 1).bit_length()

    @cached_property
    def schedule(self) -> Ints:
        """The weights by lane, slot and control."""
        position, age = np.divmod(np.array(self.lags) - self.lags[0], self.spacing)
        lane, step = np.divmod(position, self.steps)
        weights = np.zeros((len(self.lane_lags), self.slots, self.matrix.shape[1]), np.int64)
        weights[lane, (self.phases - 1 - age) * self.steps + step] = self.matrix
        return weights

    @cached_property
    def stores(self) -> list[Store]:
        controls, size = self.matrix.shape[1], max(self.group, 1)
        stores: list[Store] = []
        for lane, weights in enumerate(self.schedule):
            for lowest in range(0, controls, size):
                part = weights[:, lowest : lowest + size]
                words = (subset_sums(part) if self.group else part).ravel()
                if self.loadable:
                    span = Span.signed(self.word_widths[len(stores)])
                elif words.any():
                    span = Span(min(int(words.min()), 0), max(int(words.max()), 0))
                else:
                    continue
                stores.append(Store(lane, range(lowest, lowest + part.shape[1]), words, span))
        return stores

    @cached_property
    def shared_stores(self) -> list[tuple[int, ...]]:
        """The stores in each memory. Two fixed tables share a block RAM, a port each, where each fills only half."""
        shares = self.block_ram and self.group and not self.loadable
        small = [
            index
            for index, store in enumerate(self.stores)
            if shares and store.span.width <= _PORT_BITS and 2 * len(store.words) <= _PORT_WORDS
        ]
        pairs = list(zip(small[::2], small[1::2], strict=False))
        return [*pairs, *((index,) for index in range(len(self.stores)) if index not in small[: 2 * len(pairs)])]

    def describe(self) -> tuple[str, str]:
        title = "loadable tables" if self.loadable else "time-shared tables"
        return title, f"{np.count_nonzero(self.matrix)} one-bit taps in {self.slots} clocks"
