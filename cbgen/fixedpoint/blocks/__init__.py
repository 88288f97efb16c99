"""One file for each kind of block."""

from cbgen.fixedpoint.block import Block
from cbgen.fixedpoint.blocks.cic import Cic
from cbgen.fixedpoint.blocks.folded_fir import FoldedFir
from cbgen.fixedpoint.blocks.parallel_fir import ParallelFir
from cbgen.fixedpoint.blocks.scanned_taps import ScannedTaps
from cbgen.fixedpoint.blocks.sections import Sections
from cbgen.fixedpoint.blocks.serial_fir import SerialFir
from cbgen.fixedpoint.blocks.shift_add import ShiftAdd
from cbgen.fixedpoint.blocks.staggered_decimator import StaggeredDecimator
from cbgen.fixedpoint.blocks.taps import Taps

KINDS: tuple[type[Block], ...] = (
    Taps,
    ScannedTaps,
    ShiftAdd,
    Cic,
    SerialFir,
    FoldedFir,
    ParallelFir,
    StaggeredDecimator,
    Sections,
)
