"""The samples of a WAV file. SciPy decodes them, but passes over what does not fit the header."""

import io
import struct
from pathlib import Path
from typing import BinaryIO

from cbgen.base.errors import CbgenError, warn
from cbgen.captures.parsing.variables import Array, refusing_damage

_MOST_CHUNKS = 1000
_SIZE_UNKNOWN = 0xFFFFFFFF  # as a program writes it into a pipe
_REMEDY = "export it with PCM or floating-point samples"


def read_wav(path: Path) -> tuple[Array, float]:
    """A column for each channel, with a full scale of 1, and the rate in Hz."""
    from scipy.io import wavfile

    with refusing_damage(".wav", _REMEDY), path.open("rb") as file:
        length = path.stat().st_size
        missing, unread = _misfit(file, length)
        file.seek(0)
        # SciPy would take the unread bytes for chunks.
        rate, samples = wavfile.read(io.BytesIO(file.read(length - unread)) if unread else file)
    if missing:
        warn(f"{path} ends {missing} bytes before its samples do; the {len(samples)} that it has are used")
    if unread:
        warn(f"{path} has {unread} bytes that its header does not count; only {len(samples)} samples are used")
    if samples.dtype.kind != "f":
        full_scale = 2.0 ** (8 * samples.itemsize - 1)
        samples = samples / full_scale - (samples.dtype.kind == "u")
    return samples if samples.ndim == 2 else samples[:, None], float(rate)


def _misfit(file: BinaryIO, length: int) -> tuple[int, int]:
    """The bytes of samples that the file lacks, and the bytes that follow its last chunk."""
    head = file.read(36)
    chunk = struct.Struct(">4sI" if head.startswith(b"RIFX") else "<4sI")
    kind, size = chunk.unpack_from(head)
    if kind not in (b"RIFF", b"RIFX", b"RF64"):
        raise CbgenError(f"not a WAV file; {_REMEDY}")
    size, long_data_size = struct.unpack_from("<QQ", head, 20) if kind == b"RF64" else (size, None)
    end, position, data_ends = min(chunk.size + size, length), 12, []
    for _ in range(_MOST_CHUNKS + 1):
        if position + chunk.size > end:
            break
        file.seek(position)
        name, size = chunk.unpack(file.read(chunk.size))
        position += chunk.size
        if name == b"data":
            size = long_data_size or (length - position if size == _SIZE_UNKNOWN else size)
            data_ends.append(position + size)
        elif data_ends and not (name.isascii() and name.decode().isprintable() and position + size <= length):
            position -= chunk.size  # no chunk: more samples than the header says
            break
        position += size + size % 2
    else:
        raise CbgenError(f"it has more than {_MOST_CHUNKS} chunks; export it again")
    if len(data_ends) != 1:
        raise CbgenError(f"it has {len(data_ends)} chunks of samples, not one; export it again")
    return max(data_ends[0] - length, 0), max(length - position, 0)
