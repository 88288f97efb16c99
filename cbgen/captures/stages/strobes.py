"""Finding the clock and the flags that say which rows are samples, among a file's columns or signals."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from cbgen.base.arrays import Floats
from cbgen.base.errors import warn
from cbgen.captures.capture_options import NONE, CaptureOptions
from cbgen.captures.parsing.column_names import bare_name, listed, named, scope_of
from cbgen.captures.stages.levels import Levels

_CLOCK = re.compile(r"[a-z]{0,4}(clk|clock)(\d*|in|out|[pnb])|ck")
_ABOUT_A_CLOCK = {"en", "ena", "enable", "cnt", "count", "counter", "locked", "ok", "sel", "rst", "reset", "freq"}
_COMPLEMENT = re.compile(r".*(clk|clock|ck)_?(b|n|bar)")
# AXI's s_axis_tvalid, with what Vivado adds to a net's name, and Amaranth's samples__valid.
_MEMBER = re.compile(r"(.*?)[_\s:]*(?<![a-z])t?(data|payload|valid|ready)((?:_(?:\d+|[io]buf|[ioq]|reg))*)")
_OF_THE_CONTROLS = re.compile(r"|s|i|s\d*_axis|ctrl|ctl|controls?|samples?|data|adc|in")
_OF_THE_ESTIMATES = re.compile(r"(.*_)?(m\d*(_axis)?|o|out|estimates?)")
_FEWEST_EDGES = 16


def is_clock_name(name: str) -> bool:
    words = re.split(r"[\W_]+", bare_name(name))
    return any(map(_CLOCK.fullmatch, words)) and not _ABOUT_A_CLOCK & set(words)


def is_flag_name(name: str) -> bool:
    return _member(name)[1] in ("valid", "ready")


def without_complements(names: Sequence[str], clocks: Sequence[int]) -> list[int]:
    return [index for index in clocks if not _COMPLEMENT.fullmatch(bare_name(names[index]))] or list(clocks)


def nearest(names: Sequence[str], candidates: Sequence[int], to: int) -> list[int]:
    """Those whose scope is closest to that of signal `to`."""

    def distance(index: int) -> tuple[int, int]:
        own, other = scope_of(names[index]), scope_of(names[to])
        shared = next(
            (at for at, (a, b) in enumerate(zip(own, other, strict=False)) if a != b), min(len(own), len(other))
        )
        return -shared, len(own)

    return [index for index in candidates if distance(index) == min(map(distance, candidates))]


def _member(name: str) -> tuple[str, str]:
    """The stream that a signal belongs to, and what it is there."""
    found = _MEMBER.fullmatch(re.sub(r"\s*[\[<]\d+[\]>]$", "", bare_name(name)))
    return (found[1], found[2]) if found else ("", "")


def flags_of(names: Sequence[str], bits: Collection[int], control: int, options: CaptureOptions) -> list[int]:
    """The valid and ready flags, among the columns `bits`, of the stream that carries the column `control`."""
    members = {index: _member(names[index]) for index in bits}
    valids = [index for index, (_, role) in members.items() if role == "valid"]
    stream, role = _member(names[control])
    if options.valid is None:
        own = [index for index in valids if role and members[index][0] == stream]
        others = [index for index in valids if not _OF_THE_ESTIMATES.fullmatch(members[index][0])]
        usual = [index for index in others if _OF_THE_CONTROLS.fullmatch(members[index][0])]
        axi = [index for index in others if "tvalid" in names[index].lower()]
        found = nearest(names, own or usual or (axi if len(axi) == 1 and not role else []), control)
        valid = found[:1]
        if len({members[index][0] for index in found}) > 1:
            warn(f"{listed(names, valid)} marks the samples, not {listed(names, found[1:])}; change that with --valid")
        elif others and not found:
            shown = listed(names, others[:1])
            warn(f"{shown} is not taken to mark the samples; use --valid {shown} if it does, or --valid {NONE}")
    else:
        valid = [] if options.valid == NONE else [_given(options.valid, names, control, "--valid")]
    if options.ready is not None:
        return valid + ([] if options.ready == NONE else [_given(options.ready, names, control, "--ready")])
    if options.valid == NONE or not (valid or role):
        return valid
    partner = valid[0] if valid else control
    readies = [index for index, member in members.items() if member == (_member(names[partner])[0], "ready")]
    return valid + nearest(names, readies, partner)[:1]


def _given(wanted: str, names: Sequence[str], control: int, option: str) -> int:
    same = [index for index, name in enumerate(names) if bare_name(name) == str(wanted).lower()]
    return closest[0] if len(closest := nearest(names, same, control)) == 1 else named(wanted, names, option)


def clock_by_behaviour(signals: Mapping[int, tuple[Floats, Levels]], times: Floats) -> int | None:
    """The one signal that rises in even steps, between which each of the others changes once at most."""
    edges = {}
    for index, (values, levels) in signals.items():
        states = levels.states(values)
        decided = np.flatnonzero(states >= 0)
        edges[index] = decided[1:][np.diff(states[decided]) != 0]
    if len(edges) < 2:
        return None
    clock = max(edges, key=lambda index: len(edges[index]))
    starts = edges.pop(clock)[::2]
    if len(starts) < _FEWEST_EDGES:
        return None
    periods = np.diff(times[starts])
    steady = np.mean(np.abs(periods - np.median(periods)) <= 0.51 * np.median(periods)) > 0.98
    twice = [np.count_nonzero(np.diff(np.searchsorted(starts, other)) == 0) for other in edges.values()]
    busy = max(map(len, edges.values())) > len(starts) / 8
    return clock if steady and busy and max(twice) <= len(starts) // 50 else None
