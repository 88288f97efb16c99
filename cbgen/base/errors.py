"""How cbgen tells its user that something is wrong."""

import warnings


class CbgenError(ValueError):
    """Bad input or a missing tool. The message names the cause and the remedy."""


class CbgenWarning(UserWarning):
    """The result was produced, but the user should know something about it."""


def warn(message: str) -> None:
    warnings.warn(message, CbgenWarning, stacklevel=3)
