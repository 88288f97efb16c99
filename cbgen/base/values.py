"""Checks of the numbers that describe a converter or a signal.

Each returns the value in a plain type, or raises an error that calls the value `name` and says what would do.
"""

import math
from numbers import Real
from reprlib import repr as shortened
from typing import Any

import numpy as np

from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError
from cbgen.base.messages import Part


def number(name: Part, value: Any) -> float:
    """A finite real number."""
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        remedy = "write a number, without quotes or a unit" if isinstance(value, str) else "use a real number"
        raise CbgenError(name, f" is {shortened(value)}; {remedy}")
    try:
        result = float(value)
    except OverflowError:
        result = math.inf
    if not math.isfinite(result):
        raise CbgenError(name, f" is {'NaN' if math.isnan(result) else 'infinite'}; use a finite number")
    return result


def positive(name: Part, value: Any) -> float:
    result = number(name, value)
    if result <= 0:
        raise CbgenError(name, f" is {result:g}; use a number above 0")
    return result


def not_negative(name: Part, value: Any) -> float:
    result = number(name, value)
    if result < 0:
        raise CbgenError(name, f" is {result:g}; use 0 or more")
    return result


def whole(name: Part, value: Any, low: int, high: int | None = None) -> int:
    """A whole number from `low` to `high`, or without `high` of any size from `low` up."""
    result = number(name, value)
    if not result.is_integer() or result < low or (high is not None and result > high):
        span = f"of at least {low}" if high is None else f"from {low} to {high}"
        raise CbgenError(name, f" is {result:g}; use a whole number {span}")
    return int(value)


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def per_stage(name: Part, value: Any, stages: int) -> Floats:
    """An array with a number for each stage, from either one number for all of them or a list."""
    values = value if is_list(value) else [value]
    if len(values) not in (1, stages):
        raise CbgenError(name, f" has {len(values)} values for {stages} stages; give one value, or one for each stage")
    return np.full(stages, [number(name, entry) for entry in values])


def matrix(name: str, value: Any, *, flat_is_row: bool = False) -> Floats:
    """A read-only matrix from a list of rows. A flat list is one column, or one row if `flat_is_row`."""
    rows = value.tolist() if isinstance(value, np.ndarray) else value
    rows = rows if is_list(rows) else [rows]
    if not any(is_list(row) for row in rows):
        rows = [rows] if flat_is_row else [[entry] for entry in rows]
    if not all(is_list(row) for row in rows):
        raise CbgenError(f"{name} mixes numbers and lists; write it as a list of rows, such as [[1, 0], [0, 1]]")
    if not rows or not len(rows[0]):
        raise CbgenError(f"{name} is empty; write it as a list of rows, such as [[1, 0], [0, 1]]")
    for index, row in enumerate(rows, 1):
        if len(row) != len(rows[0]):
            raise CbgenError(
                f"row {index} of {name} has {len(row)} entries but row 1 has {len(rows[0])}; make the rows equally long"
            )
    result = np.array(
        [[number(f"{name}, row {i}, column {j},", x) for j, x in enumerate(row, 1)] for i, row in enumerate(rows, 1)]
    )
    result += 0.0  # turns -0.0 into 0.0, so that equal systems print alike
    result.setflags(write=False)
    return result
