"""A symmetric FIR that takes whole words, for an output in every clock or nearly so."""

from dataclasses import dataclass
from functools import cached_property

from cbgen.fixedpoint.block import Context
from cbgen.fixedpoint.blocks.fir import Fir
from cbgen.fixedpoint.fabric import LEVEL_PS, Cuts, Fabric, Resources, tree_steps
from cbgen.fixedpoint.integers import csd_digits
from cbgen.fixedpoint.trees import Span


@dataclass(frozen=True)
class ParallelFir(Fir):
    """An FIR whose weights read the same backwards, and whose products are shifts and adds.

    The two words of each weight are added first. Their sum then enters one adder tree once for each canonical signed
    digit of the weight. On whole words, that takes about half the logic of distributed arithmetic.
    """

    name = "parallel_fir"
    stored_kind = "parallel fir"
    stored_keys = {"weights": "weights", "factor": "factor"}

    @cached_property
    def pairs(self) -> dict[int, list[int]]:
        """For each lag of the first half whose weight is not zero, the two lags of that weight, or the middle one."""
        last = len(self.weights) - 1
        return {lag: sorted({lag, last - lag}) for lag in range(last // 2 + 1) if self.weights[lag]}

    @cached_property
    def terms(self) -> list[tuple[int, int, int]]:
        """The (pair, sign, shift) of each signed digit of the weights."""
        return [(lag, sign, shift) for lag in self.pairs for sign, shift in csd_digits(self.weights[lag])]

    def pair_span(self, lag: int, context: Context, sign: int = 1, shift: int = 0) -> Span:
        """The sum of the pair at `lag`, as an operand with this `sign` and `shift`."""
        peak = len(self.pairs[lag]) * context.input_peaks[0]
        return Span(-peak, peak, shift, sign)

    def spans(self, context: Context) -> list[Span]:
        """The operands of its adder tree: the terms, then the bias."""
        terms = [self.pair_span(lag, context, sign, shift) for lag, sign, shift in self.terms]
        return [*terms, Span(context.bias, context.bias)]

    def cuts(self, context: Context, fabric: Fabric) -> Cuts:
        """Whether a register follows the pairs' adders, and each level of the tree."""
        return fabric.cuts([LEVEL_PS, *tree_steps(len(self.terms) + 1)], context.width)

    def latency(self, context: Context, fabric: Fabric) -> int:
        return sum(self.cuts(context, fabric))

    def cost(self, context: Context, fabric: Fabric) -> Resources:
        width, cuts = context.input_widths[0], self.cuts(context, fabric)
        pair = fabric.adder(width + 1) + Resources(ffs=0 if cuts[0] else -width - 1)
        sums = pair * len(self.pairs) + fabric.tree(self.spans(context), cuts[1:])
        return fabric.delay(1, width) * (len(self.weights) - 1) + sums + fabric.enables(sums.ffs * context.rests)

    def describe(self) -> tuple[str, str]:
        return "parallel FIR", f"{len(self.weights)} taps, {len(self.terms)} shifts"
