"""A weighted sum of control bits."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cbgen.base.arrays import Floats, Ints, Words
from cbgen.base.compiled import compiled
from cbgen.fixedpoint.block import Block, CCode, Context, Runner, Tail, c_list
from cbgen.fixedpoint.fabric import TABLE_PS, Cuts, Fabric, Resources, tree_steps
from cbgen.fixedpoint.integers import subset_sums
from cbgen.fixedpoint.tables import Table, tabulate

# The model's tables take whole samples up to this many entries in all, which still fit the processor's cache.
_CACHED_ENTRIES = 1 << 18


@dataclass(frozen=True)
class Taps(Block):
    """y[t] = sum of ``weights[i][j] * bit j of sample[t - lags[i]]``, from lookup tables that all work at once.

    The hardware takes `samples` at a time, as one *beat* with the earliest lowest, and t is the last sample of a beat.
    """

    name = "taps"
    stored_kind = "taps"
    stored_keys = {"lags": "lags", "weights": "weights", "samples": "samples"}
    absorbs_bias = True

    lags: tuple[int, ...]
    weights: tuple[tuple[int, ...], ...]
    samples: int = field(default=1, kw_only=True)

    @cached_property
    def matrix(self) -> Ints:
        return np.array(self.weights, dtype=np.int64)

    @cached_property
    def beat_lags(self) -> list[int]:
        """The lags, in whole beats, at which it has taps."""
        return sorted({lag // self.samples for lag in self.lags})

    @cached_property
    def beat_matrix(self) -> Ints:
        """The weights by `beat_lags` and bit of a beat."""
        beats, ages = np.divmod(self.lags, self.samples)
        weights = np.zeros((len(self.beat_lags), self.samples, self.matrix.shape[1]), np.int64)
        weights[np.searchsorted(self.beat_lags, beats), self.samples - 1 - ages] = self.matrix
        return weights.reshape(len(weights), -1)

    @property
    def warm_up(self) -> int:
        return self.lags[-1]

    @property
    def control_lags(self) -> Sequence[int]:
        return self.beat_lags

    def kernels(self) -> list[Floats]:
        dense = np.zeros((self.lags[-1] + 1, self.matrix.shape[1]))
        dense[list(self.lags)] = self.matrix
        return list(dense.T)

    def runner(self) -> Runner:
        controls = self.matrix.shape[1]
        bits = controls if len(self.lags) << controls <= _CACHED_ENTRIES else min(controls, 4)
        tables = subset_sums(np.pad(self.matrix, ((0, 0), (0, -controls % bits))).reshape(-1, bits))
        places = np.array([(lag, lowest) for lag in self.lags for lowest in range(0, controls, bits)])
        tail = Tail(self.warm_up)

        def run(inputs: Sequence[Words], kept: slice) -> Ints:
            count = len(inputs[0][kept])
            words = tail.extend(inputs[0].astype(np.int64))
            return _look_up(words, self.warm_up + kept.start, kept.step, count, places, tables)

        return run

    def describe(self) -> tuple[str, str]:
        return "lookup tables", f"{np.count_nonzero(self.matrix)} one-bit taps"

    def tables(self, context: Context) -> list[Table]:
        """Tables that add up to the result plus the bias. Their inputs index the bits of the beats at `beat_lags`."""
        tables = tabulate(self.beat_matrix.ravel().tolist(), context.bias)
        # Bits that lie below every other table's cause no carry, so those that are to be dropped need not exist.
        finest = min(tables, key=lambda table: table.shift)
        dead = max(min([context.drop] + [table.shift for table in tables if table is not finest]) - finest.shift, 0)
        trimmed = Table(finest.inputs, tuple(entry >> dead for entry in finest.entries), finest.shift + dead)
        return [trimmed if table is finest else table for table in tables]

    def cuts(self, context: Context, fabric: Fabric) -> Cuts:
        """Whether a register follows the tables, and each level of the tree."""
        return fabric.merged(fabric.cuts([TABLE_PS, *tree_steps(len(self.tables(context)))], context.width), 0)

    def latency(self, context: Context, fabric: Fabric) -> int:
        return sum(self.cuts(context, fabric))

    def cost(self, context: Context, fabric: Fabric) -> Resources:
        tables, cuts = self.tables(context), self.cuts(context, fabric)
        tree = fabric.tree([table.span for table in tables], cuts[1:])
        total = sum((fabric.table(table, cuts[0]) for table in tables), tree)
        return total + fabric.enables(total.ffs * context.rests)

    def c_code(self, context: Context, label: str) -> CCode:
        controls = self.matrix.shape[1]
        rows = "".join(f"    {c_list(row)},\n" for row in self.weights)
        return CCode(f"""\
static const uint32_t lags[] = {c_list(self.lags)};
static const int64_t weights[][{controls}] = {{
{rows}}};
for (int row = 0; row < {len(self.lags)}; row++) {{
    const uint32_t bits = @earlier(s, lags[row]);
    for (int j = 0; j < {controls}; j++)
        sum += weights[row][j] * (bits >> j & 1);
}}""")


@compiled
def _look_up(words: Ints, first: int, every: int, count: int, places: Ints, tables: Ints) -> Ints:
    """Sum the tables; row i of `places` holds the lag and the lowest control that address table i."""
    out = np.zeros(count, np.int64)
    mask = tables.shape[1] - 1
    for begin in range(0, count, 2048):  # a piece of `out` that stays in the cache while all tables pass over it
        part = out[begin : begin + 2048]
        for index in range(len(tables)):
            table, lowest = tables[index], places[index, 1]
            source = words[first + begin * every - places[index, 0] :]
            for i in range(len(part)):
                part[i] += table[np.uint64((source[np.uint64(i * every)] >> lowest) & mask)]
    return out
