"""The array types used throughout, and the packing of controls into sample words."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Complexes = NDArray[np.inexact[Any]]
Ints = NDArray[np.int64]
# Each element is one packed sample: bit j is control j + 1, and 1 means s = +1.
Words = NDArray[np.unsignedinteger[Any]]
MAX_CONTROLS = 32  # the bits of the widest word


def word_type(controls: int) -> np.dtype[Any]:
    """The smallest type of word that holds this many controls."""
    return np.dtype("u1" if controls <= 8 else "<u2" if controls <= 16 else "<u4")


def pack(signs: NDArray[Any]) -> Words:
    """Pack rows of controls (0/1 or ±1), s1 first, into words."""
    controls = signs.shape[1]
    return ((signs > 0) @ (1 << np.arange(controls, dtype=np.int64))).astype(word_type(controls))


def unpack(words: Words, controls: int) -> Floats:
    """The ±1 values of packed words, with shape (samples, controls)."""
    return 2.0 * ((words[:, None].astype(np.int64) >> np.arange(controls)) & 1) - 1.0


def beats(words: Words, samples: int, width: int) -> list[int]:
    """Join each run of `samples` words into one integer, `width` bits apart and the earliest lowest.

    Words at the end that do not fill a beat are left out.
    """
    rows = words[: len(words) - len(words) % samples].reshape(-1, samples).tolist()
    return [sum(word << place * width for place, word in enumerate(row)) for row in rows]
