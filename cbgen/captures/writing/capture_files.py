"""Writing a capture, in a format that `read_capture` finds again."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from cbgen.base.arrays import Words, word_type
from cbgen.base.errors import CbgenError
from cbgen.base.files import replacing
from cbgen.captures.writing.array_files import check_room, write_mat, write_npy

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": " "}
_HEX_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)


def write_capture(path: Path, blocks: Iterable[Words], controls: int, samples: int, fs: float) -> None:
    """Columns of 0/1 (.csv, .tsv, .txt), hexadecimal words (.hex, .mem), ±1 (.npy, .mat), or else packed."""
    suffix = path.suffix.lower()
    if suffix in (".vcd", ".npz", ".wav", ".json", ".toml"):
        raise CbgenError(f"a capture cannot be written as {suffix}; use .bin, .csv, .txt, .hex, .npy or .mat")
    sample_bytes = {".npy": controls, ".mat": controls} | dict.fromkeys(_SEPARATORS, 2 * controls)
    check_room(path, samples * sample_bytes.get(suffix, word_type(controls).itemsize))
    bits = (((words[:, None] >> np.arange(controls, dtype=np.uint8)) & 1).astype(np.int8) for words in blocks)
    with replacing(path) as scratch, scratch.open("wb") as file:
        if suffix == ".npy":
            write_npy(file, (2 * block - 1 for block in bits), "|i1", (controls,))
        elif suffix == ".mat":
            write_mat(file, (2 * block - 1 for block in bits), "|i1", controls, "s", {"fs": fs})
        elif suffix in _SEPARATORS:
            file.write((_SEPARATORS[suffix].join(f"s{j + 1}" for j in range(controls)) + "\n").encode())
            for block in bits:
                text = np.full((len(block), 2 * controls), ord(_SEPARATORS[suffix]), np.uint8)
                text[:, ::2], text[:, -1] = block + ord("0"), ord("\n")
                file.write(text.tobytes())
        elif suffix in (".hex", ".mem"):
            shifts = np.arange(0, controls, 4, dtype=np.uint8)[::-1]
            for words in blocks:
                digits = _HEX_DIGITS[(words[:, None] >> shifts) & 15]
                file.write(np.pad(digits, ((0, 0), (0, 1)), constant_values=ord("\n")).tobytes())
        else:
            file.writelines(words.tobytes() for words in blocks)
