"""Printing in code pages that lack some of our characters."""

import codecs
import io
import re
import sys

_SPELLINGS = {"µ": "u", "Ω": "Ohm", "±": "+/-", "×": "x", "·": "*", "√": "sqrt ", "–": "-", "−": "-", "…": "..."}
_SPELLINGS |= {"α": "alpha", "β": "beta", "γ": "gamma", "Γ": "Gamma", "η": "eta", "κ": "kappa", "ρ": "rho", "‖": "||"}
_EXPONENT = re.compile("[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_LOWERED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")


def spell_out_missing_characters() -> None:
    """Make standard output and standard error write "us" where they cannot write "µs", and so on."""
    codecs.register_error("cbgen", _spelled)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="cbgen")


def _spelled(error: UnicodeError) -> tuple[str, int]:
    """A codec's error handler, which returns the ASCII spelling and the position at which to go on."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    if exponent := _EXPONENT.match(error.object, error.start):
        return "^" + exponent[0].translate(_LOWERED), exponent.end()
    character = error.object[error.start]
    return _SPELLINGS.get(character) or ascii(character)[1:-1], error.start + 1
