"""The declared range of each bus in an FST dump, which the library that reads the dump does not pass on.

The layout is that of GTKWave's fstapi. A file is a row of blocks, each with a byte for its kind and its length, and one
of them lists the scopes and the variables.
"""

import gzip
import io
import re
import struct
import zlib
from pathlib import Path
from typing import BinaryIO

_BLOCK = struct.Struct(">BQ")
_GZIP_LIST, _LZ4_LIST, _TWICE_LZ4_LIST = 4, 6, 7
_NUMBER = rb"[\x80-\xff]*[\x00-\x7f]"  # seven bits a byte, and the last byte has its top bit clear
_ENTRY = re.compile(
    rb"\xfe.(?P<scope>[^\0]*)\0[^\0]*\0|(?P<up>\xff)|\xfc..[^\0]*\0%b|\xfd|..(?P<variable>[^\0]*)\0%b%b"
    % (3 * (_NUMBER,)),
    re.DOTALL,
)
_RANGE = re.compile(r"(.*?)\s*(\[-?\d+:-?\d+\])")


def declared_ranges(path: Path) -> dict[str, str]:
    """The range, such as ``[0:4]``, for the full name of each bus. It is empty if the list cannot be read."""
    try:
        with path.open("rb") as file:
            entries = _list_of_variables(file)
    except (OSError, EOFError, IndexError, ValueError, struct.error, zlib.error):
        return {}
    ranges, scopes = {}, []
    for entry in _ENTRY.finditer(entries):
        if entry["scope"] is not None:
            scopes.append(entry["scope"].decode(errors="replace"))
        elif entry["up"]:
            del scopes[-1:]
        elif entry["variable"] and (bus := _RANGE.fullmatch(entry["variable"].decode(errors="replace"))):
            ranges[".".join([*scopes, bus[1].replace(" ", "")])] = bus[2]
    return ranges


def _list_of_variables(file: BinaryIO) -> bytes:
    while True:
        kind, length = _BLOCK.unpack(file.read(_BLOCK.size))
        if length < 8:
            raise ValueError("a block is shorter than its own length field")
        if kind not in (_GZIP_LIST, _LZ4_LIST, _TWICE_LZ4_LIST):
            file.seek(length - 8, io.SEEK_CUR)
            continue
        data = file.read(length - 8)[8:]  # the first field is the length after decompression
        if kind == _GZIP_LIST:
            return gzip.decompress(data)
        if kind == _TWICE_LZ4_LIST:
            data = _lz4_block(re.sub(_NUMBER, b"", data, count=1))
        return _lz4_block(data)


def _lz4_block(data: bytes) -> bytes:
    """Decompress an LZ4 block, which alternates between literal bytes and copies of earlier output."""
    source, output = io.BytesIO(data), bytearray()

    def length(nibble: int) -> int:
        more = nibble == 15
        while more:
            nibble += (byte := source.read(1)[0])
            more = byte == 255
        return nibble

    while token := source.read(1):
        output += source.read(length(token[0] >> 4))
        if distance := int.from_bytes(source.read(2), "little"):
            count = length(token[0] & 15) + 4
            output += (output[-distance:][:count] * (count // distance + 1))[:count]
    return bytes(output)
