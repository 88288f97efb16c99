"""NumPy's .npy and .npz files."""

from pathlib import Path

import numpy as np

from cbgen.base.record import Record
from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.converter import Converter
from cbgen.captures.parsing.variables import Array, real_arrays, refusing_damage
from cbgen.captures.stages.array_words import words_from_arrays


def read(path: Path, converter: Converter, options: CaptureOptions) -> Record:
    return words_from_arrays(lambda: load_arrays(path), converter, options)


def load_arrays(path: Path) -> dict[str, Array]:
    """By name; the one array of a plain .npy has the name "". Nothing is unpickled."""
    with refusing_damage(".npy"):
        if isinstance(loaded := np.load(path, mmap_mode="r"), np.ndarray):
            found = {name: loaded[name] for name in loaded.dtype.names} if loaded.dtype.names else {"": loaded}
        else:
            with loaded:
                found = dict(loaded)
    return real_arrays(found)
