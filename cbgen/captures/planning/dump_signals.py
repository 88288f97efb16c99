"""Rules for which of a dump's signals are the controls, the clock and the flags."""

from collections.abc import Sequence

from cbgen.base.arrays import word_type
from cbgen.base.errors import CbgenError
from cbgen.base.messages import Message, Option, joined
from cbgen.captures.capture_options import NONE
from cbgen.captures.contents import DUMP_TIME, DUMP_WORD_BITS, REAL, Dump
from cbgen.captures.converter import Converter
from cbgen.captures.parsing.column_names import (
    bare_name,
    families,
    is_control_name,
    listed,
    named,
    offered,
    option_name,
    without_range,
)
from cbgen.captures.parsing.text_blocks import WordFormat
from cbgen.captures.plan import Coding, Layout
from cbgen.captures.planning.choices import Choices
from cbgen.captures.planning.controls import COLUMNS, given_columns
from cbgen.captures.planning.strobes import choose_flags, is_clock_name, is_flag_name, nearest, without_complements

_MOST_COPIES = 8  # each copy of the controls in another scope is read and compared
_MOST_OFFERS = 4
_CLOCK = Option("clock")


def control_signals(dump: Dump, choices: Choices) -> list[list[int]]:
    """The controls as one bus, or as a signal for each control or quantiser; and the same again in other scopes."""
    if choices.converter.controls > DUMP_WORD_BITS:
        raise CbgenError(f"words of over {DUMP_WORD_BITS} bits are not read from a dump; write them to a text file")
    if choices.options.columns is not None:
        return _given_controls(dump, choices.options.columns, choices.converter)
    groups = _guess_controls(dump, choices)
    if len(dump.signals) > 1:
        choices.guess("columns", [option_name(dump.names, index) for index in groups[0]])
    return groups


def dump_layout(dump: Dump, controls: list[int], choices: Choices) -> Layout:
    """The layout with these `controls`, and the clock and the flags that go with them."""
    signals, names = dump.signals, dump.names
    taken = {signals[index].code for index in controls}
    bits = [index for index, signal in enumerate(signals) if signal.width <= 1 and signal.code not in taken]
    if choices.options.clock is not None:
        clock = _given_clock(dump, choices.options.clock, bits, controls[0])
    else:
        clock = _guess_clock(dump, bits, controls[0], choices.converter)
        if bits:
            choices.guess("clock", NONE if clock is None else option_name(names, clock))
    buses = {index: WordFormat(signals[index].width) for index in controls if signals[index].width > 1}
    if len(controls) == 1 and buses:
        coding = Coding.WORDS
    else:
        coding = Coding.LEVELS if len(controls) == choices.converter.controls and not buses else Coding.CODES
    return Layout(coding, controls, buses, clock, choose_flags(names, bits, controls[0], choices), DUMP_TIME)


def _widths(dump: Dump, group: Sequence[int]) -> tuple[int, ...]:
    return tuple(dump.signals[index].width for index in group)


def _fits(dump: Dump, group: Sequence[int], converter: Converter) -> bool:
    controls = converter.controls
    return _widths(dump, group) in ((controls,), (1,) * controls, (REAL,) * controls, converter.bits)


def _distinct_nets(dump: Dump, indices: Sequence[int]) -> list[int]:
    """The first of the signals `indices` for each net."""
    return sorted({dump.signals[index].code: index for index in reversed(indices)}.values())


def _called(dump: Dump, wanted: str | int, keyword: str) -> list[int]:
    """The signal that the option `keyword` names, in each scope that has one of that name."""
    text = str(wanted).lower()
    whole = [index for index, name in enumerate(dump.names) if text in (name.lower(), without_range(name).lower())]
    same = [index for index, name in enumerate(dump.names) if bare_name(name) == text]
    return whole if len(whole) == 1 else same or [named(wanted, dump.names, keyword)]


