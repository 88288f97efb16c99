"""Value change dumps, sampled as a flip-flop would: each signal's value just before the clock edge."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

import numpy as np

from cbgen.base.arrays import Words, word_type
from cbgen.base.errors import CbgenError, warn
from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.parsing.column_names import bare_name, families, is_control_name, listed, named
from cbgen.captures.parsing.lines import head_as_text, is_binary, line_chunks
from cbgen.captures.stages.columns import given_columns
from cbgen.captures.stages.strobes import NONE, is_valid_name, not_always_valid
from cbgen.captures.stages.width import WidthCheck

# VHDL simulators also write weak levels.
_WEAK = str.maketrans("lLhH", "0011")


@dataclass(frozen=True)
class _Signal:
    name: str
    code: str
    width: int


class _Tokens:
    """The words of the file, and the line that the latest came from."""

    def __init__(self, path: Path) -> None:
        self.line = 0
        self.words = self._read(path)

    def _read(self, path: Path) -> Iterator[str]:
        for lines in line_chunks(path):
            for line in lines:
                self.line += 1
                yield from line.split()

    def until_end(self) -> list[str]:
        return list(takewhile(lambda word: word != "$end", self.words))


def recognises(path: Path, head: bytes) -> bool:
    text = head_as_text(head)
    return not is_binary(text) and bool(re.search(r"\$(enddefinitions|timescale|scope)\s", text))


def read(path: Path, controls: int, options: CaptureOptions) -> Words:
    tokens = _Tokens(path)
    signals = _declarations(tokens)
    clock = _clock(signals, options.clock)
    chosen = _controls([signal for signal in signals if signal.code != clock.code], controls, options)
    valid = _valid(signals, chosen, options.valid)
    check = WidthCheck(controls, options.any_width)
    data, unknown = bytearray(), 0
    word_bytes = word_type(controls).itemsize
    first = None
    for bits in _sampled(tokens, clock, [*chosen, *valid], "10" if options.clock_edge == "falling" else "01"):
        if valid:
            is_sample, bits = bits.startswith("1"), bits[1:] or "x"
            if not is_sample and options.valid is not None:
                continue
            if not is_sample and not bits.strip("01"):
                raise not_always_valid(f"line {tokens.line}", valid[0].name)
        if bits.strip("01"):
            if data:
                raise CbgenError(
                    f"line {tokens.line}: the controls are {bits[:40]} at a clock edge; "
                    "end the dump before it, or check --columns and --clock-edge"
                )
            unknown += 1
            continue
        word = int(bits, 2)
        first = word if first is None else first
        if word ^ first > check.mask and not options.any_width:
            check.changing = word ^ first
            raise check.too_wide(f"line {tokens.line}")
        data += (word & check.mask).to_bytes(word_bytes, "little")
    if not data:
        raise CbgenError(f"{clock.name} has no edge at which the controls are known; check --clock and --columns")
    if unknown:
        warn(f"the controls are unknown at the first {unknown} clock edges of {path}; the capture starts after them")
    words = np.frombuffer(data, word_type(controls))
    if len(chosen) == 1 and chosen[0].width != controls:
        check.misfit(words)
        check.finish()
    return words


def _declarations(tokens: _Tokens) -> list[_Signal]:
    signals: list[_Signal] = []
    scope: list[str] = []
    for keyword in tokens.words:
        if not keyword.startswith("$"):
            continue
        fields = tokens.until_end()
        if keyword == "$enddefinitions":
            return signals
        if keyword == "$scope":
            scope.append("".join(fields[1:]))
        elif keyword == "$upscope":
            del scope[-1:]
        elif keyword == "$var":
            if len(fields) < 4 or not fields[1].isdecimal():
                raise CbgenError(f"line {tokens.line}: a $var lacks its width, code or name; export the dump again")
            if fields[0] not in ("real", "realtime", "parameter", "event", "string"):
                signals.append(_Signal(".".join([*scope, "".join(fields[3:])]), fields[2], int(fields[1])))
    raise CbgenError("the dump ends before $enddefinitions; export it again")


def _distinct(signals: list[_Signal]) -> list[_Signal]:
    """A net appears once in every scope that it passes through."""
    return list({signal.code: signal for signal in reversed(signals)}.values())[::-1]


def _pick(signals: list[_Signal], wanted: str, option: str) -> _Signal:
    same = _distinct([signal for signal in signals if bare_name(signal.name) == wanted.lower()])
    return same[0] if len(same) == 1 else signals[named(wanted, [signal.name for signal in signals], option)]


def _clock(signals: list[_Signal], wanted: str | None) -> _Signal:
    bits = [signal for signal in signals if signal.width == 1]
    if not bits:
        raise CbgenError("the dump has no one-bit signal to serve as --clock; add the control clock to it")
    if wanted is not None:
        return _pick(bits, wanted, "--clock")
    clocks = _distinct(
        [signal for signal in bits if "clk" in bare_name(signal.name) or "clock" in bare_name(signal.name)]
    )
    if len(clocks) == 1 and bare_name(clocks[0].name) in ("clk", "clock"):
        return clocks[0]
    names = listed([signal.name for signal in clocks or bits])
    raise CbgenError(f"a dump is sampled on the control clock; name it with --clock, from {names}")


def _valid(signals: list[_Signal], controls: list[_Signal], wanted: str | None) -> list[_Signal]:
    """The flag, if there is one, that says at which edges the controls are a sample."""
    bits = [signal for signal in signals if signal.width == 1 and signal not in controls]
    if wanted is None:
        return [signal for signal in bits if is_valid_name(signal.name)][:1]
    return [] if wanted == NONE else [_pick(bits, wanted, "--valid")]


def _controls(signals: list[_Signal], controls: int, options: CaptureOptions) -> list[_Signal]:
    """One bus, or a one-bit signal for each control."""
    if options.columns is not None:
        names = [_pick(signals, str(name), "--columns").name for name in options.columns]
        chosen = [signals[index] for index in given_columns(names, [signal.name for signal in signals], controls)]
        width = sum(signal.width for signal in chosen)
        if width < controls or (len(chosen) > 1 and width > controls):
            raise CbgenError(f"--columns gives {width} bits, but the system has {controls} controls; check both")
        return chosen
    bits = [signal for signal in signals if signal.width == 1]
    groups = [[bits[index] for index in group] for group in families([signal.name for signal in bits])]
    groups += [[signal] for signal in signals]
    widths = [sum(signal.width for signal in group) for group in groups]
    fitting = [group for group, width in zip(groups, widths, strict=True) if width == controls]
    fitting = fitting or [[signal] for signal in signals if signal.width == 8 * word_type(controls).itemsize]
    fitting = [group for group in fitting if is_control_name(group[0].name)] or fitting
    fitting = list({tuple(signal.code for signal in group): group for group in fitting}.values())
    if len(fitting) == 1:
        return fitting[0]
    if fitting:
        raise CbgenError(f"the controls could be {listed([group[0].name for group in fitting])}; choose with --columns")
    raise CbgenError(
        f"no bus or numbered set of signals has the system's {controls} controls; check the system, "
        f"or pick them with --columns from {listed([signal.name for signal in signals])}"
    )


def _sampled(tokens: _Tokens, clock: _Signal, chosen: list[_Signal], edge: str) -> Iterator[str]:
    """The controls as a string of bits, s1 last, at each edge."""
    codes = [signal.code for signal in reversed(chosen)]
    values = dict.fromkeys([*codes, clock.code], "x")
    held, changed, paused, time = "x", False, False, None
    for word in tokens.words:
        kind = word[0]
        if kind == "#":
            if changed and word != time:
                held, changed = "".join([values[code] for code in codes]), False
            time = word
            continue
        if kind == "$":
            if word == "$comment":
                tokens.until_end()
            paused = paused or word == "$dumpoff"
            continue
        value, code = (word[1:], next(tokens.words, "")) if kind in "bBrRsS" else (kind, word[1:])
        if code not in values:
            continue
        value = value.translate(_WEAK) or "x"
        if code != clock.code:
            changed = True
        elif values[code] + value == edge:
            if paused:
                warn(f"the dump is switched off before line {tokens.line}; the samples on both sides are joined")
                paused = False
            yield held
        values[code] = value
