"""MATLAB's .mat files. Those of version 7.3 are HDF5, and need the library h5py."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cbgen.base.errors import CbgenError
from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.contents import Arrays
from cbgen.captures.parsing.blocks import Array
from cbgen.captures.parsing.variables import real_arrays, refusing_damage

_NUMERIC_CLASSES = ("double", "single", "int", "uint", "logical")


def read(path: Path, options: CaptureOptions) -> Arrays:
    return Arrays(lambda: load_arrays(path))


def load_arrays(path: Path) -> dict[str, Array]:
    """The file's real arrays and scalars by name. A structure's field is named as in MATLAB, such as ``run.s``."""
    from scipy.io import loadmat

    with refusing_damage(".mat"), path.open("rb") as file:
        try:
            found = _flattened(loadmat(file, simplify_cells=True))
        except NotImplementedError:
            found = _hdf5_variables(path)
    return real_arrays(found)


def _flattened(variables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in variables.items():
        flat |= _flattened(value, f"{prefix}{name}.") if isinstance(value, Mapping) else {prefix + name: value}
    return flat


def _hdf5_variables(path: Path) -> dict[str, Array]:
    try:
        import h5py
    except ImportError:
        raise CbgenError(
            "reading MATLAB 7.3 needs h5py; run 'pip install h5py', or save it again with save(..., '-v7')"
        ) from None
    found = {}

    def take(name: str, item: Any) -> None:
        kind = item.attrs.get("MATLAB_class", "")
        numeric = (kind.decode() if isinstance(kind, bytes) else str(kind)).startswith(_NUMERIC_CLASSES)
        # Names that start with # hold the parts of cells and objects, and an empty array holds its shape as data.
        if isinstance(item, h5py.Dataset) and numeric and name[0] != "#" and not item.attrs.get("MATLAB_empty"):
            found[name.replace("/", ".")] = np.squeeze(item[()].T)

    with h5py.File(path, "r") as file:
        file.visititems(take)
    return found
