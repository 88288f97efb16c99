"""Arithmetic on words that pass a few bits a clock, the lowest digit first."""

from typing import NamedTuple

from amaranth.hdl import Cat, Const, Module, Mux, Signal, Value

from cbgen.fixedpoint.fabric import LUT_ADDER_BITS
from cbgen.gateware.primitives import Step, later, register, update, wire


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
    m.d.sync += [digit.eq(Cat(start, digit)), moving.eq(start | ~ending), ending.eq(digit[-2] | ending & ~start)]
    return Frame(moving, ending), digit[-1]


def serialised(m: Module, name: str, word: Value, start: Value, steps: int, digit: int, enable: Value | None) -> Signal:
    """A register that takes `word` at `start`, and then moves it out through its lowest `digit` bits."""
    held = Signal(steps * digit, reset_less=True, name=name)
    # What follows a word's highest digit is never used, so that digit needs no multiplexer.
    highest = (word | Const(0, len(held)))[len(held) - digit : len(held)]
    update(m, held, Cat(Mux(start, word, held[digit:])[: len(held) - digit], highest) if steps > 1 else word, enable)
    return held


def serial_sum(
    m: Module, name: str, left: Value, right: Value, ending: Value, step: Step, *, subtract: bool = False
) -> Signal:
    """A digit of `left` plus or minus `right`. The carry is cleared while `ending` is high."""
    carry = Signal(reset_less=True, name=f"{name}_{'borrow' if subtract else 'carry'}")
    if len(left) <= LUT_ADDER_BITS:
        bits, onward = [], Value.cast(carry)
        for a, b in zip(left, right, strict=True):
            bits.append(a ^ b ^ onward)
            onward = Mux(a ^ b, b if subtract else onward, onward if subtract else a)
        digit: Value = Cat(bits)
    else:  # the carry enters through an extra lowest bit, which keeps this one carry chain
        wide = Cat(Const(0, 1), left) - Cat(carry, right) if subtract else Cat(Const(1, 1), left) + Cat(carry, right)
        chain = wire(m, f"{name}_chain", wide, len(left) + 2)
        digit, onward = chain[1:-1], chain[-1]
    m.d.sync += carry.eq(Mux(ending, 0, onward))
    return step.end(m, name, digit)
