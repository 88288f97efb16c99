"""Declaring an option once, as a field of the frozen dataclass that uses it.

    lookahead: int | None = option(None, int, "the samples after a tick that its estimate uses", limits=(1, 65536))

The flag and its help, the checks of its range and of what it excludes, its key in a manifest and its place in the
command that regenerates a core all follow from such a line.
"""

import math
import re
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any, TypeVar

from cbgen.base.errors import CbgenError
from cbgen.base.messages import Message, Option, Part, joined

_Function = TypeVar("_Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Excludes:
    """An option cannot be used with the option `keyword`, or with these `values` of it.

    In `refusal`, ``{this}`` and ``{other}`` stand for the two options, and ``{KEYWORD}`` for any other.
    """

    keyword: str
    refusal: str
    values: tuple[object, ...] = ()


@dataclass(frozen=True)
class Needs:
    """An option can only be used with one of the options `keywords`, for which ``{other}`` stands in `refusal`."""

    keywords: tuple[str, ...]
    refusal: str


@dataclass(frozen=True)
class Declaration:
    """All that is known of an option.

    `kind` is bool, int, float or str. `keyword` is its name in Python, and with dashes its flag; by default that is the
    name of the field. `metavar` stands for the value in `help`, which `--help` shows under the heading `group`.
    `limits` are the least and the largest number, `unit` is "MHz" or "fraction" where it may be typed in more than one
    way, and `choices` are the allowed names. `also_in` are the commands that offer it besides generate. The name of
    the field is its key in a manifest, and so never changes; `since_format` is the first format that has the key.
    """

    kind: type
    help: Part
    keyword: str = ""
    metavar: str | None = None
    group: str = "core"
    limits: tuple[float, float] | None = None
    unit: str | None = None
    choices: tuple[str, ...] = ()
    rules: tuple[Excludes | Needs, ...] = ()
    also_in: tuple[str, ...] = ()
    since_format: int = 1
    attribute: str = ""
    default: object = None


def option(default: Any, kind: type, help: Part, **details: Any) -> Any:
    """A field of a dataclass that is an option. `details` are those of `Declaration`."""
    return field(default=default, metadata={Declaration: Declaration(kind, help, default=default, **details)})


def declarations(*holders: Any) -> list[Declaration]:
    """The options among the fields of these dataclasses, or of their instances."""
    return [
        replace(declared, attribute=member.name, keyword=declared.keyword or member.name)
        for holder in holders
        for member in fields(holder)
        if (declared := member.metadata.get(Declaration))
    ]


def offered(command: str, *holders: type) -> list[Declaration]:
    """The options of these dataclasses that a command offers."""
    return [each for each in declarations(*holders) if command in ("generate", *each.also_in)]


def by_keyword(*holders: Any) -> dict[str, Any]:
    """The values of the options of these instances, as a Python call would give them."""
    return {each.keyword: getattr(holder, each.attribute) for holder in holders for each in declarations(holder)}


def by_attribute(holder: Any) -> dict[str, Any]:
    """The values of an instance's options, as a manifest stores them."""
    return {each.attribute: getattr(holder, each.attribute) for each in declarations(holder)}


def fields_from(holder: type, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `holder` for those of `keywords` that are its options. None leaves the default."""
    return {
        each.attribute: keywords[each.keyword]
        for each in declarations(holder)
        if keywords.get(each.keyword) is not None
    }


def check_options(holder: Any) -> None:
    """Give each option of a new instance its declared type, and refuse values out of range or that do not combine."""
    for declared in declarations(holder):
        value = getattr(holder, declared.attribute)
        if value is not None or declared.default is not None:
            object.__setattr__(holder, declared.attribute, _checked(declared, value))
    check_combination(holder)


def check_combination(*holders: Any) -> None:
    """Refuse options that break a rule. A rule about an option that none of the `holders` has is left for later."""
    values, every = by_keyword(*holders), declarations(*holders)
    used = {each.keyword for each in every if values[each.keyword] != each.default}
    for declared in (each for each in every if each.keyword in used):
        for rule in declared.rules:
            if isinstance(rule, Needs):
                broken = values.keys() >= set(rule.keywords) and used.isdisjoint(rule.keywords)
                other: Part = joined(" or ", map(Option, rule.keywords))
            else:
                broken = values.get(rule.keyword) in rule.values if rule.values else rule.keyword in used
                other = Option(rule.keyword, values.get(rule.keyword) if rule.values else None)
            if broken:
                raise CbgenError(_filled(rule.refusal, this=Option(declared.keyword), other=other))


def documenting(*holders: type) -> Callable[[_Function], _Function]:
    """Add the help of these dataclasses' options to the docstring of a function that takes them as keywords."""

    def decorate(function: _Function) -> _Function:
        entries = []
        for declared in declarations(*holders):
            name = f"{declared.keyword}={declared.metavar}" if declared.metavar else declared.keyword
            entries.append(textwrap.fill(f"{name}: {declared.help!s}", 116, subsequent_indent="    "))
        function.__doc__ = (function.__doc__ or "").rstrip() + "\n\n" + textwrap.indent("\n".join(entries), "    ")
        return function

    return decorate


def _filled(text: str, **slots: Part) -> Message:
    """`text` with each name in braces replaced by its slot, or else by the option of that keyword."""
    pieces = re.split(r"\{(\w+)\}", text)
    return Message(*(slots.get(piece, Option(piece)) if index % 2 else piece for index, piece in enumerate(pieces)))


def _checked(declared: Declaration, value: Any) -> Any:
    given = Option(declared.keyword, value)
    if declared.kind is bool:
        return bool(value)
    if declared.choices and value not in declared.choices:
        raise CbgenError(given, f" is unknown; use {', '.join(declared.choices[:-1])} or {declared.choices[-1]}")
    if declared.limits is None:  # its holder has checked it
        return declared.kind(value)
    low, high = declared.limits
    is_number = isinstance(value, Integral if declared.kind is int else Real) and not isinstance(value, bool)
    if not (is_number and math.isfinite(value) and low <= float(value) <= high):
        noun = "MHz" if declared.unit == "MHz" else "a whole number" if declared.kind is int else "a number"
        raise CbgenError(given, f" is out of range; use {noun} from {low} to {high}")
    return declared.kind(value)
