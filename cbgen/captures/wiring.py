"""Undoing errors of wiring in the words of a capture, and taking a range of its samples.

The options apply in the order `range`, `reverse_bits`, `swap`, `invert`, `shift`. So a range counts the file's
samples, and the last two name the controls as the system does.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from reprlib import repr as shortened
from typing import Any

import numpy as np

from cbgen.base.arrays import Words, word_type
from cbgen.base.errors import CbgenError
from cbgen.base.messages import Message, Option, joined
from cbgen.base.record import Record
from cbgen.base.values import is_list
from cbgen.captures.capture_options import CaptureOptions

CONTROL_LIST = re.compile(r"all|s?\d+(\s*,\s*s?\d+)*", re.IGNORECASE | re.ASCII)


@dataclass(frozen=True)
class Wire:
    """Where one control comes from: bit `source` of the file's words, perhaps `inverted`, and `shift` ticks later."""

    source: int
    inverted: bool = False
    shift: int = 0


@dataclass(frozen=True)
class Wiring:
    """A wire for each control. Each method gives the wiring with one more correction; controls count from 0."""

    wires: tuple[Wire, ...]

    @classmethod
    def straight(cls, controls: int) -> "Wiring":
        return cls(tuple(map(Wire, range(controls))))

    def reversed(self) -> "Wiring":
        return Wiring(self.wires[::-1])

    def swapped(self, first: int, second: int) -> "Wiring":
        wires = list(self.wires)
        wires[first], wires[second] = wires[second], wires[first]
        return Wiring(tuple(wires))

    def inverted(self, *controls: int) -> "Wiring":
        wires = enumerate(self.wires)
        return Wiring(tuple(replace(wire, inverted=wire.inverted ^ (j in controls)) for j, wire in wires))

    def shifted(self, control: int, ticks: int) -> "Wiring":
        wires = enumerate(self.wires)
        return Wiring(tuple(replace(wire, shift=wire.shift + ticks) if j == control else wire for j, wire in wires))

    def as_options(self, moves: Sequence[Option] = ()) -> list[Option]:
        """The options that give this wiring, with one for each swap and one for each shift.

        The order of the controls is spelled as `moves`, or else in the shortest way. `spelled_together` makes a
        message of the list.
        """
        straight, reversal = Wiring.straight(len(self.wires)), Option("reverse_bits", True)
        options = [*moves] or min(self._swaps(straight), [reversal, *self._swaps(straight.reversed())], key=len)
        numbered = list(enumerate(self.wires, 1))
        if inverted := [j for j, wire in numbered if wire.inverted]:
            options.append(Option("invert", tuple(inverted) if len(inverted) > 1 else inverted[0]))
        return options + [Option("shift", (j, wire.shift), f"{j}:{wire.shift}") for j, wire in numbered if wire.shift]

    def _swaps(self, start: "Wiring") -> list[Option]:
        swaps = []
        for control, wire in enumerate(self.wires):
            if (other := start.wires.index(Wire(wire.source))) != control:
                start = start.swapped(control, other)
                swaps.append(Option("swap", (control + 1, other + 1)))
        return swaps


@dataclass(frozen=True)
class _Repeated(Option):
    """An option that a shell user gives several times, and a Python caller once, with a list."""

    each: tuple[Option, ...] = ()

    def as_arguments(self) -> list[str]:
        return [word for option in self.each for word in replace(option, keyword=self.keyword).as_arguments()]


def spelled_together(options: Sequence[Option]) -> Message:
    """A list from `Wiring.as_options` as a message. A Python call cannot repeat a keyword, so those are merged."""
    merged: list[Option] = []
    for keyword in dict.fromkeys(option.keyword for option in options):
        each = tuple(option for option in options if option.keyword == keyword)
        merged.append(_Repeated(keyword, [option.value for option in each], each=each) if len(each) > 1 else each[0])
    return joined(" ", merged)


@dataclass(frozen=True, eq=False)
class WiredRecord:
    """The samples `span` of `words` through `wiring`, without those at the ends that a shift leaves incomplete.

    `moves` are the options that reordered the controls, as the user gave them.
    """

    words: Record
    wiring: Wiring
    span: range
    moves: Sequence[Option] = ()

    @cached_property
    def samples(self) -> range:
        """The numbers that its samples have in `words`."""
        shifts = [0, *(wire.shift for wire in self.wiring.wires)]
        return range(self.span.start + max(shifts), self.span.stop + min(shifts))

    @cached_property
    def _is_straight(self) -> bool:
        return self.wiring == Wiring.straight(len(self.wiring.wires))

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, span: slice) -> Words:
        wanted, wires = self.samples[span], self.wiring.wires
        kind = word_type(len(wires))
        if self._is_straight and len(wanted):
            return self.words[wanted.start : wanted.stop].astype(kind, copy=False)
        result = np.zeros(len(wanted), kind)
        for shift in {wire.shift for wire in wires if len(wanted)}:
            words = self.words[wanted.start - shift : wanted.stop - shift].astype(kind, copy=False)
            moved = {j: wire.source for j, wire in enumerate(wires) if wire.shift == shift}
            result |= words & sum(1 << j for j, source in moved.items() if source == j)
            for j, source in moved.items():
                if source != j:
                    result |= (words >> source & 1) << j
        result ^= sum(wire.inverted << j for j, wire in enumerate(wires))
        return result


