"""A symmetric FIR in distributed arithmetic: the two words of each weight are added first, which halves the tables."""

from dataclasses import dataclass, replace
from functools import cached_property

from cbgen.fixedpoint.block import Context
from cbgen.fixedpoint.blocks.serial_fir import SerialFir
from cbgen.fixedpoint.fabric import LEVEL_PS, TABLE_PS, Cuts, Fabric, Resources, tree_steps
from cbgen.fixedpoint.integers import signed_width
from cbgen.fixedpoint.tables import Table, tabulate
from cbgen.fixedpoint.trees import Span


@dataclass(frozen=True)
class FoldedFir(SerialFir):
    """`SerialFir` for weights that read the same backwards. A middle weight is even, and the sum a multiple of 4.

    A pair's sum v has W bits in offset binary, b[k]. With h the pairs' weights and S their sum,

        Σ h v = Σ_k 2^k (Σ h b[k] - S/2) - S/2

    so a constant in one table and the accumulator's first value undo the offset, and no adder is needed for it.
    """

    name = "folded_fir"
    stored_kind = "folded fir"

    @cached_property
    def pair_weights(self) -> list[int]:
        """The weight of each pair: the word at lag k and its mirror image. A middle word is paired with itself."""
        half, odd = divmod(len(self.weights), 2)
        return [*self.weights[:half], self.weights[half] // 2] if odd else list(self.weights[:half])

    def steps(self, context: Context) -> int:
        """The number of digits in the sum of a pair, which has one bit more than a word."""
        return -(-(context.input_widths[0] + 1) // self.digit)

    def unstored_bits(self, context: Context, fabric: Fabric) -> int:
        """The bits above a word that the history leaves out, where a gate for each costs less than holding it."""
        steps = self.steps(context)
        return steps * self.digit - context.input_widths[0] if steps > 1 and not fabric.policy.free_enables else 0

    @cached_property
    def bit_tables(self) -> list[list[Table]]:
        """The tables for each bit of a digit. Those of the lowest hold the constant, and the others start at zero."""
        weights, ones = self.pair_weights, (1 << self.digit) - 1
        least = sum(weight for weight in weights if weight < 0)
        constant = (ones - 1) * least - ones * sum(weights) // 2
        return [tabulate(weights, constant), *[tabulate(weights)] * (self.digit - 1)]

    @property
    def spans(self) -> list[Span]:
        tables = ((bit, table) for bit, tables in enumerate(self.bit_tables) for table in tables)
        return [replace(table.span, shift=table.shift + bit) for bit, table in tables]

    def first_value(self, context: Context) -> int:
        """What the accumulator starts each output from: the bias, and the -S/2 of the equation above."""
        return context.bias - sum(self.pair_weights) // 2

    def accumulator_width(self, context: Context) -> int:
        """The accumulator adds one digit's sum and shifts a digit out, so it stays within its first value or Σ|h|/2."""
        return signed_width(0, max(abs(self.first_value(context)), sum(map(abs, self.pair_weights)) // 2 + 1))

    def cuts(self, fabric: Fabric) -> Cuts:
        """Whether a register follows the pairs' adders, the tables, each level of the tree, and the accumulator."""
        steps = [LEVEL_PS, TABLE_PS, *tree_steps(len(self.spans)), LEVEL_PS]
        return fabric.merged(fabric.cuts(steps, self.partial_width + self.digit), 1)

    def latency(self, context: Context, fabric: Fabric) -> int:
        """A clock for each step, and those of the last digit's sum."""
        return self.steps(context) + sum(self.cuts(fabric))

    def cost(self, context: Context, fabric: Fabric) -> Resources:
        steps, width, cuts = self.steps(context), self.accumulator_width(context), self.cuts(fabric)
        word = steps * self.digit
        words = Resources(
            word * self.factor * (steps > 1), word * (len(self.weights) + self.factor - 1 - self.earlier_words)
        )
        words += fabric.enables(words.ffs + width + word // 2) + Resources(memory_bits=words.ffs)
        words += self.history_cost(steps, fabric, self.unstored_bits(context, fabric))
        pairs = fabric.serial_adder(self.digit, cuts[0]) * sum(map(bool, self.pair_weights))
        tree = fabric.tree(self.spans, cuts[2:])
        tables = sum((fabric.table(table, cuts[1]) for tables in self.bit_tables for table in tables), tree)
        accumulator = fabric.adder(width + self.digit) + Resources(ffs=width + word // 2)
        return words + pairs + tables + accumulator + fabric.counter(self.rows) + Resources(4, 3 * steps)

    def describe(self) -> tuple[str, str]:
        return "folded FIR", super().describe()[1]
