"""Writing an estimate as .npy, .mat, .wav or .csv."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError, warn
from cbgen.base.files import replacing
from cbgen.captures.writing.array_files import check_room, write_mat, write_npy, write_wav

# The bytes that one value takes at most. As text, the longest double has 24 characters.
_ESTIMATE_BYTES = {".npy": 8, ".mat": 8, ".wav": 4, ".csv": 24}
_RATE_TOLERANCE = 1e-4  # 100 ppm, as a plain crystal has


def check_estimate_path(path: Path) -> None:
    if path.suffix.lower() not in _ESTIMATE_BYTES:
        raise CbgenError(f"{path} names no format for an estimate; end it in .npy, .csv, .wav or .mat")


def write_estimate(path: Path, blocks: Iterable[Floats], inputs: int, rows: int, rate: float, start: float) -> None:
    """Write `blocks`, which hold at most `rows` rows of `inputs` values, at `rate` Hz from the time `start`."""
    check_estimate_path(path)
    suffix = path.suffix.lower()
    check_room(path, rows * inputs * _ESTIMATE_BYTES[suffix])
    with replacing(path) as scratch, scratch.open("wb") as file:
        if suffix == ".npy":
            write_npy(file, blocks, "<f8", () if inputs == 1 else (inputs,))
        elif suffix == ".mat":
            write_mat(file, blocks, "<f8", inputs, "u", {"fs": rate, "t0": start})
        elif suffix == ".wav":
            # The header holds whole Hz, and the bytes a second in 32 bits.
            whole_rate = min(max(round(rate), 1), ((1 << 32) - 1) // (4 * inputs))
            if abs(whole_rate / rate - 1) > _RATE_TOLERANCE:
                warn(f"a WAV file cannot hold the rate of {rate:.6g} Hz, so {path} says {whole_rate} Hz")
            write_wav(file, blocks, inputs, whole_rate)
        else:
            names = ["u"] if inputs == 1 else [f"u{index + 1}" for index in range(inputs)]
            file.write(f"time,{','.join(names)}\n".encode())
            layout, done = "%.15g" + ",%r" * inputs + "\n", 0
            for block in blocks:
                table = np.column_stack([start + np.arange(done, done + len(block)) / rate, block])
                file.write((layout * len(block) % tuple(table.ravel().tolist())).encode())
                done += len(block)
