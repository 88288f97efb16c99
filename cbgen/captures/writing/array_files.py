"""Writing a table of unknown length, block by block, as .npy, .mat or .wav."""

import shutil
import struct
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from cbgen.base.errors import CbgenError

Blocks = Iterable[NDArray[Any]]
# The formats count bytes in 32 bits, MAT with a sign; 256 are left for the header.
MAT_BYTES = (1 << 31) - 256
WAV_BYTES = (1 << 32) - 256
# A MAT file's codes for an array's class and for its data.
_MAT_TYPES = {"<f8": (6, 9), "|i1": (8, 1)}


def write_npy(file: BinaryIO, blocks: Blocks, dtype: str, row_shape: tuple[int, ...]) -> None:
    """Write the rows of `blocks` as one array of the type `dtype`. Each row has the shape `row_shape`."""

    def write_header(rows: int) -> None:  # NumPy leaves room in it for the first dimension to grow
        np.lib.format.write_array_header_1_0(
            file, {"descr": dtype, "fortran_order": False, "shape": (rows, *row_shape)}
        )

    write_header(0)
    rows = _write_rows(file, blocks, dtype)
    file.seek(0)
    write_header(rows)


def write_wav(file: BinaryIO, blocks: Blocks, channels: int, rate: int) -> None:
    """Write `rate` rows a second of `channels` values, as 32-bit floating point so that they keep their units."""

    def write_header(rows: int) -> None:
        # Format 3 is IEEE floating point. The RIFF chunk holds 50 bytes of headers before the samples.
        size = 4 * channels * rows
        file.write(struct.pack("<4sI4s", b"RIFF", 50 + size, b"WAVE"))
        file.write(struct.pack("<4sIHHIIHHH", b"fmt ", 18, 3, channels, rate, 4 * channels * rate, 4 * channels, 32, 0))
        file.write(struct.pack("<4sII4sI", b"fact", 4, rows, b"data", size))

    write_header(0)
    rows = _write_rows(file, blocks, "<f4")
    file.seek(0)
    write_header(rows)


def write_mat(
    file: BinaryIO, blocks: Blocks, dtype: str, columns: int, name: str, scalars: Mapping[str, float]
) -> None:
    """Write a version 5 file with the rows of `blocks` as the matrix `name`, beside the variables `scalars`.

    SciPy writes the scalars. It would want the matrix in memory, so that is appended here, column by column.
    """
    from scipy.io import savemat

    savemat(file, dict(scalars))
    file.seek(0)
    file.write(b"MATLAB 5.0 MAT-file, written by cbgen".ljust(116))  # in place of the date
    file.seek(0, 2)
    array_class, data_type = _MAT_TYPES[dtype]
    row_bytes = columns * np.dtype(dtype).itemsize
    with tempfile.TemporaryFile(dir=Path(file.name).parent) as spool:
        rows = _write_rows(spool, blocks, dtype)
        size = rows * row_bytes
        # Each element is a type, a length and its data: flags (6), shape (5), name (1) and values, in a matrix (14).
        head = struct.pack("<8I", 6, 8, array_class, 0, 5, 8, rows, columns)
        head += struct.pack("<2I8s2I", 1, len(name), name.encode(), data_type, size)
        file.write(struct.pack("<2I", 14, len(head) + size + -size % 8) + head)
        for column in range(columns):
            spool.seek(0)
            while data := spool.read(row_bytes << 16):
                file.write(np.frombuffer(data, dtype)[column::columns].tobytes())
        file.write(bytes(-size % 8))


def check_room(path: Path, size: int) -> None:
    """Refuse, before the work starts, `size` bytes that the format or the disk cannot hold."""
    if size > {".mat": MAT_BYTES, ".wav": WAV_BYTES}.get(path.suffix.lower(), size):
        raise CbgenError(f"{size / 1e9:.3g} GB are more than a {path.suffix} file holds; write .npy, or fewer samples")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if size > (free := shutil.disk_usage(folder).free):
        raise CbgenError(f"{path} needs {size / 1e9:.3g} GB but {free / 1e9:.3g} GB are free; write fewer samples")


def _write_rows(file: Any, blocks: Blocks, dtype: str) -> int:
    rows = 0
    for block in blocks:
        file.write(block.astype(dtype, copy=False).tobytes())
        rows += len(block)
    return rows
