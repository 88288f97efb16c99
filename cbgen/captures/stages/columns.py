"""Choosing the columns, or the signals, that hold the controls."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from cbgen.base.errors import CbgenError
from cbgen.captures.converter import Converter
from cbgen.captures.parsing.cells import as_number, holds_levels, is_calendar
from cbgen.captures.parsing.column_names import (
    bus_width,
    families,
    is_code_name,
    is_control_name,
    is_index_name,
    listed,
    named,
    numberings,
)


def given_columns(wanted: Sequence[str | int], names: Sequence[str], converter: Converter) -> list[int]:
    chosen = [named(name, names) for name in wanted]
    if not chosen or len(chosen) not in (1, converter.controls, len(converter.bits)) or len(set(chosen)) < len(chosen):
        each = "one for each, or for each quantiser" if converter.bits else "one for each"
        raise CbgenError(
            f"--columns gives {len(set(chosen))} different columns, but the system has {converter.controls} controls; "
            f"give {each}, s1 first, or the one that holds whole words"
        )
    return chosen


def choose_columns(
    names: Sequence[str],
    useful: Sequence[int],
    binary: Collection[int],
    analog: Collection[int],
    controls: int,
    place: str,
) -> list[int]:
    """Among the `useful` columns, one for each control, s1 first, or the one column of words.

    Those in `binary` have two levels, and those in `analog` clearly have not.
    """
    levels = [index for index in useful if index in binary]
    others = [index for index in useful if index not in levels and not _has_its_bits(names, index)]
    groups = [group for group in families(names) if set(group) & set(levels) or _are_controls(names, group, controls)]
    groups = [kept for group in groups if (kept := [index for index in group if index in useful])]
    unknown = [index for index in others if index not in analog]
    words = [index for index in others if bus_width(names[index]) == controls] or unknown or others
    by_name = [group for group in groups if is_control_name(names[group[0]])]
    by_name += [[index] for index in words if is_control_name(names[index]) and not any(index in g for g in by_name)]
    choices = by_name or [group for group in groups if len(group) == controls]
    if not choices:
        # Among unnamed columns, one that is neither a control nor an index could be anything.
        word_beside_flags = len(words) == 1 and names[words[0]] and len(levels) < controls
        word_beside_flags = word_beside_flags and not (levels and words[0] in analog)
        choices = (
            [words] if word_beside_flags else [levels] if levels and all(names[i] for i in unknown) else [[*useful]]
        )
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
    numbers = [ways[0][1] for label in labels if is_control_name(label) and (ways := numberings(label))]
    if len(set(numbers)) == 1:  # each is bit 0 of a bus of its own
        numbers = []
    if len(numbers) > 1 and (numbers[0] > 1 or numbers[-1] - numbers[0] >= controls):
        raise CbgenError(f"{place}: a control is missing among {listed(names, fitting[0])}; add it, or use --columns")
    return fitting[0]


def choose_codes(
    names: Sequence[str], useful: Sequence[int], binary: Collection[int], converter: Converter, place: str
) -> list[int]:
    """A column for each quantiser."""
    count = len(converter.bits)
    groups = [group for group in families([without_range(name) for name in names]) if set(group) <= set(useful)]
    groups = [group for group in groups if len(group) == count and not set(group) <= set(binary)]
    groups = [it for it in groups if is_code_name(names[it[0]]) or is_control_name(names[it[0]])] or groups
    several = [index for index in useful if index not in binary]
    choices = groups or [group for group in (several, list(useful)) if len(group) == count and several][:1]
    if len(choices) != 1:
        raise CbgenError(
            f"{place} has the columns {listed(names, useful)}, but the system has {converter.controls} controls in "
            f"{count} quantisers; check the system, or pick one for each with --columns"
        )
    return choices[0]


def without_range(name: str) -> str:
    return re.sub(r"\s*\[[^\[\]]*\]$", "", name)


def _are_controls(names: Sequence[str], group: list[int], controls: int) -> bool:
    return len(group) == controls > 1 and is_control_name(names[group[0]])


def _has_its_bits(names: Sequence[str], bus: int) -> bool:
    """Signal Tap lists a bus, and then each of its bits."""
    stem = without_range(names[bus])
    bits = [name for name in names if re.fullmatch(re.escape(stem) + r"\s*\[\d+\]", name)]
    return len(bits) == bus_width(names[bus])


def is_bookkeeping(name: str, cells: Sequence[str]) -> bool:
    """An index, a time or an empty column."""
    if is_index_name(name) or not any(cells) or is_calendar(cells[-1]):
        return True
    values = np.array([as_number(cell) for cell in cells], dtype=float)
    if not np.isfinite(values).all() or is_control_name(name):
        return False
    return bool(np.all(np.diff(values) >= 0)) and len(set(values)) > 2 and not holds_levels(cells)
