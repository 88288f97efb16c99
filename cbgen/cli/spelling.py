"""Messages as a shell user reads them."""

from cbgen.base.errors import CbgenError, CbgenWarning
from cbgen.base.messages import Message, Option, Part

# The keywords of the Python API whose flags have other names.
_FLAG_NAMES = {"tone_hz": "tone", "clock_mhz": "clock"}


def for_shell(told: Part | BaseException) -> str:
    """The text of a message, an error or a warning, with each of its options spelled as a flag."""
    if isinstance(told, CbgenError | CbgenWarning):
        told = told.message
    if isinstance(told, BaseException):
        return str(told)
    # This keyword's flag has the opposite sense.
    parts = (Option("synth_only", True) if part == Option("route", False) else part for part in Message(told).parts)
    return Message(*parts).renamed(_FLAG_NAMES).with_flags()
