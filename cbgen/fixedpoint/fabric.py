"""What adders, tables and memories take of an FPGA. LUTs include carry cells and distributed RAM."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cbgen.fixedpoint.tables import Table
from cbgen.fixedpoint.trees import Span, adder_tree

# In LUTs. Most registers come free with a LUT.
_FF_PRICE = 0.1
_RAM_PRICE = 50


@dataclass(frozen=True)
class Resources:
    luts: int = 0
    ffs: int = 0
    rams: int = 0
    dsps: int = 0

    def __add__(self, other: "Resources") -> "Resources":
        return Resources(self.luts + other.luts, self.ffs + other.ffs, self.rams + other.rams, self.dsps + other.dsps)

    def __mul__(self, count: int) -> "Resources":
        return Resources(self.luts * count, self.ffs * count, self.rams * count, self.dsps * count)

    @property
    def price(self) -> float:
        """One figure, in LUTs, by which to compare plans."""
        return self.luts + _FF_PRICE * self.ffs + _RAM_PRICE * self.rams


def delay_in_ram(length: int, width: int) -> bool:
    """Whether a delay line is long enough to be worth a block RAM."""
    return length >= 32 and length * width >= 2048


@dataclass(frozen=True)
class Fabric:
    """A family of FPGAs, as Yosys maps to it and nextpnr counts."""

    chain_ends: int  # cells that lead into and out of a carry chain
    most_distributed_bits: int  # Yosys takes a block RAM for more
    ram_shapes: tuple[tuple[int, int], ...]  # words and their bits

    def adder(self, width: int) -> Resources:
        """With its register. Carry cells come in pairs."""
        return Resources(width + width % 2 + self.chain_ends, width)

    def counter(self, count: int) -> Resources:
        """An adder and the logic that reloads it; up to four states are a shift register."""
        bits = count.bit_length() + 1
        return Resources(2 * bits + self.chain_ends, bits) if count > 4 else Resources(min(count, 1), count)

    def tree(self, operands: Sequence[Span]) -> Resources:
        total = Resources()
        for addition in (addition for level in adder_tree(operands) for addition in level):
            carrying = max(addition.result.width - addition.free_bits, 0)
            total += Resources(0 if addition.right is None else self.adder(carrying).luts, addition.result.width)
        return total

    def table(self, table: Table) -> Resources:
        """A LUT for each bit of the entries that is neither constant nor the same as another."""
        bits = (np.array(table.entries) >> np.arange(table.span.width)[:, None]) & 1
        columns = len({column.tobytes() for column in bits if column.any() and not column.all()})
        return Resources(columns * max(len(table.entries) // 16, 1), columns)

    def delay(self, length: int, width: int) -> Resources:
        if not delay_in_ram(length, width):
            return Resources(ffs=length * width)
        ring = self.memory(length - 1, width, block_ram=True, writable=True)
        return ring + self.counter(length) + Resources(ffs=width)

    def memory(self, depth: int, width: int, *, block_ram: bool, writable: bool) -> Resources:
        if block_ram or (writable and depth > 32 and depth * width > self.most_distributed_bits):
            return min(
                (self._block_rams(depth, width, *shape) for shape in self.ram_shapes), key=lambda it: (it.rams, it.luts)
            )
        pages = -(-depth // 16)
        if writable:  # six LUTs hold 16 words of 4 bits; multiplexers pick the page
            return Resources(pages * -(-width // 4) * 6 + width * (pages // 2) + pages, width)
        return Resources(width * (pages + pages // 8), width)

    def _block_rams(self, depth: int, width: int, words: int, bits: int) -> Resources:
        """A grid of RAMs of one shape. With several rows, each bit needs a multiplexer: a LUT for two rows."""
        rows, columns = -(-depth // words), -(-width // bits)
        return Resources(width * rows // 2 if rows > 1 else 0, 0, rows * columns)


ECP5 = Fabric(4, 1100, ((512, 36), (1024, 18), (2048, 9), (4096, 4), (8192, 2), (16384, 1)))
