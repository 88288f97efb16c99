"""Rules for which of a table's columns hold the controls."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from cbgen.base.errors import CbgenError
from cbgen.base.messages import Option
from cbgen.captures.contents import DUMP_WORD_BITS
from cbgen.captures.converter import Converter
from cbgen.captures.parsing.cells import as_number, holds_levels, is_calendar
from cbgen.captures.parsing.column_names import (
    bare_name,
    bit_names,
    bus_width,
    families,
    is_code_name,
    is_control_name,
    is_index_name,
    listed,
    named,
    numberings,
    offered,
    without_range,
)

COLUMNS = Option("columns")


def given_columns(wanted: Sequence[str | int], names: Sequence[str], converter: Converter) -> list[int]:
    """The indices of the columns that the user named, if they are as many as the converter needs."""
    chosen = [named(name, names) for name in wanted]
    if not chosen or len(chosen) not in (1, converter.controls, len(converter.bits)) or len(set(chosen)) < len(chosen):
        each = "one for each, or for each quantiser" if converter.bits else "one for each"
        raise CbgenError(
            COLUMNS,
            f" gives {len(set(chosen))} different columns, but the system has {converter.described}; "
            f"give {each}, s1 first, or the one that holds whole words",
        )
    return chosen


def given_bits(wanted: Sequence[str | int], names: Sequence[str], converter: Converter) -> tuple[int, list[int]] | None:
    """If the user named single bits of one bus, as in ``s[4]``: that bus, and each bit's place in its words."""
    texts = [str(name).strip().lower() for name in wanted]
    stems = {without_range(text) for text in texts}
    if len(stems) != 1 or not all(re.search(r"\[\d+\]$", text) for text in texts):
        return None
    if any(name.lower() == texts[0] or bare_name(name) == bare_name(texts[0]) for name in names):
        return None  # the bits have columns of their own
    bus = named(stems.pop(), names)
    indices = [bit[bit.rindex("[") :] for bit in bit_names(names[bus])][:DUMP_WORD_BITS]
    chosen = [text[text.rindex("[") :] for text in texts]
    if not indices:
        return None
    if len(set(chosen)) != len(chosen) or len(chosen) != converter.controls or not set(chosen) <= set(indices):
        raise CbgenError(
            COLUMNS,
            f" must name a different bit of {listed(names, [bus])}, from {indices[0]} to {indices[-1]}, "
            f"for each of the system's {converter.described}",
        )
    return bus, [indices.index(index) for index in chosen]


def choose_controls(
    names: Sequence[str],
    candidates: Sequence[int],
    binary: Collection[int],
    analog: Collection[int],
    converter: Converter,
    start: str,
) -> list[int]:
    """Among the `candidates`, a column for each control of the `converter`, s1 first, or the one column of words.

    The columns in `binary` have two levels, and those in `analog` clearly have not. `start` is the table's place.
    """
    controls = converter.controls
    levels = [index for index in candidates if index in binary]
    others = [index for index in candidates if index not in levels and not _has_its_bits_beside_it(names, index)]
    groups = [group for group in families(names) if set(group) & set(levels) or _are_controls(names, group, controls)]
    groups = [kept for group in groups if (kept := [index for index in group if index in candidates])]
    unexplained = [index for index in others if index not in analog]
    words = [index for index in others if bus_width(names[index]) == controls] or unexplained or others
    # 1. Numbered columns, or a column of words, with a name such as s or ctrl.
    by_name = [group for group in groups if is_control_name(names[group[0]])]
    by_name += [[word] for word in words if is_control_name(names[word]) and not any(word in g for g in by_name)]
    # 2. As many numbered columns of any name as there are controls.
    choices = by_name or [group for group in groups if len(group) == controls]
    # 3. One named column of words, beside too few two-level columns to be the controls.
    if not choices and len(words) == 1 and names[words[0]] and len(levels) < controls:
        choices = [] if levels and words[0] in analog else [words]
    # 4. All the two-level columns, unless a column without a name is unexplained: that could be anything.
    if not choices:
        choices = [levels] if levels and all(names[index] for index in unexplained) else [[*candidates]]
    fitting = [group for group in choices if len(group) == controls or (len(group) == 1 and group[0] in others)]
    if len(fitting) > 1:
        sets = " or ".join(offered(names, group) for group in fitting[:3])
        raise CbgenError(f"{start}: the controls could be {sets}; choose with ", COLUMNS)
    if not fitting:
        remedy = "pick them with " if len(names) > controls or others else "name a column of words with "
        raise CbgenError(
            f"{start} has {len(choices[0])} control columns ({listed(names, choices[0])}), but the system has "
            f"{converter.described}; check the system, or {remedy}",
            COLUMNS,
        )
    _check_numbering(names, fitting[0], controls, start)
    return fitting[0]


def _check_numbering(names: Sequence[str], chosen: list[int], controls: int, start: str) -> None:
    labels = [names[index].strip().lower() for index in chosen]
    if all(labels) and len(set(labels)) < len(labels):
        raise CbgenError(f"{start}: two columns have the same name; give the controls' places with ", COLUMNS)
    numbers = [ways[0][1] for label in labels if is_control_name(label) and (ways := numberings(label))]
    # Where all have the same number, each is bit 0 of a bus of its own.
    if len(set(numbers)) > 1 and (numbers[0] > 1 or numbers[-1] - numbers[0] >= controls):
        raise CbgenError(f"{start}: a control is missing among {listed(names, chosen)}; add it, or use ", COLUMNS)


def choose_quantisers(
    names: Sequence[str], candidates: Sequence[int], binary: Collection[int], converter: Converter, start: str
) -> list[int]:
    """Among the `candidates`, a column for each quantiser. The parameters are those of `choose_controls`."""
    count = len(converter.bits)
    # 1. Numbered columns, preferably with a name such as q or v.
    groups = [group for group in families([without_range(name) for name in names]) if set(group) <= set(candidates)]
    groups = [group for group in groups if len(group) == count and not set(group) <= set(binary)]
    by_name = [group for group in groups if is_code_name(names[group[0]]) or is_control_name(names[group[0]])]
    # 2. All the columns with more than two levels, or else all the columns.
    several = [index for index in candidates if index not in binary]
    choices = by_name or groups or [group for group in (several, [*candidates]) if len(group) == count and several][:1]
    if len(choices) != 1:
        raise CbgenError(
            f"{start} has the columns {offered(names, candidates)}, but the system has {converter.controls} controls "
            f"in {count} quantisers; check the system, or pick one for each with ",
            COLUMNS,
        )
    return choices[0]


def _are_controls(names: Sequence[str], group: list[int], controls: int) -> bool:
    return len(group) == controls > 1 and is_control_name(names[group[0]])


def _has_its_bits_beside_it(names: Sequence[str], bus: int) -> bool:
    """Signal Tap lists a bus, and then each of its bits."""
    stem = without_range(names[bus])
    bits = [name for name in names if re.fullmatch(re.escape(stem) + r"\s*\[\d+\]", name)]
    return len(bits) == bus_width(names[bus])


def is_bookkeeping(name: str, cells: Sequence[str]) -> bool:
    """Whether the column with this name and these first cells is an index, a time, or empty."""
    if is_index_name(name) or not any(cells) or is_calendar(cells[-1]):
        return True
    values = np.array([as_number(cell) for cell in cells], dtype=float)
    if not np.isfinite(values).all() or is_control_name(name):
        return False
    return bool(np.all(np.diff(values) >= 0)) and len(set(values)) > 2 and not holds_levels(cells)
