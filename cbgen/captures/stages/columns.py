"""Choosing the columns, or the signals, that hold the controls."""

from collections.abc import Sequence

import numpy as np

from cbgen.base.errors import CbgenError, warn
from cbgen.captures.parsing.cells import as_number, holds_levels, is_calendar
from cbgen.captures.parsing.column_names import (
    bus_width,
    families,
    is_control_name,
    is_index_name,
    listed,
    named,
    numberings,
)

# Times that were rounded for printing step by 1 or by 2 units; a longer step is a gap.
_UNEVEN_STEPS = 2.5
_FEWEST_STEPS = 8  # so few rows can rise or fall by chance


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
    numbers = [ways[0][1] for label in labels if is_control_name(label) and (ways := numberings(label))]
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
    if (values := _numbers(cells)) is not None and len(values) > _FEWEST_STEPS:
        steps = np.diff(values)
        if np.all(steps < 0) or (np.all(steps > 0) and steps.max() > _UNEVEN_STEPS * steps.min()):
            warn(f"column {name} does not rise in even steps, but each row is taken as the next tick of the clock")
