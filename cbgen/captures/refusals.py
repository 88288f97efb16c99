"""Errors that readers of several formats give."""

from cbgen.base.errors import CbgenError


def no_samples() -> CbgenError:
    return CbgenError("the file holds no samples; check that it is the right one")
