"""Parallel first-order IIR sections, forward or backward in time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from cbgen.base.arrays import Floats, Ints
from cbgen.fixedpoint.block import Block, Disturbance, Runner, signed_digits, signed_width, truncation


@dataclass(frozen=True)
class Sections(Block):
    """m[t] = pole * m[t - stride] + x[t] for each pole; the output is the sum of the real parts.

    A pole is ``(real + i * imaginary) / 2**pole_bits``. A real pole has one state and one input, a complex pole two of
    each, the real part first; it stands for its conjugate too. Input i is shifted left by ``shifts[i]``. Each product
    is a sum of truncated shifts. An output has seen at least `run_in` elements.

    With `backward` the recursion runs against time, over blocks of `run_in` elements. It starts from zero at the end
    of the following block, and the output comes four blocks late.
    """

    kind: ClassVar[str] = "sections"
    poles: tuple[tuple[int, int], ...]
    pole_bits: int
    shifts: tuple[int, ...]
    stride: int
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
            [(state, sign, self.pole_bits - at) for state, factor in row.items() for sign, at in signed_digits(factor)]
            for row in rows
        ]

    @property
    def warm_up(self) -> int:
        return 4 * self.run_in if self.backward else self.run_in

    @cached_property
    def _powers(self) -> list[np.ndarray]:
        """Each pole's powers, beyond the run-in and until the rest is lost in double precision."""
        poles = [complex(*pole) / 2**self.pole_bits for pole in self.poles]
        count = self.run_in // self.stride + int(-45 / np.log(max(map(abs, poles)))) + 2
        return [pole ** np.arange(count) for pole in poles]

    def _to_output(self) -> list[Floats]:
        """From each state to the output, a `stride` at a time."""
        parts = [(powers.real, -powers.imag) for powers in self._powers]
        return [part for pair, pole in zip(parts, self.poles, strict=True) for part in pair[: 2 if pole[1] else 1]]

    def _within_run_in(self, decay: Floats) -> Floats:
        kernel = np.zeros(self.run_in + 1)
        kernel[:: self.stride] = decay[: self.run_in // self.stride + 1]
        return np.concatenate([np.zeros(3 * self.run_in), kernel[::-1]]) if self.backward else kernel

    def _drives(self, input_peaks: Sequence[int]) -> list[int]:
        """The most that an input and the truncations can add to each state in one step."""
        rows = zip(input_peaks, self.shifts, self.feedback, strict=True)
        return [(peak << shift) + len(terms) for peak, shift, terms in rows]

    def kernels(self) -> list[Floats]:
        decays = zip(self._to_output(), self.shifts, strict=True)
        return [self._within_run_in(decay) * 2.0**shift for decay, shift in decays]

    def disturbances(self, input_peaks: Sequence[int]) -> list[Disturbance]:
        decays = self._to_output()
        rounding = [
            truncation("states", [(sign, shift) for _, sign, shift in terms], self._within_run_in(decay))
            for terms, decay in zip(self.feedback, decays, strict=True)
        ]
        tails = [np.abs(decay[self.run_in // self.stride + 1 :]).sum() for decay in decays]
        peak = float(np.dot(tails, np.array(self._drives(input_peaks), dtype=float)))
        return [*rounding, Disturbance("run-in", 0.0, peak, 0.0, np.ones(1))]

    def state_widths(self, input_peaks: Sequence[int]) -> list[int]:
        """Widths that no input within its peaks can overflow."""
        drives = self._drives(input_peaks)
        peaks = []
        for first, pole, powers in zip(self.real_parts, self.poles, self._powers, strict=True):
            same, crossed = np.abs(powers.real).sum(), np.abs(powers.imag).sum()
            real, imaginary = drives[first], drives[first + 1] if pole[1] else 0
            peaks += [same * real + crossed * imaginary] + ([crossed * real + same * imaginary] if pole[1] else [])
        return [signed_width(0, int(peak * (1 + 1e-9)) + 1) for peak in peaks]

    def runner(self) -> Runner:
        from cbgen.fixedpoint.loops import recurse

        terms = np.array([(state, *term) for state, row in enumerate(self.feedback) for term in row])
        rest = np.zeros((self.stride, len(self.shifts)), np.int64)
        held = rest[:0] if self.backward else rest
        finished = np.zeros(self.warm_up, np.int64)

        def states_after(initial: Ints, inputs: Ints) -> Ints:
            states = np.concatenate([initial, inputs])
            recurse(states, self.stride, terms)
            return states

        def forward(inputs: Sequence[Ints], kept: slice) -> Ints:
            nonlocal held
            states = states_after(held, np.stack(inputs, axis=1) << np.array(self.shifts))
            held = states[-self.stride :]
            return states[self.stride :][kept][:, self.real_parts].sum(axis=1)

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
