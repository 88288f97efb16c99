"""Named arrays that a library loads from a user's file."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from cbgen.base.errors import CbgenError
from cbgen.captures.parsing.blocks import Array


@contextmanager
def refusing_damage(suffix: str, remedy: str = "save it again as a numeric array") -> Iterator[None]:
    """Give one clear error for the many kinds that a library raises on a damaged file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (CbgenError, MemoryError):
        raise
    except Exception:
        raise CbgenError(f"not a whole {suffix} file of plain numbers; {remedy}") from None


def real_arrays(found: Mapping[str, Any]) -> dict[str, Array]:
    """The entries of `found` that are arrays of real numbers. A scalar becomes an array without a dimension."""
    arrays = {name: np.asanyarray(x) for name, x in found.items() if isinstance(x, np.ndarray | int | float)}
    arrays = {name: array for name, array in arrays.items() if array.dtype.kind in "biuf"}
    if not any(array.ndim for array in arrays.values()):
        raise CbgenError("the file holds no array of real numbers; save the samples as one")
    return arrays
