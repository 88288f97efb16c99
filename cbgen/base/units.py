"""Numbers as people read them."""

import math
import re
from numbers import Integral
from typing import Any

_PREFIXES = dict(zip(range(-5, 5), ["f", "p", "n", "µ", "m", "", "k", "M", "G", "T"], strict=True))
_PREFIXED = ("Hz", "s", "Ω", "V/√Hz")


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
