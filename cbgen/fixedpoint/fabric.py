"""The fabric that a core is built from: what adders, tables and memories take of it, and where registers go.

`Fabric` itself describes a family of FPGAs, and chip.py derives standard cells from it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from operator import add
from typing import ClassVar

from cbgen.fixedpoint.policy import FPGA_POLICY, Policy
from cbgen.fixedpoint.tables import Table
from cbgen.fixedpoint.trees import Span, adder_tree, tree_levels

# The prices by which plans are compared, in cells. LUTs and flip-flops also count a little by themselves, so that of
# two plans with about the same cells the one wins that leaves more of the other resource.
_LUT_OR_FF_PRICE = 0.05
_RAM_PRICE = 50
_GATE_PRICE = 0.125
# A ring in block RAM must hold this many bits for each RAM that it takes.
_LEAST_RING_BITS = 100
# Synthesis makes a LUT a shift register from this many flip-flops in a row.
_SHORTEST_LUT_SHIFT = 3
# A serial adder up to this wide takes fewer cells in plain LUTs than as a carry chain.
LUT_ADDER_BITS = 2
# The delay, in ps, of a step of logic on a chip: a multiplexer, a table, and a level of a tree of adders.
CHOICE_PS, TABLE_PS, LEVEL_PS = 400, 800, 600

# For some steps of logic in a row, whether a register follows each.
Cuts = tuple[bool, ...]


def tree_steps(operands: int) -> list[int]:
    """The delay of each level of a tree that adds so many operands, for `Fabric.cuts`."""
    return [LEVEL_PS] * tree_levels(operands)


@dataclass(frozen=True)
class Resources:
    """The size of some hardware: on an FPGA its `luts`, flip-flops (`ffs`), block `rams` and `dsps`.

    `cells` is the size by whichever runs out first, LUTs or flip-flops; see `Fabric.cells`.
    A chip has no LUTs, RAMs or DSPs, but `gates`, which is its area in two-input NANDs. That area includes its `ffs`,
    of which `memory_bits` belong to delay lines and memories.
    """

    luts: int = 0
    ffs: int = 0
    rams: int = 0
    dsps: int = 0
    gates: int = 0
    memory_bits: int = field(default=0, compare=False)
    cells: int = field(default=0, compare=False)

    def __add__(self, other: "Resources") -> "Resources":
        return Resources(*map(add, vars(self).values(), vars(other).values()))

    def __mul__(self, count: int) -> "Resources":
        return Resources(*(amount * count for amount in vars(self).values()))

    @property
    def price(self) -> float:
        """One figure, in cells, by which to compare plans."""
        logic = max(self.cells, self.luts) + _LUT_OR_FF_PRICE * (self.luts + self.ffs)
        return _GATE_PRICE * self.gates or logic + _RAM_PRICE * self.rams

    @property
    def logic(self) -> str:
        """The gates or else the cells, as text for people."""
        return f"{self.gates:,} gates" if self.gates else f"{self.cells:,} cells"


class BlockRams(StrEnum):
    """Which memories may be block RAMs. The values are stored in manifests."""

    ANY = "any"  # those that a block asks for, and whichever others synthesis likes
    ASKED = "asked"
    NONE = "none"


@dataclass(frozen=True)
class Fabric:
    """A family of FPGAs, as Yosys maps to it and `cbgen synth` counts, and how freely a core may use its block RAM.

    Blocks count in four-input LUTs and carry cells, as an ECP5 has them; `counted` turns that into the family's own.

    Two fields trade flip-flops for LUTs or speed, and are chosen for each plan (planner/balance.py). A delay line of at
    least `shortest_ring` words is a ring in a small memory; with 0, none is. With `merges_tables`, a table shares its
    clock with the adder behind it.
    """

    on_chip: ClassVar[bool] = False  # only for choosing tools and for describing the target; blocks read `policy`
    policy: ClassVar[Policy] = FPGA_POLICY

    family: str
    title: str
    chain_ends: int  # cells that lead into and out of a carry chain
    ram_shapes: tuple[tuple[int, int], ...]  # the (words, bits) that a block RAM can be configured as
    lut_ram: tuple[int, int, int] | None  # the (words, bits, LUTs) of the smallest RAM in LUTs
    # Left to choose, Yosys takes a block RAM for a memory that exceeds both of these.
    most_small_bits: int
    most_small_words: int
    lut_inputs: int = 4
    rom_luts_per_page: float = 1.125  # a LUT holds a page of a table's bit, and multiplexers join the pages
    luts_per_cell: float = 1.0  # fitted to Yosys' counts in benchmarks/estimates.py, like the next two
    luts_per_ff: float = 0.0  # logic cells that hold only a register, or shift registers in LUTs
    ffs_per_ff: float = 1.0
    block_rams: BlockRams = BlockRams.ANY
    ffs_per_cell: int = 1
    lut_shift_bits: int = 0  # the length of the shift register that a LUT can be, if it can
    shortest_ring: int = 0
    merges_tables: bool = False
    ram_scarcity: int = field(default=1, compare=False)  # multiplies a RAM's price while a design is chosen

    def counted(self, cells: Resources) -> Resources:
        """The cells that the blocks count, as synthesis for this family would report them."""
        luts = round(self.luts_per_cell * cells.luts + self.luts_per_ff * cells.ffs)
        ffs = round(self.ffs_per_ff * cells.ffs)
        return Resources(luts, ffs, cells.rams, cells.dsps, cells=self.cells(luts, ffs))

    def cells(self, luts: int, ffs: int) -> int:
        """The cells that so many LUTs and flip-flops fill. A cell is a LUT with the flip-flops that belong to it."""
        return max(luts, -(-ffs // self.ffs_per_cell))

    def price(self, cells: Resources) -> float:
        """The price of these cells, for choosing among the forms of a block."""
        return self.counted(cells).price + (self.ram_scarcity - 1) * _RAM_PRICE * cells.rams

    def cuts(self, steps: Sequence[int], width: int) -> Cuts:
        """Which of some `steps` of logic end in a register: on an FPGA all, and anywhere the last.

        The steps are given by their delays in ps, and end in words of `width` bits.
        """
        return (True,) * len(steps)

    def merged(self, cuts: Cuts, table: int) -> Cuts:
        """The `cuts`, without the register behind the step number `table` if that may share the next step's clock."""
        if not self.merges_tables or table == len(cuts) - 1:
            return cuts
        return (*cuts[:table], False, *cuts[table + 1 :])

    def enables(self, bits: int) -> Resources:
        """What it costs to let registers of so many bits hold their value. An FPGA's have an input for that."""
        return Resources()

    def adder(self, width: int) -> Resources:
        """An adder of `width` bits with its register. Carry cells come in pairs."""
        return Resources(width + width % 2 + self.chain_ends, width)

    def adder_multiplexer(self, width: int) -> Resources:
        """A choice between two operands of an adder. A six-input LUT has room for it."""
        return Resources(luts=width * (self.lut_inputs < 6))

    def serial_adder(self, digit: int, registered: bool = True) -> Resources:
        """An adder that takes `digit` bits a clock, with the registers of its digit and its carry."""
        return Resources(3 * digit - 1 if digit <= LUT_ADDER_BITS else self.adder(digit + 2).luts, digit + 1)

    def counter(self, count: int) -> Resources:
        """A counter to `count`: an adder and the logic that reloads it, or for up to four states a shift register."""
        bits = count.bit_length() + 1
        return (
            Resources(bits * (1 + (self.lut_inputs < 6)) + self.chain_ends, bits)
            if count > 4
            else Resources(min(count, 1), count)
        )

    def tree(self, operands: Sequence[Span], cuts: Cuts | None = None) -> Resources:
        """A tree that adds the `operands`, with registers after the levels that `cuts` marks, or else after all."""
        total = Resources()
        for depth, level in enumerate(adder_tree(operands)):
            for addition in level:
                width = addition.result.width
                adder = Resources() if addition.right is None else self.adder(max(width - addition.free_bits, 0))
                total += replace(adder, ffs=width * (cuts is None or cuts[depth]))
        return total

    def sparse_tree(self, operands: Sequence[Span], cuts: Cuts, used_bits: int) -> Resources:
        """A `tree` in whose operands only `used_bits` in all are ever 1. A carry chain gains nothing from that."""
        return self.tree(operands, cuts)

    def gated_words(self, words: int, bits: int) -> Resources:
        """Forcing each of some words, of `bits` in all, to zero. The gates become a register's synchronous reset."""
        return Resources(words, bits)

    def table(self, table: Table, registered: bool = True) -> Resources:
        """A small ROM in logic, and the register of its entry."""
        columns = table.columns
        return Resources(columns * max(len(table.entries) >> self.lut_inputs, 1), columns * registered)

    def delay_in_ram(self, length: int, width: int) -> bool:
        """Whether a delay line is long enough to be worth a block RAM."""
        return self.block_rams != BlockRams.NONE and length >= 32 and length * width >= 2048

    def rings(self, length: int, width: int) -> list[int]:
        """The lengths of the rings in a row that make a short delay line, or none if it is a shift register.

        A ring is in LUT RAM, and no deeper than one such RAM, so that its read needs no multiplexer. A family without
        LUT RAM has a ring only where that fills enough of a block RAM.
        """
        if not (width and 0 < self.shortest_ring <= length):
            return []
        if self.lut_ram:
            count = -(-length // self.lut_ram[0])
            return [(length + index) // count for index in range(count)]
        rams = self.memory(length, width, block_ram=True, writable=True).rams
        return [length] if 0 < _LEAST_RING_BITS * rams <= length * width else []

    def short_delay(self, length: int, width: int) -> Resources:
        """A delay line of `length` words of `width` bits: its `rings` with two addresses each, or a shift register."""
        total = Resources()
        for depth in self.rings(length, width):
            bits = (depth - 1).bit_length()
            total += self.memory(depth, width, block_ram=not self.lut_ram, writable=True) + Resources(
                2 * bits, 2 * bits
            )
        if total.ffs:
            return total
        if self.lut_shift_bits and length >= _SHORTEST_LUT_SHIFT:
            return Resources(luts=round(width * -(-length // self.lut_shift_bits) / self.luts_per_cell))
        return Resources(ffs=length * width)

    def delay(self, length: int, width: int) -> Resources:
        """A delay line of `length` words of `width` bits, in block RAM if it is long."""
        if not self.delay_in_ram(length, width):
            return self.short_delay(length, width)
        ring = self.memory(length - 1, width, block_ram=True, writable=True)
        return ring + self.counter(length) + Resources(ffs=width)

    def memory_style(self, *, block_ram: bool, writable: bool) -> str | None:
        """Where synthesis is to put a memory: "block", "distributed", "logic", or None to let it choose.

        `block_ram` says whether the block asks for one. Tools take a style as an order, so a core gives none where it
        can do without.
        """
        if block_ram and self.block_rams != BlockRams.NONE:
            return "block"
        if writable and self.block_rams == BlockRams.ANY:
            return None
        return "distributed" if writable and self.lut_ram else "logic"

    def memory(self, depth: int, width: int, *, block_ram: bool, writable: bool, registered: bool = True) -> Resources:
        """A RAM, or unless `writable` a ROM, of `depth` words of `width` bits. `registered` is for its read port."""
        style = self.memory_style(block_ram=block_ram, writable=writable)
        if style == "block" or (not style and depth > self.most_small_words and depth * width > self.most_small_bits):
            grids = (self._block_rams(depth, width, *shape) for shape in self.ram_shapes)
            return min(grids, key=lambda grid: (grid.rams, grid.luts))
        if not writable:
            pages = -(-depth >> self.lut_inputs)
            return Resources(width * int(pages * self.rom_luts_per_page), width)
        if not self.lut_ram:  # a register for each bit, and a tree of multiplexers
            return Resources(depth * width * 3 // 4 + depth, (depth + 1) * width)
        words, bits, luts = self.lut_ram
        pages = -(-depth // words)
        return Resources(pages * -(-width // bits) * luts + width * (pages // 2) + pages, width)

    def _block_rams(self, depth: int, width: int, words: int, bits: int) -> Resources:
        """A grid of RAMs of one shape. With several rows, each bit needs a multiplexer: a LUT for two rows."""
        rows, columns = -(-depth // words), -(-width // bits)
        return Resources(width * rows // 2 if rows > 1 else 0, 0, rows * columns)


_RAM_18K = ((512, 36), (1024, 18), (2048, 9), (4096, 4), (8192, 2), (16384, 1))
_RAM_4K = ((256, 16), (512, 8), (1024, 4), (2048, 2))
ECP5 = Fabric("ecp5", "ECP5", 4, _RAM_18K, (16, 4, 6), 1100, 32)
ICE40 = Fabric("ice40", "iCE40", 2, _RAM_4K, None, 64, 2, rom_luts_per_page=1.9, luts_per_cell=0.58, luts_per_ff=0.76)
XILINX7 = Fabric(
    "xc7", "7 series", 0, _RAM_18K, (32, 6, 4), 2400, 64, 6, 1.5, 0.88, 0.0, 0.9, ffs_per_cell=2, lut_shift_bits=32
)
GOWIN = Fabric("gw1n", "GW1N", 2, _RAM_18K, (16, 4, 6), 1100, 32, rom_luts_per_page=1.5)
FABRICS = {fabric.family: fabric for fabric in (ECP5, ICE40, XILINX7, GOWIN)}
