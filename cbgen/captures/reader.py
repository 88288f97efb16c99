"""Reading captures."""

import re
from pathlib import Path

import numpy as np

from cbgen.arrays import Words, word_type


def read_capture(path: str | Path, controls: int) -> Words:
    data = re.sub(rb"\A(#[^\n]*\n)+", b"", Path(path).read_bytes())
    return np.frombuffer(data, word_type(controls)) & ((1 << controls) - 1)
