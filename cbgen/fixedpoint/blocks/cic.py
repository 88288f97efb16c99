"""The cascaded integrator-comb decimator (Hogenauer, 1981): ((1 - z^-factor) / (1 - z^-1))^order."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from cbgen.base.arrays import Floats, Ints
from cbgen.fixedpoint.block import Block, CCode, Context, Runner, Tail, c_list
from cbgen.fixedpoint.fabric import CHOICE_PS, Cuts, Fabric, Resources
from cbgen.fixedpoint.noise import NoiseSource, truncation

# The picoseconds that each bit of a comb adds to a path on a chip. The carries of combs in a row overlap.
_COMB_BIT_PS = 30


@dataclass(frozen=True)
class Cic(Block):
    """Moving sums of `factor` elements, with Hogenauer pruning: integrator i hands on ``state >> pruning[i]``.

    The integrators wrap around by design: the combs' differences are exact as long as the result fits `width`.
    With a `digit`, the combs take so many bits a clock.
    """

    name = "cic"
    stored_kind = "cic"
    stored_keys = {"factor": "factor", "drops": "pruning", "width": "width", "digit": "digit"}

    factor: int
    pruning: tuple[int, ...]
    width: int
    digit: int = 0

    @property
    def order(self) -> int:
        return len(self.pruning)

    @property
    def integrator_widths(self) -> list[int]:
        return [self.width + sum(self.pruning[stage:]) for stage in range(self.order)]

    @property
    def steps(self) -> int:
        """The digits of a word in serial combs."""
        return -(-self.width // self.digit)

    @property
    def warm_up(self) -> int:
        return self.order * self.factor

    def response(self, done: int) -> Floats:
        """The impulse response from behind the first `done` integrators to the output."""
        return _unpruned_response(self.factor, self.order, done) / 2.0 ** sum(self.pruning[done:])

    def kernels(self) -> list[Floats]:
        return [self.response(0)]

    def noise_sources(self, input_peaks: Sequence[int]) -> list[NoiseSource]:
        return [
            truncation(f"integrator {stage + 1}", [(1, drop)], self.response(stage + 1))
            for stage, drop in enumerate(self.pruning)
        ]

    def integrators(self) -> Callable[[Ints], Ints]:
        """A bit-true model of the integrators alone, in the state after a reset."""
        states = np.zeros(self.order, np.int64)

        def run(values: Ints) -> Ints:
            for stage, pruned in enumerate(self.pruning):
                sums = np.cumsum(np.concatenate([states[stage : stage + 1], values]))
                states[stage] = sums[-1]
                values = sums[1:] >> pruned
            return values

        return run

    def runner(self) -> Runner:
        integrate, tail, spare = self.integrators(), Tail(self.order), 64 - self.width

        def run(inputs: Sequence[Ints], kept: slice) -> Ints:
            values = integrate(inputs[0])
            # The combs also run during the warm-up.
            combed = np.diff(tail.extend(values[kept.start % self.factor :: self.factor]), self.order)
            return combed[kept.start // self.factor :] << spare >> spare

        return run

    def describe(self) -> tuple[str, str]:
        return "CIC decimator", f"order {self.order}, by {self.factor}"

    def inner_widths(self, input_peaks: Sequence[int]) -> list[int]:
        return self.integrator_widths

    def wrapping_words(self) -> list[tuple[Block, int]]:
        return [(self, self.width)]

    def cuts(self, fabric: Fabric) -> Cuts:
        """Whether a register follows each comb. Behind serial combs, one more gathers the digits."""
        bits = self.digit or self.width
        combs = [CHOICE_PS + _COMB_BIT_PS * bits] * self.order
        return fabric.cuts([*combs, 0] if self.digit else combs, bits)

    def combs_in_lut_ram(self, fabric: Fabric) -> bool:
        """Whether each serial comb keeps the word before in a LUT RAM, by digit, and not in a shift register."""
        return bool(self.digit and fabric.lut_ram and fabric.rings(self.steps, self.digit))

    def _previous_word_cost(self, fabric: Fabric) -> Resources:
        """What a serial comb takes to keep the word before. A LUT RAM needs a register for its address."""
        if not self.combs_in_lut_ram(fabric):
            return replace(fabric, shortest_ring=0).short_delay(self.steps, self.digit)
        address = Resources(ffs=(self.steps - 1).bit_length())
        return fabric.memory(self.steps, self.digit, block_ram=False, writable=True) + address

    def ignores_offset(self, input_width: int) -> bool:
        """Whether inputs of `input_width` bits give the same outputs in offset binary, which adds half their range.

        That constant must lie above all pruned bits, and its output, factor^order times as large, must wrap to zero.
        """
        offset, pruned = 1 << input_width - 1, sum(self.pruning)
        return offset >> pruned > 0 and offset * self.factor**self.order % (1 << self.width + pruned) == 0

    def dumps(self, fabric: Fabric) -> bool:
        """Whether the last integrator starts again after each output, which does the first serial comb's work."""
        return bool(self.digit) and not fabric.policy.free_enables

    def latency(self, context: Context, fabric: Fabric) -> int:
        """A clock for each integrator, then the combs; serial ones take a clock for each digit."""
        return self.order + sum(self.cuts(fabric)) + (self.steps if self.digit else 0)

    def cost(self, context: Context, fabric: Fabric) -> Resources:
        cuts, total = self.cuts(fabric)[: self.order], fabric.enables(sum(self.integrator_widths) // 2)  # an AND a bit
        if self.digit:
            word = self.steps * self.digit
            previous = self._previous_word_cost(fabric)
            combs = [fabric.serial_adder(self.digit, cut) + previous + Resources(ffs=3 * cut) for cut in cuts]
            total += Resources(word - self.digit + 2, 2 * word + self.steps) + fabric.counter(self.order)
            combs = combs[1:] if self.dumps(fabric) else combs
            total += fabric.enables(word * (len(combs) + 2 * context.mostly_rests(self.steps)))
        else:
            combs = [fabric.adder(self.width) + Resources(1, self.width * cut + 2) for cut in cuts]
            total += fabric.enables(self.width * (self.order + sum(cuts)))
        return sum([*map(fabric.adder, self.integrator_widths), *combs], total)

    def c_integrators(self, label: str) -> str:
        """C for one step of the integrators with the output in ``value``. The state is ``LABEL_integrals``."""
        return f"""\
static const int pruning[] = {c_list(self.pruning)};
uint64_t value = (uint64_t)x[0]; /* wraps around by design */
for (int stage = 0; stage < {self.order}; stage++)
    value = (s->{label}_integrals[stage] += value) >> pruning[stage];"""

    def c_code(self, context: Context, label: str) -> CCode:
        sign, pace = 1 << self.width - 1, context.pace
        step = f"""\
{self.c_integrators(label)}
if (n % {pace.every} == {pace.skip % pace.every}) {{
    for (int stage = 0; stage < {self.order}; stage++) {{
        const uint64_t before = s->{label}_combs[stage];
        s->{label}_combs[stage] = value;
        value -= before;
    }}
    sum = (int64_t)(value & {sign - 1}ULL) - (int64_t)(value & {sign}ULL);
}}"""
        return CCode(step, f"uint64_t {label}_integrals[{self.order}], {label}_combs[{self.order}];")


@lru_cache(maxsize=256)
def _unpruned_response(factor: int, order: int, done: int) -> Floats:
    """The response of all `order` combs, and of the integrators that follow the first `done`."""
    response = np.ones(1, object)  # whole numbers, which can pass 2^53
    for stage in range(order):
        padded = np.concatenate([response, np.zeros(factor, object)])
        combed = padded - np.roll(padded, factor)
        response = combed if stage < done else np.cumsum(combed)[:-1]
    return response.astype(float)
