"""An FIR filter on words, in distributed arithmetic (Peled and Liu, 1974): tables take the words digit by digit."""

from dataclasses import dataclass, replace
from functools import cached_property

from cbgen.fixedpoint.block import Context
from cbgen.fixedpoint.blocks.fir import Fir
from cbgen.fixedpoint.fabric import LEVEL_PS, TABLE_PS, Cuts, Fabric, Resources, tree_steps
from cbgen.fixedpoint.tables import Table, tabulate
from cbgen.fixedpoint.trees import Span


@dataclass(frozen=True)
class SerialFir(Fir):
    """y[t] = sum of ``weights[lag] * x[t - lag]`` for one t in `factor`, at `digit` bits of every word a clock."""

    name = "serial_fir"
    stored_kind = "serial fir"
    stored_keys = {"weights": "weights", "factor": "factor", "digit": "digit"}

    digit: int

    @property
    def earlier_words(self) -> int:
        """The number of words in the history, which holds all but the newest word of each phase of the decimation."""
        return max(len(self.weights) - self.factor, 0)

    def history_cost(self, steps: int, fabric: Fabric, unstored_bits: int = 0) -> Resources:
        """What the history takes, where a word has so many `steps`: a delay of that length for each tap's digit.

        It leaves out the `unstored_bits` of each word.
        """
        history = fabric.short_delay(steps, self.earlier_words * self.digit)
        history = replace(history, ffs=history.ffs - unstored_bits * self.earlier_words)
        return history + fabric.enables(history.ffs) + Resources(memory_bits=history.ffs)

    def steps(self, context: Context) -> int:
        """The number of digits in a word, each of which takes a clock."""
        return -(-context.input_widths[0] // self.digit)

    def describe(self) -> tuple[str, str]:
        bits = "bits" if self.digit > 1 else "bit"
        return "serial FIR", f"{len(self.weights)} taps, {self.digit} {bits} a clock"

    @cached_property
    def tables(self) -> list[Table]:
        """The tables of the weights' sums, which one bit of each tap's word addresses."""
        return tabulate(self.weights)

    @property
    def spans(self) -> list[Span]:
        """The operands of its adder tree: each table, once for each bit of a digit."""
        return [replace(table.span, shift=table.shift + bit) for table in self.tables for bit in range(self.digit)]

    @property
    def partial_width(self) -> int:
        """The bits of the weighted sum of one digit of all words."""
        return sum(map(abs, self.weights)).bit_length() + self.digit + 1

    def cuts(self, fabric: Fabric) -> Cuts:
        """Whether a register follows the tables, each level of the tree, and the accumulator."""
        return fabric.merged(fabric.cuts([TABLE_PS, *tree_steps(len(self.spans)), LEVEL_PS], self.partial_width), 0)

    def latency(self, context: Context, fabric: Fabric) -> int:
        """A clock for each step, those of the last digit's sum, and a clock to add the constant."""
        return self.steps(context) + sum(self.cuts(fabric)) + 1

    def cost(self, context: Context, fabric: Fabric) -> Resources:
        steps, partial, cuts = self.steps(context), self.partial_width, self.cuts(fabric)
        word = steps * self.digit
        words = Resources(word * self.factor, word * (len(self.weights) + self.factor - self.earlier_words))
        words += fabric.enables(words.ffs + context.width) + Resources(memory_bits=words.ffs)
        words += self.history_cost(steps, fabric)
        tables = sum((fabric.table(table, cuts[0]) for table in self.tables), Resources())
        sums = tables * self.digit + fabric.tree(self.spans, cuts[1:])
        accumulator = fabric.adder(partial) + Resources(partial, steps)
        return words + sums + accumulator + fabric.adder(context.width) + fabric.counter(self.rows)
