"""Arithmetic on words that pass a few bits a clock, the lowest digit first."""

from collections.abc import Callable
from typing import NamedTuple

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value

from cbgen.fixedpoint.fabric import LUT_ADDER_BITS, Fabric
from cbgen.gateware.primitives import Step, comment_on, later, register, update, wire


class Frame(NamedTuple):
    """The timing of a serial word: `moving` is high for each digit, and `ending` for the last and between words."""

    moving: Value
    ending: Value

    def next(self, m: Module, name: str) -> "Frame":
        """The frame of the digits a clock later."""
        return Frame(register(m, f"{name}_moving", self.moving), register(m, f"{name}_ending", self.ending))


def frame(m: Module, name: str, start: Value, steps: int) -> tuple[Frame, Value]:
    """The frame of the `steps` digits that follow `start`, and a strobe that comes with the last of them."""
    if steps == 1:
        last = later(m, f"{name}_digit", start, 1)
        return Frame(last, Const(1)), last
    digit = Signal(steps, name=f"{name}_digit")  # one-hot: registers are cheaper than a counter's LUTs
    moving, ending = Signal(name=f"{name}_moving"), Signal(init=1, name=f"{name}_ending")
    comment_on(digit, f"One-hot: which of a word's {steps} digits is passing.")
    comment_on(moving, "High for each digit.")
    comment_on(ending, "High for the last digit and between words.")
    m.d.sync += [digit.eq(Cat(start, digit)), moving.eq(start | ~ending), ending.eq(digit[-2] | ending & ~start)]
    return Frame(moving, ending), digit[-1]


def serialised(m: Module, name: str, word: Value, start: Value, steps: int, digit: int, enable: Value | None) -> Signal:
    """A register that takes `word` at `start`, and then moves it out through its lowest `digit` bits."""
    held = Signal(steps * digit, reset_less=True, name=name)
    if steps > 1:
        comment_on(held, f"Takes a word, and moves it out at the low end in digits of width {digit}.")
    # What follows a word's highest digit is never used, so that digit needs no multiplexer.
    highest = (word | Const(0, len(held)))[len(held) - digit : len(held)]
    update(m, held, Cat(Mux(start, word, held[digit:])[: len(held) - digit], highest) if steps > 1 else word, enable)
    return held


def digit_line(m: Module, fabric: Fabric, line: Signal, entering: Value, moving: Value) -> Callable[[int], Value]:
    """Let the digit `entering` move down the register `line`, a place in each clock with `moving` high.

    Returns a function that gives the digit which entered so many moves ago.
    """
    digit, inverts, chain = len(entering), not fabric.policy.free_enables, Cat(line, entering)
    if len(line):
        update(m, line, ~chain[digit:] if inverts else chain[digit:], moving)
    if inverts:
        comment_on(line, f"{line.attrs['comment']} Each move inverts, which saves a gate for each bit.")

    def entered(moves: int) -> Value:
        held = chain[len(line) - moves * digit :][:digit]
        return ~held if inverts and moves % 2 else held

    return entered


def serial_sum(
    m: Module, name: str, left: Value, right: Value, ending: Value, step: Step, *, subtract: bool = False
) -> Signal:
    """A digit of `left` plus or minus `right`. The carry is cleared while `ending` is high."""
    carry = Signal(reset_less=True, name=f"{name}_{'borrow' if subtract else 'carry'}")
    digit: Value
    if left is right and not subtract:  # x + x is a shift
        digit, onward = Cat(carry, left[:-1]), left[-1]
    elif len(left) <= LUT_ADDER_BITS:  # without an extra bit, it is narrow enough to stay in plain LUTs of an ECP5
        column = wire(m, f"{name}_column", left - right - carry if subtract else left + right + carry, len(left) + 1)
        digit, onward = column[:-1], column[-1]
    else:  # the carry enters through an extra lowest bit, which keeps this one carry chain
        wide = Cat(Const(0, 1), left) - Cat(carry, right) if subtract else Cat(Const(1, 1), left) + Cat(carry, right)
        chain = wire(m, f"{name}_chain", wide, len(left) + 2)
        digit, onward = chain[1:-1], chain[-1]
    m.d.sync += carry.eq(Mux(ending, 0, onward))
    return step.end(m, name, digit)