def _given_controls(dump: Dump, wanted: Sequence[str | int], converter: Converter) -> list[list[int]]:
    names = dump.names
    scopes = [_distinct_nets(dump, _called(dump, name, "columns")) for name in wanted]
    if len(set(map(len, scopes))) > 1:
        scopes = [[named(name, names)] for name in wanted]
    groups = [given_columns([index + 1 for index in group], names, converter) for group in zip(*scopes, strict=True)]
    first = groups[0] if groups else given_columns([], names, converter)
    widths = _widths(dump, first)
    is_wider_bus = len(first) == 1 and widths[0] > converter.controls
    if not _fits(dump, first, converter) and not is_wider_bus and set(widths) != {REAL}:
        finding = f" gives {sum(widths)} bits, but the system has {converter.described}"
        raise CbgenError(COLUMNS, f"{finding}; check both")
    return groups


def _guess_controls(dump: Dump, choices: Choices) -> list[list[int]]:
    signals, names, controls, clock = dump.signals, dump.names, choices.converter.controls, choices.options.clock
    given = _called(dump, clock, "clock") if clock and clock != NONE else []
    clocks = {signals[at].code for at, name in enumerate(names) if at in given or (is_clock_name(name) and not given)}
    free = [at for at, signal in enumerate(signals) if signal.code not in clocks and not is_flag_name(signal.name)]
    labels = [without_range(names[index]) if signals[index].width > 1 else names[index] for index in free]
    # 1. A bus, or a set of numbered signals, of the converter's widths. Bits go before voltages of other names.
    groups = [[free[place] for place in group] for group in families(labels)] + [[index] for index in free]
    found = [group for group in groups if _fits(dump, group, choices.converter)]
    found = [group for group in found if REAL not in _widths(dump, group) or is_control_name(names[group[0]])] or found
    # 2. Otherwise, a bus that is padded to whole bytes.
    padded_widths = (-(-controls // 8) * 8, 8 * word_type(controls).itemsize)
    found = found or [[index] for index in free if signals[index].width in padded_widths]
    # 3. Of several, those with a name such as s or ctrl. What then remains must be one name in a few scopes.
    found = [group for group in found if is_control_name(names[group[0]])] or found
    found = list({tuple(signals[index].code for index in group): group for group in found}.values())
    if len({bare_name(without_range(names[group[0]])) for group in found}) == 1 and len(found) <= _MOST_COPIES:
        return found
    if found:
        offers = [Option("columns", [option_name(names, index) for index in group]) for group in found[:_MOST_OFFERS]]
        more = f", or another of the {len(found)} that fit" if len(found) > _MOST_OFFERS else ""
        raise CbgenError("several signals could be the controls; choose with ", joined(" or ", offers), more)
    raise CbgenError(
        f"no bus or numbered set of signals has the system's {choices.converter.described}; check the system, or ",
        Message("pick them with ", COLUMNS, f" from {offered(names)}"),
    )


def _given_clock(dump: Dump, wanted: str, bits: list[int], control: int) -> int | None:
    if wanted == NONE:
        return None
    names = dump.names
    if (clock := nearest(names, _called(dump, wanted, "clock"), control)[0]) not in bits:
        finding = f" names {listed(names, [clock])}, a bus or a control"
        raise CbgenError(_CLOCK, f"{finding}; choose from {offered(names, bits)}")
    return clock


def _guess_clock(dump: Dump, bits: list[int], control: int, converter: Converter) -> int | None:
    """The signal that is named like a clock, in the scope nearest to the controls. Without one, fs must be known."""
    names = dump.names
    clocks = without_complements(names, [index for index in bits if is_clock_name(names[index])])
    if len({bare_name(names[index]) for index in _distinct_nets(dump, clocks)}) == 1:
        return nearest(names, clocks, control)[0]
    if clocks:
        remedy = Message("name the controls' with ", _CLOCK, f", from {offered(names, clocks)}")
        raise CbgenError("the dump has several clocks; ", remedy)
    if converter.fs is None and bits:
        remedy = Message("give ", Option("fs"), ", or name it with ", _CLOCK, f", from {offered(names, bits)}")
        raise CbgenError("no signal is named like a clock; ", remedy)
    return None
