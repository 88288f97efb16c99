"""A matrix times the controls, as one look-up for each byte of a packed word."""

import numpy as np

from cbgen.base.arrays import Floats, unpack
from cbgen.base.reproducible import product


def byte_tables(weights: Floats) -> Floats:
    """Tables of shape (bytes, 256, rows) whose entries, picked by a word's bytes, add up to ``weights @ s``."""
    parts = [weights[:, first : first + 8] for first in range(0, weights.shape[1], 8)]
    values = np.arange(256, dtype=np.uint8)
    return np.array([product(unpack(values, part.shape[1]), part.T) for part in parts])
