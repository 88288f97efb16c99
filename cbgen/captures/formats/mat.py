"""MATLAB's .mat files, up to version 7."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cbgen.base.arrays import Words
from cbgen.base.errors import CbgenError
from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.parsing.variables import Array, real_arrays, refusing_damage
from cbgen.captures.stages.array_words import words_from_arrays


def read(path: Path, controls: int, options: CaptureOptions) -> Words:
    return words_from_arrays(lambda: load_arrays(path), controls, options)


def load_arrays(path: Path) -> dict[str, Array]:
    """By name; a structure's field is named as in MATLAB, such as ``run.s``."""
    from scipy.io import loadmat

    with refusing_damage(".mat"), path.open("rb") as file:
        try:
            found = _flattened(loadmat(file, simplify_cells=True))
        except NotImplementedError:
            raise CbgenError("this is a MATLAB 7.3 file; save it again with save(..., '-v7')") from None
    return real_arrays(found)


def _flattened(variables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in variables.items():
        flat |= _flattened(value, f"{prefix}{name}.") if isinstance(value, Mapping) else {prefix + name: value}
    return flat
