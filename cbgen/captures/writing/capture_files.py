"""Writing a capture, in a format that `read_capture` finds again."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from cbgen.base.arrays import Words, word_type
from cbgen.base.errors import CbgenError
from cbgen.base.files import replacing
from cbgen.base.quantisers import Quantisers
from cbgen.captures.writing.array_files import check_room, write_mat, write_npy

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": " "}
_HEX_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)


def write_capture(path: Path, blocks: Iterable[Words], quantisers: Quantisers, samples: int, fs: float) -> None:
    """Write the `samples` words of `blocks`, which come at `fs` Hz, in the form that the suffix of `path` names.

    That is columns of 0/1 (.csv, .tsv, .txt), hexadecimal words (.hex, .mem), ±1 (.npy, .mat), or else packed words.
    Where one of the `quantisers` has more than two levels, the columns are the quantisers' levels.
    """
    suffix, controls, count = path.suffix.lower(), quantisers.controls, len(quantisers)
    kind = np.dtype("|i1" if quantisers.tops.max() < 128 else "<f8")
    if suffix in (".vcd", ".npz", ".wav", ".json", ".toml"):
        raise CbgenError(f"a capture cannot be written as {suffix}; use .bin, .csv, .txt, .hex, .npy or .mat")
    sample_bytes = dict.fromkeys((".npy", ".mat"), count * kind.itemsize) | dict.fromkeys(_SEPARATORS, 2 * count)
    check_room(path, samples * sample_bytes.get(suffix, word_type(controls).itemsize))
    levels = (quantisers.levels(words).astype(kind) for words in blocks)
    with replacing(path) as scratch, scratch.open("wb") as file:
        if suffix == ".npy":
            write_npy(file, levels, kind.str, (count,))
        elif suffix == ".mat":
            write_mat(file, levels, kind.str, count, quantisers.names[0][0], {"fs": fs})
        elif suffix in _SEPARATORS:
            file.write((_SEPARATORS[suffix].join(quantisers.names) + "\n").encode())
            for block in levels:
                if not quantisers.is_binary:
                    np.savetxt(file, block, "%d", _SEPARATORS[suffix])
                    continue
                text = np.full((len(block), 2 * controls), ord(_SEPARATORS[suffix]), np.uint8)
                text[:, ::2], text[:, -1] = (block > 0) + ord("0"), ord("\n")
                file.write(text.tobytes())
        elif suffix in (".hex", ".mem"):
            shifts = np.arange(0, controls, 4, dtype=np.uint8)[::-1]
            for words in blocks:
                digits = _HEX_DIGITS[(words[:, None] >> shifts) & 15]
                file.write(np.pad(digits, ((0, 0), (0, 1)), constant_values=ord("\n")).tobytes())
        else:
            file.writelines(words.tobytes() for words in blocks)
