"""How cbgen tells its user that something is wrong."""

import warnings

from cbgen.base.messages import Message, Part


class _WithMessage(Exception):
    """An exception that is made from the parts of a `Message`, and keeps it as `message`."""

    def __init__(self, *parts: Part) -> None:
        self.message = Message(*parts)
        super().__init__(str(self.message))


class CbgenError(_WithMessage, ValueError):
    """Bad input or a missing tool. The message names the cause and the remedy."""


class CbgenWarning(_WithMessage, UserWarning):
    """The result was produced, but the user should know something about it."""


def warn(*parts: Part) -> None:
    """Issue a `CbgenWarning` whose message consists of `parts`."""
    warnings.warn(CbgenWarning(*parts), stacklevel=3)
