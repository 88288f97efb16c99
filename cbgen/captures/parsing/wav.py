"""The samples of a WAV file. SciPy decodes them, and this module warns of the bytes that SciPy passes over."""

import io
import struct
from pathlib import Path
from typing import BinaryIO

from cbgen.base.errors import CbgenError, warn
from cbgen.captures.parsing.blocks import Array
from cbgen.captures.parsing.variables import refusing_damage

_MOST_CHUNKS = 1000
_SIZE_UNKNOWN = 0xFFFFFFFF  # the size that a program states when it writes into a pipe
_REMEDY = "export it with PCM or floating-point samples"


def read_wav(path: Path) -> tuple[Array, float]:
    """The samples, with a column for each channel and a full scale of 1, and their rate in Hz."""
    samples, rate, bits = read_wav_as_stored(path)
    if samples.dtype.kind != "f":
        samples = samples / 2.0 ** (bits - 1) - (samples.dtype.kind == "u")
    return samples, rate


def read_wav_as_stored(path: Path) -> tuple[Array, float, int]:
    """The stored numbers, with a column for each channel; their rate in Hz; and the bits that each is stored in."""
    from scipy.io import wavfile

    with refusing_damage(".wav", _REMEDY), path.open("rb") as file:
        length = path.stat().st_size
        missing, unread, frame_bytes = _walk_chunks(file, length)
        file.seek(0)
        # SciPy would take the unread bytes for chunks.
        rate, samples = wavfile.read(io.BytesIO(file.read(length - unread)) if unread else file)
    if missing:
        warn(f"{path} ends {missing} bytes before its samples do; the {len(samples)} that it has are used")
    if unread:
        warn(f"{path} has {unread} bytes that its header does not count; only {len(samples)} samples are used")
    samples = samples if samples.ndim == 2 else samples[:, None]
    bits = 8 * frame_bytes // samples.shape[1]
    if samples.dtype.kind == "i" and 0 < bits < 8 * samples.itemsize:  # SciPy puts 24 bits at the top of 32
        return samples >> 8 * samples.itemsize - bits, float(rate), bits
    return samples, float(rate), 8 * samples.itemsize


def _walk_chunks(file: BinaryIO, length: int) -> tuple[int, int, int]:
    """How many bytes of samples the file lacks, how many follow its last chunk, and how many make a frame."""
    head = file.read(36)
    chunk = struct.Struct(">4sI" if head.startswith(b"RIFX") else "<4sI")
    kind, size = chunk.unpack_from(head)
    if kind not in (b"RIFF", b"RIFX", b"RF64"):
        raise CbgenError(f"not a WAV file; {_REMEDY}")
    size, long_data_size = struct.unpack_from("<QQ", head, 20) if kind == b"RF64" else (size, None)
    end, position, data_ends, frame_bytes = min(chunk.size + size, length), 12, [], 0
    for _ in range(_MOST_CHUNKS + 1):
        if position + chunk.size > end:
            break
        file.seek(position)
        name, size = chunk.unpack(file.read(chunk.size))
        position += chunk.size
        if name == b"fmt ":
            frame_bytes = int.from_bytes(file.read(14)[12:], "big" if kind == b"RIFX" else "little")
        if name == b"data":
            size = long_data_size or (length - position if size == _SIZE_UNKNOWN else size)
            data_ends.append(position + size)
        elif data_ends and not (name.isascii() and name.decode().isprintable() and position + size <= length):
            position -= chunk.size  # this is no chunk, but more samples than the header counts
            break
        position += size + size % 2
    else:
        raise CbgenError(f"it has more than {_MOST_CHUNKS} chunks; export it again")
    if len(data_ends) != 1:
        raise CbgenError(f"it has {len(data_ends)} chunks of samples, not one; export it again")
    return max(data_ends[0] - length, 0), max(length - position, 0), frame_bytes
