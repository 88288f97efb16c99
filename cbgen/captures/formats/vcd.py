"""Value change dumps (IEEE 1364), as logic simulators and some analysers write them."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import islice, takewhile
from pathlib import Path

import numpy as np

from cbgen.base.errors import CbgenError
from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.contents import DUMP_TIME, REAL, Dump, Signal
from cbgen.captures.parsing.blocks import BLOCK_ROWS, Block, Spool
from cbgen.captures.parsing.lines import head_as_text, is_binary, line_chunks
from cbgen.captures.parsing.units import seconds_in

_CACHED_VALUES = 1 << 16
_MAX_WORDS = 1_000_000  # between a keyword and its $end
_MAX_DECLARATIONS, _MAX_NAME_CHARACTERS = 300_000, 50_000_000


class _Tokens:
    """The blank-separated `words` of the file. `line` is the number of the line that the latest came from."""

    def __init__(self, path: Path) -> None:
        self.line = 0
        self.words = self._read(path)

    def _read(self, path: Path) -> Iterator[str]:
        for lines in line_chunks(path):
            for line in lines:
                self.line += 1
                yield from line.split()

    def until_end(self) -> list[str]:
        first = self.line
        words = list(takewhile(lambda word: word != "$end", islice(self.words, _MAX_WORDS)))
        if len(words) == _MAX_WORDS:
            raise CbgenError(f"line {first}: no $end follows within {_MAX_WORDS:,} words; export the dump again")
        return words


def resembles(path: Path, head: bytes) -> bool:
    text = head_as_text(head)
    return not is_binary(text) and bool(re.search(r"\$(enddefinitions|timescale|scope)\s", text))


def read(path: Path, options: CaptureOptions) -> Dump:
    signals, unit = _declarations(_Tokens(path))
    return Dump(signals, lambda wanted: Spool(_instants(path, wanted)), unit, "line")


def _declarations(tokens: _Tokens) -> tuple[list[Signal], float | None]:
    """Read the head of the dump. It gives the signals, and the unit of time in seconds if it states one."""
    signals: list[Signal] = []
    scope: list[str] = []
    unit, declarations, characters = None, 0, 0
    for keyword in tokens.words:
        if not keyword.lstrip("\ufeff").startswith("$"):
            continue
        fields, declarations = tokens.until_end(), declarations + 1
        if declarations > _MAX_DECLARATIONS or characters > _MAX_NAME_CHARACTERS:
            raise CbgenError(
                f"it has over {_MAX_DECLARATIONS:,} declarations, or {_MAX_NAME_CHARACTERS:,} characters in its "
                "signals' full names; dump only the scope that has the controls"
            )
        if keyword == "$enddefinitions":
            return signals, unit
        if keyword == "$timescale" and (scale := re.fullmatch(r"(\d+\.?\d*)(\D+)", "".join(fields))):
            unit = float(scale[1]) * (seconds_in(scale[2]) or 0) or None
        elif keyword == "$scope":
            scope.append("".join(fields[1:]))
        elif keyword == "$upscope":
            del scope[-1:]
        elif keyword == "$var":
            if len(fields) < 4 or not fields[1].isdecimal():
                raise CbgenError(f"line {tokens.line}: a $var lacks its width, code or name; export the dump again")
            if fields[0] not in ("realtime", "parameter", "event", "string"):
                width = REAL if fields[0] == "real" else int(fields[1])
                signals.append(Signal(".".join([*scope, "".join(fields[3:])]), fields[2], width))
                characters += len(signals[-1].name)
    raise CbgenError("the dump ends before $enddefinitions; export it again")


def _instants(path: Path, wanted: Mapping[int, Signal]) -> Iterator[Block]:
    """The `wanted` signals at the end of each instant at which one of them changes, and at the end of the dump."""
    tokens = _Tokens(path)
    _declarations(tokens)
    signals = {signal.code: signal for signal in wanted.values()}
    readers = {code: lru_cache(_CACHED_VALUES)(signal.value) for code, signal in signals.items()}
    values = {code: signal.unknown for code, signal in signals.items()}
    rows: list[tuple[float, ...]] = []
    time, line, changed = 0.0, tokens.line, False

    def block() -> Block:
        lines, times, *columns = zip(*rows, strict=True)
        by_code = dict(zip(values, map(np.array, columns), strict=True))
        by_index = {index: by_code[signal.code] for index, signal in wanted.items()}
        return Block(np.array(lines), {DUMP_TIME: np.array(times)} | by_index)

    for word in tokens.words:
        kind = word[0]
        if kind == "#":
            try:
                later = float(word[1:])
            except ValueError:
                raise CbgenError(
                    f"line {tokens.line} has a damaged time; correct it, or export the dump again"
                ) from None
            if changed and later != time:
                rows.append((line, time, *values.values()))
                changed = False
                if len(rows) == BLOCK_ROWS:
                    yield block()
                    rows = []
            time, line = later, tokens.line
        elif kind != "$":
            value, code = (word[1:], next(tokens.words, "")) if kind in "bBrRsS" else (kind, word[1:])
            if code in values:
                values[code], changed = readers[code](value), True
        elif word == "$comment":
            tokens.until_end()
        elif word == "$dumpoff":
            values, changed = {code: signal.unknown for code, signal in signals.items()}, True
    rows.append((line, time, *values.values()))
    yield block()
