"""NumPy's .npy and .npz files."""

from pathlib import Path

import numpy as np

from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.contents import Arrays
from cbgen.captures.parsing.blocks import Array
from cbgen.captures.parsing.variables import real_arrays, refusing_damage


def read(path: Path, options: CaptureOptions) -> Arrays:
    return Arrays(lambda: load_arrays(path))


def load_arrays(path: Path) -> dict[str, Array]:
    """The file's real arrays by name. The one array of a plain .npy has the name "". Nothing is unpickled."""
    with refusing_damage(".npy"):
        if isinstance(loaded := np.load(path, mmap_mode="r"), np.ndarray):
            found = {name: loaded[name] for name in loaded.dtype.names} if loaded.dtype.names else {"": loaded}
        else:
            with loaded:
                found = dict(loaded)
    return real_arrays(found)
