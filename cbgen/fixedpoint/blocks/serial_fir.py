"""An FIR filter on words, in distributed arithmetic (Peled and Liu, 1974): tables take the words digit by digit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cbgen.base.arrays import Floats, Ints
from cbgen.fixedpoint.block import Block, CCode, Context, Runner, Tail, c_list
from cbgen.fixedpoint.fabric import LEVEL_PS, TABLE_PS, Cuts, Fabric, Resources, tree_steps
from cbgen.fixedpoint.tables import Table, tabulate
from cbgen.fixedpoint.trees import Span


@dataclass(frozen=True)
class SerialFir(Block):
    """y[t] = sum of ``weights[lag] * x[t - lag]`` for one t in `factor`, at `digit` bits of every word a clock."""

    name = "serial_fir"
    stored_kind = "serial fir"
    stored_keys = {"weights": "weights", "factor": "factor", "digit": "digit"}
    absorbs_bias = True

    weights: tuple[int, ...]
    factor: int
    digit: int

    @property
    def rows(self) -> int:
        """The number of output periods for which a word stays in the filter."""
        return -(-len(self.weights) // self.factor)

    @property
    def earlier_words(self) -> int:
        """The number of words in the history, which holds all but the newest word of each phase of the decimation."""
        return max(len(self.weights) - self.factor, 0)

    def history_cost(self, steps: int, fabric: Fabric) -> Resources:
        """What the history takes, where a word has so many `steps`: a delay of that length for each tap's digit."""
        history = fabric.short_delay(steps, self.earlier_words * self.digit)
        return history + fabric.enables(history.ffs) + Resources(memory_bits=history.ffs)

    @property
    def warm_up(self) -> int:
        return self.rows * self.factor - 1

    def steps(self, context: Context) -> int:
        """The number of digits in a word, each of which takes a clock."""
        return -(-context.input_widths[0] // self.digit)

    def kernels(self) -> list[Floats]:
        return [np.array(self.weights, dtype=float)]

    def runner(self) -> Runner:
        tail = Tail(len(self.weights))
        weights = np.array(self.weights[::-1], dtype=np.int64)

        def run(inputs: Sequence[Ints], kept: slice) -> Ints:
            windows = np.lib.stride_tricks.sliding_window_view(tail.extend(inputs[0]), len(weights))
            return windows[1:][kept] @ weights

        return run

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
        return fabric.cuts([TABLE_PS, *tree_steps(len(self.spans)), LEVEL_PS], self.partial_width)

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

    def c_code(self, context: Context, label: str) -> CCode:
        size, pace = len(self.weights), context.pace
        step = f"""\
static const int64_t weights[] = {c_list(self.weights)};
s->{label}[n % {size}] = x[0];
if (n % {pace.every} == {pace.skip % pace.every})
    for (int lag = 0; lag < {size}; lag++)
        sum += weights[lag] * s->{label}[(n + {size} - lag) % {size}];"""
        return CCode(step, f"int64_t {label}[{size}];")
