"""What adders, tables and memories take of a chip, and how much logic fits between two registers.

The figures are those of the OSU 0.18 µm cells as `cbgen synth` maps to them; benchmarks/chips.py compares. A gate is
the area of a two-input NAND.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from cbgen.fixedpoint.fabric import BlockRams, Cuts, Fabric, Resources
from cbgen.fixedpoint.policy import CHIP_POLICY
from cbgen.fixedpoint.tables import Table
from cbgen.fixedpoint.trees import Span

USUAL_MHZ = 100.0
# The areas, in gates, of one bit of each of these.
_FF_GATES = 4
_MULTIPLEXER_GATES = 2.3
_ADDER_GATES = 8.3
_COUNTER_GATES = 5
_TABLE_BIT_GATES = 0.22
_READ_GATES = 2
# A path from a register through an adder to the next takes a fixed time, and more for each bit that its carry ripples.
_REGISTER_PS, _CARRY_PS = 1000, 100


def adder_ps(width: int) -> int:
    """The shortest period, in ps, of an adder of `width` bits between two registers."""
    return _REGISTER_PS + _CARRY_PS * width


@dataclass(frozen=True)
class Chip(Fabric):
    """Standard cells at a clock of `period_ps`. Where a block counts a LUT of its own, that is a multiplexer here."""

    on_chip = True
    policy = CHIP_POLICY

    period_ps: int = round(1e6 / USUAL_MHZ)

    @property
    def mhz(self) -> float:
        return 1e6 / self.period_ps

    def at(self, mhz: float) -> "Chip":
        """The same cells, pipelined for a clock of `mhz`."""
        return replace(self, period_ps=max(int(1e6 / mhz), 1))

    def cuts(self, steps: Sequence[int], width: int) -> Cuts:
        """Each register comes as late as the clock allows, since a tree has fewer bits at each level."""
        cuts, spent = [], 0
        for step, following in zip(steps, steps[1:], strict=False):
            spent += step
            cuts.append(adder_ps(width) + spent + following > self.period_ps)
            if cuts[-1]:
                spent = 0
        return (*cuts, True)[: len(steps)]

    def counted(self, cells: Resources) -> Resources:
        gates = round(cells.gates + _MULTIPLEXER_GATES * cells.luts + _FF_GATES * cells.ffs)
        return Resources(ffs=cells.ffs, gates=gates, memory_bits=cells.memory_bits)

    def enables(self, bits: int) -> Resources:
        return Resources(luts=bits)

    def adder(self, width: int) -> Resources:
        return Resources(ffs=width, gates=round(_ADDER_GATES * width))

    def serial_adder(self, digit: int, registered: bool = True) -> Resources:
        return replace(self.adder(digit), luts=1, ffs=digit * registered + 1)

    def counter(self, count: int) -> Resources:
        bits = super().counter(count).ffs
        return Resources(ffs=bits, gates=_COUNTER_GATES * bits)

    def sparse_tree(self, operands: Sequence[Span], cuts: Cuts, used_bits: int) -> Resources:
        """Carry-save adders skip a bit that is always zero."""
        tree = self.tree(operands, cuts)
        return replace(tree, gates=tree.gates * used_bits // max(sum(span.width for span in operands), 1))

    def gated_words(self, words: int, bits: int) -> Resources:
        return Resources(gates=bits)

    def table(self, table: Table, registered: bool = True) -> Resources:
        columns = table.columns
        return Resources(ffs=columns * registered, gates=round(_TABLE_BIT_GATES * columns * len(table.entries)))

    def delay(self, length: int, width: int) -> Resources:
        return Resources(ffs=length * width, memory_bits=length * width) + self.enables(length * width)

    def memory(self, depth: int, width: int, *, block_ram: bool, writable: bool, registered: bool = True) -> Resources:
        bits, word = depth * width, Resources(ffs=width * registered)
        if not writable:
            return word + Resources(gates=round(_TABLE_BIT_GATES * bits))
        return word + self.delay(depth, width) + Resources(gates=_READ_GATES * (bits - width + depth))


CHIP = Chip("asic", "standard cells", 0, (), None, 0, 0, block_rams=BlockRams.NONE)
