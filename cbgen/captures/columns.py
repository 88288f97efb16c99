"""Choosing the columns, or the signals, that hold the controls."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from cbgen.base.errors import CbgenError, warn
from cbgen.captures.cells import as_number, holds_levels, is_calendar

_NUMBERED = re.compile(r"(.*?)[\s_\-\[(<{]*(\d{1,4})[\])>}]?(?:\s*[\[(][^\d\])]*[\])])?")
_INNER_NUMBER = re.compile(r"(?<!\d)\d{1,4}(?!\d)")
_ONE_BIT = re.compile(r"\[(\d+):\1\]$")
_BUS = re.compile(r"\s*\[(\d+)\s*(?::|\.\.)\s*(\d+)\]$")
_CONTROL_STEM = re.compile(r"s|ctrl|ctl|controls?|s_axis_tdata")
_BOOKKEEPING = re.compile(
    r"(time.*|date.*|t|k|n|i|id|idx|index|row|tick|seconds|no\.?|#|sample( in \w+| ?(#|no\.?|number|index))?"
    r"|unnamed.*|trigger|clk|clock)(_[mun]?s|\s*[\[(/].*)?"
)


def plain(name: str) -> str:
    """A name without its scope, bit range or capitals."""
    name = _BUS.sub("", name.strip().lower())
    return name if _BOOKKEEPING.fullmatch(name) else re.split(r"[/.|]", name)[-1]


def bus_width(name: str) -> int | None:
    ends = _BUS.search(name)
    return abs(int(ends[1]) - int(ends[2])) + 1 if ends else None


def families(names: Sequence[str]) -> list[list[int]]:
    """Groups of columns whose names differ only in a number, each in the order of those numbers."""
    readings = [_numberings(name) for name in names]
    sharing = Counter(stem for options in readings for stem, _ in options)
    groups = defaultdict(list)
    for index, options in enumerate(readings):
        if options:
            stem, number = next((option for option in options if sharing[option[0]] > 1), options[0])
            groups[stem].append((number, index))
    return [[index for _, index in sorted(group)] for stem, group in groups.items() if not stem.startswith("unnamed")]


def _numberings(name: str) -> list[tuple[str, int]]:
    """The ways to split a name into a stem and a number: at its end, as in s[3], or else inside, as in s3_q."""
    name = _ONE_BIT.sub(r"[\1]", name.strip().lower())
    if bus_width(name):
        return []
    ways = [(parts[1], int(parts[2]))] if (parts := _NUMBERED.fullmatch(name)) else []
    for found in _INNER_NUMBER.finditer(name):
        before, after = name[: found.start()], name[found.end() :]
        if after and re.search(r"[^\W\d]", before) and as_number(name) is None:
            ways.append((f"{before}#{_INNER_NUMBER.sub('#', after)}", int(found[0])))
    return ways


def is_index_name(name: str) -> bool:
    return bool(_BOOKKEEPING.fullmatch(plain(name)))


def is_control_name(name: str) -> bool:
    parts = _NUMBERED.fullmatch(plain(name))
    return bool(_CONTROL_STEM.fullmatch(parts[1] if parts else plain(name)))


def named(wanted: str | int, names: Sequence[str], option: str = "--columns") -> int:
    """The column with that name, or else at that place, counted from 1."""
    text = str(wanted).strip().lower()
    if not text.isdecimal():
        spellings = [(full := name.strip().lower(), _BUS.sub("", full)) for name in names]
        exact = [index for index, forms in enumerate(spellings) if text in forms]
        found = exact or [
            index
            for index, forms in enumerate(spellings)
            if any(form.endswith((f".{text}", f"/{text}")) for form in forms)
        ]
        if len(found) == 1:
            return found[0]
        if found:
            raise CbgenError(f"{option} {wanted} fits {listed(names, found)}; give the whole name")
    elif 1 <= int(text) <= len(names):
        return int(text) - 1
    raise CbgenError(f"{option} names {wanted!r}, which the file does not have; choose from {listed(names)}")


def listed(names: Sequence[str], indices: Sequence[int] | None = None) -> str:
    indices = range(len(names)) if indices is None else indices
    shown = ["".join(filter(str.isprintable, names[index]))[:40] or str(index + 1) for index in indices[:12]]
    return ", ".join(shown) + (", ..." if len(indices) > 12 else "")


def given_columns(wanted: Sequence[str | int], names: Sequence[str], controls: int) -> list[int]:
    chosen = [named(name, names) for name in wanted]
    if len(chosen) not in (1, controls) or len(set(chosen)) < len(chosen):
        raise CbgenError(
            f"--columns gives {len(set(chosen))} different columns, but the system has {controls} controls; "
            "give one for each, s1 first, or the one that holds whole words"
        )
    return chosen


def choose_columns(names: Sequence[str], columns: Sequence[Sequence[str]], controls: int, place: str) -> list[int]:
    """One column for each control, s1 first, or the one column of words. `columns` holds the first cells of each."""
    if len(names) == 1:
        return [0]
    useful = [index for index in range(len(names)) if not is_bookkeeping(names[index], columns[index])]
    for index in sorted(set(range(len(names))) - set(useful)):
        _warn_if_uneven(listed(names, [index]), columns[index])
    levels = [index for index in useful if holds_levels(columns[index]) and (bus_width(names[index]) or 1) == 1]
    others = [index for index in useful if index not in levels]
    groups = [group for group in families(names) if set(group) <= set(useful) and set(group) & set(levels)]
    words = [index for index in others if bus_width(names[index]) == controls] or others
    by_name = [group for group in groups if is_control_name(names[group[0]])]
    by_name += [[index] for index in words if is_control_name(names[index]) and not any(index in g for g in by_name)]
    choices = by_name or [group for group in groups if len(group) == controls]
    if not choices:
        # Among unnamed columns, one that is neither a control nor an index could be anything.
        word_beside_flags = len(words) == 1 and names[words[0]] and len(levels) < controls
        choices = [words] if word_beside_flags else [levels] if levels and all(names[i] for i in others) else [useful]
    fitting = [group for group in choices if len(group) == controls or (len(group) == 1 and group[0] in others)]
    if len(fitting) > 1:
        sets = " or ".join(listed(names, group) for group in fitting[:3])
        raise CbgenError(f"{place}: the controls could be {sets}; choose with --columns")
    if not fitting:
        found = choices[0]
        remedy = (
            "pick them with --columns" if len(names) > controls or others else "name a column of words with --columns"
        )
        raise CbgenError(
            f"{place} has {len(found)} control columns ({listed(names, found)}), but the system has {controls} "
            f"controls; check the system, or {remedy}"
        )
    labels = [names[index].strip().lower() for index in fitting[0]]
    if all(labels) and len(set(labels)) < len(labels):
        raise CbgenError(f"{place}: two columns have the same name; give the controls' places with --columns")
    numbers = [ways[0][1] for label in labels if is_control_name(label) and (ways := _numberings(label))]
    if len(set(numbers)) == 1:  # each is bit 0 of a bus of its own
        numbers = []
    if len(numbers) > 1 and (numbers[0] > 1 or numbers[-1] - numbers[0] >= controls):
        raise CbgenError(f"{place}: a control is missing among {listed(names, fitting[0])}; add it, or use --columns")
    return fitting[0]


def is_bookkeeping(name: str, cells: Sequence[str]) -> bool:
    """An index, a time or an empty column."""
    if is_index_name(name) or not any(cells) or is_calendar(cells[-1]):
        return True
    values = _numbers(cells)
    if values is None or is_control_name(name):
        return False
    return bool(np.all(np.diff(values) >= 0)) and len(set(values)) > 2 and not holds_levels(cells)


def _numbers(cells: Sequence[str]) -> np.ndarray | None:
    values = np.array([as_number(cell) for cell in cells], dtype=float)
    return values if np.isfinite(values).all() else None


def _warn_if_uneven(name: str, cells: Sequence[str]) -> None:
    """A logic analyser that lists only changes leaves out every sample that equals the one before it."""
    if (values := _numbers(cells)) is not None and len(values) > 8:
        steps = np.diff(values)
        if np.all(steps < 0) or (np.all(steps > 0) and steps.max() > 2.5 * steps.min()):
            warn(f"column {name} does not rise in even steps, but each row is taken as the next tick of the clock")
