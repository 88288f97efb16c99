"""Captures in which not every row is a sample: a logic analyser's, with a clock or a valid flag beside the controls."""

import re
from collections.abc import Callable, Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from cbgen.base.arrays import Words
from cbgen.base.errors import CbgenError
from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.parsing.column_names import bare_name, listed, named

NONE = "none"
_VALID = re.compile(r"((s|s_axis|ctrl|ctl|controls?|sample|data|adc|in)_)?t?valid")
_CLOCK = re.compile(r"(\w+_)?(clk|clock)")
# Sampled at twice the clock or more, half the rows repeat the one before. A converter's controls seldom do.
_OVERSAMPLED_REPEATS = 0.45


def is_valid_name(name: str) -> bool:
    return bool(_VALID.fullmatch(bare_name(name)))


def not_always_valid(place: str, name: str) -> CbgenError:
    shown = listed([name])
    return CbgenError(
        f"{place}: {shown} is low, so this may be no sample; use --valid {shown} to drop such, or --valid {NONE}"
    )


def strobed(
    words: Words,
    names: Sequence[str],
    controls: Collection[int],
    read: Callable[[int], tuple[NDArray[np.bool_], NDArray[np.int64]]],
    options: CaptureOptions,
) -> Words:
    """The rows that are samples. `read` gives where a column is high, and each row's line number."""

    def columns(wanted: str | None, option: str, usual: Callable[[str], object]) -> list[int]:
        if wanted is not None:
            return [] if wanted == NONE else [named(wanted, names, option)]
        return [index for index, name in enumerate(names) if index not in controls and usual(name)]

    if options.clock_edge and not options.clock:
        raise CbgenError("--clock-edge needs the clock's column in a text; name it with --clock")
    kept = np.ones(len(words), bool)
    for index in columns(options.clock, "--clock", lambda name: _CLOCK.fullmatch(bare_name(name))):
        high, lines = read(index)
        before_edge = np.append(
            high[:-1] > high[1:] if options.clock_edge == "falling" else high[:-1] < high[1:], False
        )
        if options.clock is not None:
            kept &= before_edge
        elif before_edge.sum() > 1 and np.mean(words[1:] == words[:-1]) > _OVERSAMPLED_REPEATS:
            shown = listed(names, [index])
            raise CbgenError(
                f"line {lines[before_edge.argmax() + 1]}: {shown} ticks more slowly than the rows; "
                f"use --clock {shown} for one sample a tick, or --clock {NONE} for one a row"
            )
    for index in columns(options.valid, "--valid", is_valid_name):
        high, lines = read(index)
        if options.valid is None and (low := kept & ~high).any():
            raise not_always_valid(f"line {lines[low.argmax()]}", names[index])
        kept &= high
    if len(words) and not kept.any():
        raise CbgenError("no row is left as a sample; check --clock and --valid")
    return words if kept.all() else words[kept]
