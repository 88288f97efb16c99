"""Numbers as people read and write them."""

import math
import re
from contextlib import suppress
from numbers import Integral
from reprlib import repr as shortened
from typing import Any

from cbgen.base.errors import CbgenError

_PREFIXES = dict(zip(range(-5, 5), ["f", "p", "n", "µ", "m", "", "k", "M", "G", "T"], strict=True))
_PREFIXED = ("Hz", "s", "Ω", "V/√Hz")
_FREQUENCY = re.compile(
    r"(?P<digits>[-+]?(?:\d++\.?\d*+|\.\d++))(?:e(?P<exponent>[-+]?\d{1,3}))?\s*+"
    r"(?P<prefix>meg|[kmg]|)(?P<unit>hz|s/s|sps|)",
    re.IGNORECASE,
)
_POWERS = {"": 0, "k": 3, "m": 6, "meg": 6, "g": 9}


def parse_frequency(text: str, power: int = 0) -> float:
    """A frequency such as 32M or 1.5 kHz, in units of 10^`power` Hz. A plain number is in those units already."""
    with suppress(ValueError):
        return float(text)
    if not (found := _FREQUENCY.fullmatch(text.strip())):
        unit = f"{_PREFIXES[power // 3]}Hz"
        raise CbgenError(f"{shortened(text)} is no number of {unit}; write it as 100, 2.5k, 32M or 1.5MHz")
    shift = _POWERS[found["prefix"].lower()]
    if found["prefix"] == "m":
        # SPICE reads 32m as milli, and most who type 32mhz mean mega.
        if found["unit"] != "Hz":
            raise CbgenError(f"the m of {shortened(text)} may be mega or milli; write M or MHz, or mHz")
        shift = -3
    # Scaled as a decimal, so that 1.1M is exactly the float that 1.1e6 is.
    return float(f"{found['digits']}e{int(found['exponent'] or 0) + shift - power}")


def quantity(value: Any, unit: str = "") -> str:
    """A value with its unit. Decibels and bits get one decimal, or more where they are small; the rest four digits."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value is None or not math.isfinite(value):
        return "–"
    if isinstance(value, Integral):
        text = f"{value:,}"
    elif unit.startswith("dB") or unit == "bits":
        text = f"{round(value, 4) + 0.0:.2g}" if abs(value) < 1 else f"{value:.1f}"
    elif unit in _PREFIXED and value:
        rounded = float(f"{value:.4g}")
        thousands = min(max(math.floor(math.log10(abs(rounded)) / 3), min(_PREFIXES)), max(_PREFIXES))
        text, unit = f"{rounded / 1000.0**thousands:.4g}", _PREFIXES[thousands] + unit
    else:
        text = f"{value:.4g}"
    return f"{text} {unit}".strip()


def raised(text: str) -> str:
    """`text` with exponents such as ^-20 in superscript."""
    return re.sub(r"\^(-?\d+)", lambda match: match[1].translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")), text)
