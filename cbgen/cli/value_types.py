"""Parsers for the values of flags that several commands take, for argparse's `type`."""

from argparse import ArgumentTypeError

from cbgen.base.errors import CbgenError
from cbgen.base.units import parse_frequency


def numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a number, or numbers with commas between them") from None


def hertz(text: str) -> float:
    return _frequency(text, 0)


def hertz_list(text: str) -> list[float]:
    return [hertz(word) for word in text.split(",")]


def megahertz(text: str) -> float:
    return _frequency(text, 6)


def _frequency(text: str, power: int) -> float:
    """A frequency such as 2.5k, in units of 10^`power` Hz."""
    try:
        return parse_frequency(text, power)
    except CbgenError as error:
        raise ArgumentTypeError(str(error)) from None
