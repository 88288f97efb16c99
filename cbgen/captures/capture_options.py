"""What a user can say about a capture where the file alone does not settle how to read it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from reprlib import repr as shortened
from typing import Any

from cbgen.base.errors import CbgenError
from cbgen.base.messages import Message, Option
from cbgen.base.values import is_list, number, positive, whole

NONE = "none"  # given in place of a column's name, to do without that column
RADIXES = {"bin": 2, "oct": 8, "dec": 10, "hex": 16}
CHOICES: dict[str, tuple[str | int, ...]] = {
    "samples_in": ("rows", "columns", "cells"),
    "clock_edge": ("rising", "falling"),
    "rows": ("ticks", "numbered", "oversampled", "changes", "steps"),
    "word_bytes": (1, 2, 3, 4, 5, 6, 7, 8),
}
# These stand in `levels` for a column of bit patterns: whole sample words, or one quantiser's codes.
WORDS, CODES = "words", "codes"
GivenLevels = str | tuple[float, float]


@dataclass(frozen=True)
class CaptureOptions:
    """The keywords of `read_capture`, which docs/reading.md explains. None leaves the choice to the file and the rules.

    `format_table` says to which formats each option applies. A list may also be given as text with commas.
    """

    reverse_bits: bool = False
    # These four take text as on the command line, or numbers. `wiring` checks them.
    swap: object = None
    invert: object = None
    shift: object = None
    range: object = None
    capture_format: str | None = None
    columns: Sequence[str | int] | None = None
    radix: Sequence[str] | None = None
    skip_lines: int | None = None
    samples_in: str | None = None
    variable: str | None = None
    clock: str | None = None
    clock_edge: str | None = None
    valid: str | None = None
    ready: str | None = None
    time: str | None = None
    time_unit: float | None = None
    row_rate: float | None = None
    capture_fs: float | None = None
    rows: str | None = None
    levels: Sequence[GivenLevels] | None = None
    threshold: float | None = None
    header_bytes: int | None = None
    word_bytes: int | None = None
    any_width: bool = False
    samples_per_word: int | None = None
    msb_first: bool = False
    sample_phase: float | None = None

    def __post_init__(self) -> None:
        for name in ("columns", "radix", "levels"):
            if isinstance(text := getattr(self, name), str):
                object.__setattr__(self, name, [entry.strip() for entry in text.split(",")])
        for name, choices in CHOICES.items():
            check_choice(name, getattr(self, name), choices)
        for radix in _entries(self.radix):
            check_choice("radix", radix, tuple(RADIXES))
        for name in ("skip_lines", "header_bytes"):
            whole(Option(name), getattr(self, name) or 0, 0)
        for name in ("row_rate", "capture_fs", "time_unit", "threshold"):
            if getattr(self, name) is not None:
                (number if name == "threshold" else positive)(Option(name), getattr(self, name))
        if self.samples_per_word is not None:
            object.__setattr__(self, "samples_per_word", whole(Option("samples_per_word"), self.samples_per_word, 1))
        elif self.msb_first:
            raise CbgenError(
                Message(Option("msb_first"), " orders the samples in a word, so it needs ", Option("samples_per_word")),
                Message("; for the order of the controls, use ", Option("reverse_bits")),
            )
        if self.sample_phase is not None and not 0 <= number(Option("sample_phase"), self.sample_phase) < 1:
            raise CbgenError(
                Option("sample_phase"),
                f" is {self.sample_phase}; give a share of a tick, from 0 to below 1",
            )
        if self.levels is not None:
            object.__setattr__(self, "levels", [_checked_levels(entry) for entry in _entries(self.levels)])


def check_choice(keyword: str, value: object, choices: Sequence[str | int]) -> None:
    if value not in (None, *choices):
        raise CbgenError(Option(keyword), f" is {value!r}; use one of {', '.join(map(str, choices))}")


def _entries(value: Any) -> Sequence[Any]:
    return () if value is None else value if is_list(value) and len(value) else [value]


def _checked_levels(entry: Any) -> GivenLevels:
    """One entry of `levels`: "words", "codes", or the lowest and the highest level as "LOW:HIGH" or as a pair."""
    if isinstance(entry, str) and entry in (WORDS, CODES):
        return entry
    try:
        low, high = map(float, entry.split(":") if isinstance(entry, str) else entry)
    except (TypeError, ValueError):
        low = high = math.nan
    if not 0 < high - low < math.inf:
        raise CbgenError(
            Option("levels"), f" has {shortened(entry)}; give LOW:HIGH with LOW below HIGH, or {WORDS} or {CODES}"
        )
    return low, high
