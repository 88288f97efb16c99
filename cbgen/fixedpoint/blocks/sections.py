"""Parallel first-order IIR sections, forward or backward in time: the paper's fully parallel form (Section VII-D)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cbgen.base.arrays import Floats, Ints
from cbgen.base.compiled import compiled
from cbgen.base.reproducible import powers
from cbgen.fixedpoint.block import Block, CCode, Context, Runner
from cbgen.fixedpoint.fabric import Cuts, Fabric, Resources, tree_steps
from cbgen.fixedpoint.integers import csd_digits, signed_width
from cbgen.fixedpoint.noise import NoiseSource, truncation
from cbgen.fixedpoint.trees import Span, tree_levels

# A response is followed until it has fallen to exp(-45), or 3e-20, which no double-precision sum of it notices.
_NEGLIGIBLE_NEPERS = 45
# Digit-serial feedback pays while a digit is at most this wide.
_WIDEST_DIGIT = 4


@dataclass(frozen=True)
class Sections(Block):
    """m[t] = pole * m[t - loop_delay] + x[t] for each pole; the output is the sum of the real parts.

    A pole is ``(real + i * imaginary) / 2**pole_bits``. A real pole has one state and one input, a complex pole two of
    each, the real part first; it stands for its conjugate too. Input i is shifted left by ``shifts[i]``. Each product
    is a sum of truncated shifts, one for each canonical signed digit. An output has seen at least `run_in` elements.
    A `loop_delay` above one is scattered look-ahead (Parhi and Messerschmitt, 1989), which gives the loop more clocks.

    With `backward` the recursion runs against time, over blocks of `run_in` elements. It starts from zero at the end
    of the following block, and the output comes four blocks late.
    """

    name = "sections"
    stored_kind = "sections"
    stored_keys = {
        "poles": "poles",
        "pole_bits": "pole_bits",
        "shifts": "shifts",
        "stride": "loop_delay",
        "run_in": "run_in",
        "backward": "backward",
    }

    poles: tuple[tuple[int, int], ...]
    pole_bits: int
    shifts: tuple[int, ...]
    loop_delay: int
    run_in: int
    backward: bool

    @cached_property
    def real_parts(self) -> list[int]:
        """The index of each section's real state."""
        sizes = [2 if imaginary else 1 for _, imaginary in self.poles]
        return [sum(sizes[:index]) for index in range(len(sizes))]

    @cached_property
    def feedback(self) -> list[list[tuple[int, int, int]]]:
        """For each state, the (state, sign, shift) whose ``sign * (state >> shift)`` add up to pole * m."""
        rows = []
        for first, (real, imaginary) in zip(self.real_parts, self.poles, strict=True):
            rows += [{first: real, first + 1: -imaginary}]
            rows += [{first: imaginary, first + 1: real}] if imaginary else []
        return [
            [(state, sign, self.pole_bits - bit) for state, factor in row.items() for sign, bit in csd_digits(factor)]
            for row in rows
        ]

    @property
    def warm_up(self) -> int:
        return 4 * self.run_in if self.backward else self.run_in

    @cached_property
    def _powers(self) -> list[np.ndarray]:
        """Each pole's powers, beyond the run-in and until the rest is lost in double precision."""
        poles = [complex(*pole) / 2**self.pole_bits for pole in self.poles]
        count = self.run_in // self.loop_delay + int(-_NEGLIGIBLE_NEPERS / np.log(max(map(abs, poles)))) + 2
        return [powers(pole, count) for pole in poles]

    def _to_output(self) -> list[Floats]:
        """The impulse response from each state to the output, with one value for each `loop_delay` elements."""
        parts = [(decay.real, -decay.imag) for decay in self._powers]
        return [part for pair, pole in zip(parts, self.poles, strict=True) for part in pair[: 2 if pole[1] else 1]]

    def _within_run_in(self, decay: Floats) -> Floats:
        """A response of `_to_output` as a kernel on elements: cut at the run-in, and reversed if going backward."""
        kernel = np.zeros(self.run_in + 1)
        kernel[:: self.loop_delay] = decay[: self.run_in // self.loop_delay + 1]
        return np.concatenate([np.zeros(3 * self.run_in), kernel[::-1]]) if self.backward else kernel

    def _drives(self, input_peaks: Sequence[int]) -> list[int]:
        """The most that an input and the truncations can add to each state in one step."""
        rows = zip(input_peaks, self.shifts, self.feedback, strict=True)
        return [(peak << shift) + len(terms) for peak, shift, terms in rows]

    def kernels(self) -> list[Floats]:
        decays = zip(self._to_output(), self.shifts, strict=True)
        return [self._within_run_in(decay) * 2.0**shift for decay, shift in decays]

    def noise_sources(self, input_peaks: Sequence[int]) -> list[NoiseSource]:
        decays = self._to_output()
        rounding = [
            truncation("states", [(sign, shift) for _, sign, shift in terms], self._within_run_in(decay))
            for terms, decay in zip(self.feedback, decays, strict=True)
        ]
        # What lies beyond the run-in is missing from the kernels, or was never seen: at most its ℓ1 norm.
        tails = [np.abs(decay[self.run_in // self.loop_delay + 1 :]).sum() for decay in decays]
        peak = float(np.multiply(tails, np.array(self._drives(input_peaks), dtype=float)).sum())
        return [*rounding, NoiseSource("run-in", 0.0, peak, 0.0, np.ones(1), cause="run-in")]

    def inner_widths(self, input_peaks: Sequence[int]) -> list[int]:
        """The widths of the states, which no input within its peaks can overflow."""
        drives = self._drives(input_peaks)
        peaks = []
        for first, pole, decay in zip(self.real_parts, self.poles, self._powers, strict=True):
            same, crossed = np.abs(decay.real).sum(), np.abs(decay.imag).sum()
            real, imaginary = drives[first], drives[first + 1] if pole[1] else 0
            peaks += [same * real + crossed * imaginary] + ([crossed * real + same * imaginary] if pole[1] else [])
        return [signed_width(0, int(peak * (1 + 1e-9)) + 1) for peak in peaks]

    def runner(self) -> Runner:
        terms = np.array([(state, *term) for state, row in enumerate(self.feedback) for term in row])
        rest = np.zeros((self.loop_delay, len(self.shifts)), np.int64)
        held = rest[:0] if self.backward else rest
        finished = np.zeros(self.warm_up, np.int64)

        def states_after(initial: Ints, inputs: Ints) -> Ints:
            states = np.concatenate([initial, inputs])
            _recurse(states, self.loop_delay, terms)
            return states

        def forward(inputs: Sequence[Ints], kept: slice) -> Ints:
            nonlocal held
            states = states_after(held, np.stack(inputs, axis=1) << np.array(self.shifts))
            held = states[-self.loop_delay :]
            return states[self.loop_delay :][kept][:, self.real_parts].sum(axis=1)

        def backward(inputs: Sequence[Ints], kept: slice) -> Ints:
            nonlocal held, finished
            held = np.concatenate([held, np.stack(inputs, axis=1) << np.array(self.shifts)])
            outputs = [finished]
            while len(held) >= 2 * self.run_in:
                states = states_after(rest, held[2 * self.run_in - 1 :: -1])
                outputs.append(states[::-1][: self.run_in, self.real_parts].sum(axis=1))
                held = held[self.run_in :]
            due, finished = np.split(np.concatenate(outputs), [len(inputs[0])])
            return due[kept]

        return backward if self.backward else forward

    def describe(self) -> tuple[str, str]:
        pairs = len(self.shifts) - len(self.poles)
        detail = f"{pairs} complex, {len(self.poles) - pairs} real"
        if self.backward:
            return "backward sections", f"{detail}, blocks of {self.run_in}"
        return "forward sections", detail

    def feedback_spans(self, state: int, widths: Sequence[int]) -> list[Span]:
        """The operands of the adder tree that multiplies by the pole."""
        return [Span.signed(max(widths[source] - shift, 1), 0, sign) for source, sign, shift in self.feedback[state]]

    def serial_digit(self, context: Context) -> int:
        """The bits a clock at which the feedback is worked out, or 0 where there is time only for whole words."""
        widest = max(self.inner_widths(context.input_peaks))
        steps = context.input_clocks - 2  # one clock copies the states, and one updates them
        return -(-widest // steps) if self.loop_delay == 1 and _WIDEST_DIGIT * steps >= widest else 0

    def cuts(self, context: Context, fabric: Fabric) -> Cuts:
        """Whether a register follows each level of the tree that adds the sections' real parts."""
        return fabric.cuts(tree_steps(len(self.poles)), context.width)

    def latency(self, context: Context, fabric: Fabric) -> int:
        """A clock for the states, then the tree. Going backward, two more to turn the input and the output each."""
        return 1 + sum(self.cuts(context, fabric)) + 4 * self.backward

    def has_long_loop(self, context: Context) -> bool:
        registers = context.input_clocks + self.loop_delay - 2
        deepest = max(tree_levels(len(terms)) for terms in self.feedback)
        return self.backward or self.loop_delay == 1 or deepest > registers

    def cost(self, context: Context, fabric: Fabric) -> Resources:
        widths, digit = self.inner_widths(context.input_peaks), self.serial_digit(context)
        engine = fabric.counter(max(widths) // digit) if digit else Resources()
        for state, width in enumerate(widths):
            spans = self.feedback_spans(state, widths)
            if digit:
                engine += Resources(width + (digit + 1) * len(spans) + 8, 2 * width + 3)
            else:
                # The loop has registers for so many levels of the tree. They are spread evenly.
                levels, registers = tree_levels(len(spans)), context.input_clocks + self.loop_delay - 2
                cuts = tuple((level + 1) * registers // levels > level * registers // levels for level in range(levels))
                engine += fabric.tree(spans, cuts) + fabric.delay(max(self.loop_delay - 1 - levels, 0), width)
            engine += fabric.adder(width) + fabric.adder_multiplexer(width) * (self.backward or self.loop_delay == 1)
            engine += fabric.enables(width * min(self.loop_delay, 3))
        output = fabric.tree([Span.signed(widths[state]) for state in self.real_parts], self.cuts(context, fabric))
        total = engine + output + fabric.counter(self.loop_delay)
        if not self.backward:
            return total
        block_depth, inputs = 1 << (self.run_in - 1).bit_length(), sum(context.input_widths)
        for blocks, word in ((2, inputs), (4, inputs), (2, context.width)):
            total += fabric.memory(blocks * block_depth, word, block_ram=True, writable=True) + Resources(ffs=word)
        return total + engine + fabric.counter(self.run_in) * 4

    def c_code(self, context: Context, label: str) -> CCode:
        count, delay, length = len(self.shifts), self.loop_delay, self.run_in
        rows = "".join(
            f"        x[{state}] * {1 << self.shifts[state]}LL"
            + "".join(f" {'+' if sign > 0 else '-'} @floor(m[{source}], {shift})" for source, sign, shift in terms)
            + ",\n"
            for state, terms in enumerate(self.feedback)
        )
        function = f"""\
/* One step of the {self.describe()[0]}: m becomes pole * m + x. Returns the sum of the real parts. */
static inline int64_t @{label}(int64_t *m, const int64_t *x)
{{
    const int64_t next[] = {{
{rows}    }};
    memcpy(m, next, sizeof next);
    return {" + ".join(f"m[{state}]" for state in self.real_parts)};
}}"""
        state = f"int64_t {label}[{delay}][{count}];"
        if not self.backward:
            return CCode(f"sum = @{label}(s->{label}[n % {delay}], x);", state, function)
        state += f"\nint64_t {label}_inputs[{4 * length}][{count}], {label}_outputs[{length}];"
        step = f"""\
if (n >= {4 * length} && n % {length} == 0) {{
    memset(s->{label}, 0, sizeof s->{label});
    for (int k = {2 * length - 1}; k >= 0; k--)
        s->{label}_outputs[k % {length}] =
            @{label}(s->{label}[k % {delay}], s->{label}_inputs[(n + k) % {4 * length}]);
}}
memcpy(s->{label}_inputs[n % {4 * length}], x, sizeof x);
sum = s->{label}_outputs[n % {length}];"""
        return CCode(step, state, function)


@compiled
def _recurse(states: Ints, loop_delay: int, terms: Ints) -> None:
    """Turn the inputs in `states` into states, from row `loop_delay` on; `terms` has rows (to, from, sign, shift)."""
    for row in range(loop_delay, len(states)):
        earlier = row - loop_delay
        for term in range(len(terms)):
            states[row, terms[term, 0]] += terms[term, 2] * (states[earlier, terms[term, 1]] >> terms[term, 3])
