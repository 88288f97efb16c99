"""Reading one cell of a text capture: a number, a control or a word."""

import re
from collections.abc import Collection

from cbgen.captures.capture_options import RADIXES
from cbgen.captures.parsing.units import PREFIXES

_TRUTH = {"true": 1.0, "false": 0.0}
_DECIMAL = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.ASCII | re.IGNORECASE)
_PREFIX = re.compile(r"0(?=[xbo].)(.)|\d*'s?([hbod])")
_PREFIX_RADIX = {"x": "hex", "h": "hex", "b": "bin", "o": "oct", "d": "dec"}
_CALENDAR = re.compile(r".*(\d[-/:]\d|\d\.\d+\.\d).*")
_QUANTITY = re.compile(rf"([-+]?(?:\d+[.,]?\d*|[.,]\d+)) ?([{''.join(PREFIXES)}]?)[sV]?", re.ASCII)
_UNKNOWN = re.compile(r"(\d*'[hbod])?[\da-f_]*[xzu?][\da-fxzu?_]*h?|[-+]?nan", re.ASCII | re.IGNORECASE)
_DIGITS = re.compile(r"-?[0-9a-f]+")


def as_number(cell: str) -> float | None:
    """The value of a decimal number, with a point or a comma, or of true or false. It is None for any other text."""
    if _DECIMAL.fullmatch(cell):
        return float(cell.replace(",", "."))
    return _TRUTH.get(cell.lower())


def as_quantity(cell: str) -> float | None:
    """The value of a number that may have an SI prefix and a unit, as in 1.5u or 900mV."""
    if (value := as_number(cell)) is not None or not (found := _QUANTITY.fullmatch(cell)):
        return value
    return float(found[1].replace(",", ".")) * PREFIXES[found[2]]


def is_unknown(cell: str) -> bool:
    """Whether the cell is what a simulator or an analyser writes where it has no value, such as X, 3'b1zz or NaN."""
    return bool(_UNKNOWN.fullmatch(cell)) and as_word(cell, "hex") is None and as_quantity(cell) is None


def is_date(cell: str) -> bool:
    """Whether the cell is a date and time in ISO 8601, with fractions of a second."""
    return bool(re.fullmatch(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d\.\d+(Z|[-+]\d\d:\d\d)?", cell, re.ASCII))


def is_calendar(cell: str) -> bool:
    """Whether the cell has a date or a time of day in any form."""
    return bool(_CALENDAR.fullmatch(cell))


def as_level(cell: str) -> int | None:
    """The value of the cell if that is -1, 0 or 1."""
    value = as_number(cell)
    return int(value) if value is not None and value in (-1, 0, 1) else None


def holds_levels(cells: Collection[str]) -> bool:
    """Whether the cells are the -1, 0 or 1 of one control. A few may be bad: those get an error of their own."""
    # A tenth of them may be bad, and one more unless there are only a few.
    cells = [cell for cell in cells if as_level(cell) is not None or not is_unknown(cell)]
    return bool(cells) and sum(as_level(cell) is None for cell in cells) <= len(cells) // 10 + (len(cells) > 3)


def as_word(cell: str, radix: str, bits: int = 63) -> int | None:
    """The value of a whole number of at most `bits` bits, in `radix` or in the one that its prefix or suffix states."""
    text = cell.lower().replace("_", "")
    if text.endswith("h"):  # as Signal Tap writes it
        text, radix = text[:-1], "hex"
    prefix = _PREFIX.match(text)
    # 0b1 is a hexadecimal number too.
    if prefix and not (radix == "hex" and prefix[1] == "b"):
        text, radix = text[prefix.end() :], _PREFIX_RADIX[prefix[1] or prefix[2]]
    if radix == "dec" and not _DIGITS.fullmatch(text):
        value = as_number(text)
        word = int(value) if value is not None and value.is_integer() else None
    else:
        try:
            word = int(text, RADIXES[radix]) if _DIGITS.fullmatch(text) else None
        except ValueError:
            word = None
    return word if word is not None and abs(word) < 1 << bits else None
