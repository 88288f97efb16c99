"""A CIC and an FIR that decimate by an odd factor F, where the CIC alone could not.

The FIR needs two words for each output to shape the band's edge, so the CIC must decimate by F/2. That is a CIC by F
at twice the rate, with zeros between the elements. With w half an element's delay,

    ((1 - w^F) / (1 - w))^k = (1 - w^F)^k · (1 + w)^k / (1 - w²)^k

So the integrators run on the elements as they are. The binomial (1 + w)^k interpolates their output, and is worked out
only at the two instants of each period that the combs take.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import comb

import numpy as np

from cbgen.base.arrays import Floats, Ints
from cbgen.base.fourier import convolve
from cbgen.fixedpoint.block import Block, CCode, Context, Pace, Runner, Tail, c_list
from cbgen.fixedpoint.blocks.cic import Cic
from cbgen.fixedpoint.blocks.folded_fir import FoldedFir
from cbgen.fixedpoint.fabric import CHOICE_PS, LEVEL_PS, Cuts, Fabric, Resources, tree_steps
from cbgen.fixedpoint.noise import NoiseSource, truncation
from cbgen.fixedpoint.trees import Span

BINOMIAL = "binomial"
COMBS = "combs"


@dataclass(frozen=True)
class StaggeredDecimator(Block):
    """y[t] = sum of ``weights[i] * c[t - i * factor / 2]``, an odd number of them, where c is the CIC's output.

    The integrators drop the bits in `pruning`, and the binomial `binomial_drop`. The combs work on `width` bits,
    `comb_digit` a clock, and drop `comb_drop` from their result. The FIR takes `fir_digit` bits a clock.
    """

    name = "staggered_decimator"
    stored_kind = "staggered decimator"
    stored_keys = {
        "factor": "factor",
        "pruning": "pruning",
        "binomial_drop": "binomial_drop",
        "width": "width",
        "comb_drop": "comb_drop",
        "weights": "weights",
        "comb_digit": "comb_digit",
        "fir_digit": "fir_digit",
    }
    absorbs_bias = True

    factor: int
    pruning: tuple[int, ...]
    binomial_drop: int
    width: int
    comb_drop: int
    weights: tuple[int, ...]
    comb_digit: int
    fir_digit: int

    @staticmethod
    def has_time(factor: int, order: int) -> bool:
        """Whether half a period has room for one sum of the binomial, an element a clock, and a clock to clear it."""
        return factor // 2 >= order // 2 + 2

    @cached_property
    def cic(self) -> Cic:
        """The CIC whose combs this block has. Its last integrator also drops the binomial's bits."""
        pruning = (*self.pruning[:-1], self.pruning[-1] + self.binomial_drop)
        return Cic(self.factor, pruning, self.width, self.comb_digit)

    @cached_property
    def integrators(self) -> Cic:
        """The CIC whose integrators this block has."""
        return Cic(self.factor, self.pruning, self.width + self.binomial_drop)

    @cached_property
    def fir(self) -> FoldedFir:
        """The FIR behind the combs, which takes two words for each output."""
        return FoldedFir(self.weights, 2, self.fir_digit)

    def fir_context(self, context: Context) -> Context:
        """The context of `fir`, given that of the whole block."""
        peak = (1 << self.width - self.comb_drop - 1) - 1
        pace = Pace(period=self.factor // 2 * context.pace.period, skip=len(self.weights) - 1, every=2)
        return replace(context, input_peaks=(peak,), pace=pace)

    @cached_property
    def binomial(self) -> list[int]:
        """The coefficients of (1 + w)^k."""
        return [comb(self.cic.order, index) for index in range(self.cic.order + 1)]

    @property
    def binomial_spans(self) -> list[Span]:
        """The operands of its adder tree: the integrators' output, once for each bit that some coefficient has."""
        bits = [bit for bit in range(self.cic.order) if any(coefficient >> bit & 1 for coefficient in self.binomial)]
        return [Span(0, (1 << self.integrators.width - bit) - 1, bit) for bit in bits]

    @property
    def warm_up(self) -> int:
        return (self.cic.order + (self.cic.order + len(self.weights) - 1) * self.factor) // 2

    @cached_property
    def _taps(self) -> Floats:
        """The FIR's impulse response, with one value for each half element."""
        taps = np.zeros((len(self.weights) - 1) * self.factor + 1)
        taps[:: self.factor] = self.weights
        return taps

    def _from_integrator(self, done: int) -> Floats:
        """The impulse response from behind the first `done` integrators to the output."""
        uncancelled = np.array([comb(done, index) for index in range(done + 1)], float)
        doubled = convolve(convolve(self.integrators.response(done), uncancelled), self._taps)
        return doubled[::2] / 2.0 ** (self.binomial_drop + self.comb_drop)

    def _from_words(self, doubled: Floats) -> Floats:
        """Turn a response on half elements into one on whole elements, by moving each value to the element before."""
        return np.pad(doubled, (0, len(doubled) % 2)).reshape(-1, 2).sum(axis=1)

    def kernels(self) -> list[Floats]:
        return [self._from_integrator(0)]

    def noise_sources(self, input_peaks: Sequence[int]) -> list[NoiseSource]:
        sources = [
            truncation(f"integrator {stage}", [(1, pruned)], self._from_integrator(stage))
            for stage, pruned in enumerate(self.pruning, 1)
        ]
        combed = convolve(self._taps, self.cic.response(self.cic.order)) / 2.0**self.comb_drop
        sources.append(truncation(BINOMIAL, [(1, self.binomial_drop)], self._from_words(combed)))
        return [*sources, truncation(COMBS, [(1, self.comb_drop)], self._from_words(self._taps))]

    def runner(self) -> Runner:
        integrate, tail, spare = self.integrators.integrators(), Tail(self.warm_up), 64 - self.width
        weights, lags = np.array(self.weights), self.factor * np.arange(len(self.weights))

        def run(inputs: Sequence[Ints], kept: slice) -> Ints:
            values = np.zeros(2 * (self.warm_up + len(inputs[0])), np.int64)
            values[::2] = tail.extend(integrate(inputs[0]))
            for _ in range(self.cic.order):
                values = values[1:] + values[:-1]
            values >>= self.binomial_drop
            for _ in range(self.cic.order):
                values = values[self.factor :] - values[: -self.factor]
            ticks = np.arange(lags[-1], len(values), 2)[kept]
            return (values << spare >> spare + self.comb_drop)[ticks[:, None] - lags] @ weights

        return run

    def inner_widths(self, input_peaks: Sequence[int]) -> list[int]:
        return self.integrators.integrator_widths

    def wrapping_words(self) -> list[tuple[Block, int]]:
        """The combs wrap. Their true results are what a single FIR tap gives, on an element or between two."""
        return [(replace(self, comb_drop=0, weights=tap), self.width) for tap in ((1,), (0, 1, 0))]

    def cuts(self, fabric: Fabric) -> Cuts:
        """Whether a register follows the binomial's gates, its operands, each level of its tree, and its sum."""
        steps = [CHOICE_PS, CHOICE_PS, *tree_steps(len(self.binomial_spans)), LEVEL_PS]
        return fabric.cuts(steps, self.integrators.width)

    def latency(self, context: Context, fabric: Fabric) -> int:
        fir = self.fir.latency(self.fir_context(context), fabric)
        return self.cic.latency(context, fabric) + sum(self.cuts(fabric)) + fir

    def cost(self, context: Context, fabric: Fabric) -> Resources:
        spans, width, cuts = self.binomial_spans, self.integrators.width, self.cuts(fabric)
        operands = sum(span.width for span in spans)
        gates = Resources(len(spans) + 4, width * cuts[0] + operands * cuts[1] + 2 * self.cic.order)
        gates += fabric.enables((operands + width) // 2)  # an AND is half of a multiplexer
        binomial = gates + fabric.tree(spans, cuts[2:]) + fabric.adder(width) + fabric.counter(self.factor) * 2
        return self.cic.cost(context, fabric) + binomial + self.fir.cost(self.fir_context(context), fabric)

    def c_code(self, context: Context, label: str) -> CCode:
        order, size, sign, pace = self.cic.order, self.warm_up + 1, 1 << self.width - 1, context.pace
        step = f"""\
static const uint64_t binomial[] = {c_list(self.binomial)};
static const int64_t weights[] = {c_list(self.weights)};
{self.integrators.c_integrators(label)}
s->{label}[n % {size}] = value;
if (n % {pace.every} == {pace.skip % pace.every}) {{
    uint64_t words[{order + len(self.weights)}] = {{0}}; /* half a period apart, the newest first */
    for (int word = 0; word < {order + len(self.weights)}; word++) {{
        for (int k = word % 2; k <= {order}; k += 2)
            words[word] += binomial[k] * s->{label}[(n + {size} - (word * {self.factor} + k) / 2) % {size}];
        words[word] >>= {self.binomial_drop};
    }}
    for (int stage = 1; stage <= {order}; stage++)
        for (int word = 0; word < {order + len(self.weights)} - stage; word++)
            words[word] -= words[word + 1];
    for (int tap = 0; tap < {len(self.weights)}; tap++) {{
        const int64_t combed = (int64_t)(words[tap] & {sign - 1}ULL) - (int64_t)(words[tap] & {sign}ULL);
        sum += weights[tap] * @floor(combed, {self.comb_drop});
    }}
}}"""
        return CCode(step, f"uint64_t {label}_integrals[{order}], {label}[{size}];")

    def describe(self) -> tuple[str, str]:
        return "staggered decimator", f"CIC of order {self.cic.order}, by {self.factor}/2, and {len(self.weights)} taps"
