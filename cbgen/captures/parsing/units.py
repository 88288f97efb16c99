"""Units of time in the names of columns, and rates that the head of a file states."""

import re
from collections.abc import Iterable
from typing import NamedTuple

# A code page's µ arrives as the replacement character.
PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "\ufffd": 1e-6, "m": 1e-3, "": 1.0}
_SPELLED = {"femto": "f", "pico": "p", "nano": "n", "micro": "u", "milli": "m"}
_MULTIPLES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_SECONDS = re.compile(rf"(?<![^\W_])({'|'.join([*_SPELLED, *PREFIXES])})s(?:ec(?:ond)?s?)?[\])\s]*$")
_HERTZ = re.compile(r"([kmg]?)(?:hz|sa?/s|sps|samples/s)|([kmg])")
_STATEMENT = re.compile(
    r"(?<![a-z])(?:(?P<rate>sampl(?:e|ing)[ _]?(?:rate|freq[a-z]*)|fs)|sampl(?:e|ing)[ _]?(?:interval|period)|ts"
    r"|[tx][ _]?inc(?:r(?:ement)?)?|horizontal interval|delta[ _]?t)"
    r"""\s*(?:[\[(](?P<before>[^\])]*)[\])])?["\s]*[:=,;\s][,;]?["\s]*(?:(?:ch\d+|analog):\s*)?\+?"""
    r"(?P<number>\d{1,3}(?:,\d{3}){2,}|\d+(?:[.,]\d+)?(?:e[-+]?\d{1,3})?)\s*(?P<after>[a-zµμ\ufffd/]*)"
)


class StatedRate(NamedTuple):
    """The rows a second that a file states, and the `place` where it does."""

    hertz: float
    place: str


def seconds_in(name: str) -> float | None:
    """The length in seconds of the unit that ends a name, as in ``Time [ms]``, ``t_us`` or ``nanoseconds``."""
    found = _SECONDS.search(name.lower())
    return PREFIXES[_SPELLED.get(found[1], found[1])] if found else None


def stated_rate(lines: Iterable[tuple[int, str]]) -> StatedRate | None:
    """The rate that one of the numbered `lines` states, as in ``; Samplerate: 4 MHz`` or ``Sample Interval,2.5e-7``."""
    for number, line in lines:
        if not (found := _STATEMENT.search(line[:1000].lower())):
            continue
        digits, unit = found["number"], found["before"] or found["after"]
        value = float(digits.replace(",", "" if digits.count(",") > 1 else "."))
        if found["rate"]:
            multiple = _HERTZ.fullmatch(unit or "hz")
            hertz = value * _MULTIPLES[multiple[1] or multiple[2] or ""] if multiple else 0
        else:
            period = value * (seconds_in(unit or "s") or 0)
            hertz = 1 / period if period else 0
        if rate := as_stated(hertz, f"line {number}"):
            return rate
    return None


def as_stated(hertz: float, place: str) -> StatedRate | None:
    """The rate, if it says anything. A rate of 1 is only the mark of normalised time."""
    return StatedRate(hertz, place) if 0 < hertz < 1e18 and hertz != 1 else None