def as_wired(words: Record, controls: int) -> WiredRecord:
    """`words` as a `WiredRecord`, which keeps the corrections that it may already have."""
    return words if isinstance(words, WiredRecord) else WiredRecord(words, Wiring.straight(controls), range(len(words)))


def corrected(words: Record, controls: int, options: CaptureOptions) -> Record:
    """`words`, with the range and the wiring of `options` applied whenever they are sliced."""
    (wiring, moves), span = _wiring(controls, options), sample_span(options.range, len(words))
    if wiring == Wiring.straight(controls) and len(span) == len(words):
        return words
    if not len(record := WiredRecord(words, wiring, span, moves)):
        raise CbgenError(Option("shift"), f" leaves none of the {len(span):,} samples; use fewer ticks")
    return record


def source_of_first_control(controls: int, options: CaptureOptions) -> int:
    """The bit of the file's samples that the wiring of `options` makes s1."""
    return _wiring(controls, options)[0].wires[0].source


def _wiring(controls: int, options: CaptureOptions) -> tuple[Wiring, list[Option]]:
    """The wiring that the options give, and those of them that reorder the controls."""

    def control(keyword: str, name: Any) -> int:
        found = re.fullmatch(r"[sS]?([0-9]{1,9})", str(name).strip())
        if not found or not 1 <= int(found[1]) <= controls:
            raise CbgenError(
                Option(keyword), f" names {shortened(name)}; the controls are 1 to {controls}, or s1 to s{controls}"
            )
        return int(found[1]) - 1

    wiring = Wiring.straight(controls).reversed() if options.reverse_bits else Wiring.straight(controls)
    moves = [Option("reverse_bits", True)] if options.reverse_bits else []
    for pair in _pairs("swap", options.swap, ",", "two controls, such as 4,5"):
        first, second = (control("swap", name) for name in pair)
        if first == second:
            raise CbgenError(Option("swap"), f" names s{first + 1} twice; give two different controls")
        wiring = wiring.swapped(first, second)
        moves.append(Option("swap", (first + 1, second + 1)))
    for name in _inverted(options.invert, controls):
        if wiring.wires[index := control("invert", name)].inverted:
            raise CbgenError(Option("invert"), f" names s{index + 1} twice; give each control once")
        wiring = wiring.inverted(index)
    for name, ticks in _pairs("shift", options.shift, ":", "a control and its ticks, such as 3:1 or 3:-1"):
        if not re.fullmatch(r"[-+]?[0-9]{1,9}", str(ticks).strip()):
            raise CbgenError(
                Option("shift"), f" moves by {shortened(ticks)}; use a whole number of ticks, such as 3:1 or 3:-1"
            )
        wiring = wiring.shifted(control("shift", name), int(ticks))
    return wiring, moves


def _inverted(value: Any, controls: int) -> Iterable[Any]:
    if is_list(value):
        return [name for entry in value for name in _inverted(entry, controls)]
    if value is None or isinstance(value, bool):
        return range(1, controls + 1) if value else ()
    return range(1, controls + 1) if str(value).lower() == "all" else str(value).split(",")


def _pairs(keyword: str, value: Any, separator: str, expected: str) -> list[Any]:
    """The pairs in an option's `value`, which is one pair, a list of them or a dict. A pair is text or two values."""
    entries = list(value.items()) if isinstance(value, dict) else [] if value is None else value
    if not is_list(entries) or not all(is_list(entry) or separator in str(entry) for entry in entries):
        entries = [entries]
    pairs = [entry if is_list(entry) else str(entry).split(separator) for entry in entries]
    for entry, pair in zip(entries, pairs, strict=True):
        if len(pair) != 2:
            raise CbgenError(Option(keyword), f" is {shortened(entry)}; give {expected}")
    return pairs


def sample_span(value: Any, count: int) -> range:
    """The samples that the option `range` takes of `count`. Its `value` is "A:B", a pair, a range or a slice."""
    if value is None:
        return range(count)
    if isinstance(value, range | slice) and value.step in (None, 1):
        value = value.start, value.stop
    text = ":".join("" if end is None else str(end) for end in value) if is_list(value) else str(value)
    # Messages print sample numbers with commas, and those may be pasted here.
    if not (found := re.fullmatch(r"([0-9]{0,18}):([0-9]{0,18})", re.sub(r"[,_](?=\d{3})|\s", "", text))):
        raise CbgenError(
            Option("range"), f" is {shortened(text)}; give A:B for the samples from A to before B, counted from 0"
        )
    start, stop = int(found[1] or 0), int(found[2] or count)
    if stop > count or start >= count:
        raise CbgenError(
            Option("range", text), f" passes the end of the capture's {count:,} samples; stay within 0:{count}"
        )
    if start >= stop:
        raise CbgenError(Option("range", text), " holds no samples; B must be above A")
    return range(start, stop)
