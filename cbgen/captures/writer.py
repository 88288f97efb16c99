"""Writing captures and estimates, in the form that the file's suffix names."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from cbgen.base.arrays import Floats, Words, word_type
from cbgen.base.errors import CbgenError, warn
from cbgen.base.files import replacing
from cbgen.captures.array_files import check_room, write_mat, write_npy, write_wav

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": " "}
_HEX_DIGITS = np.frombuffer(b"0123456789abcdef", np.uint8)
_ESTIMATE_BYTES = {".npy": 8, ".mat": 8, ".wav": 4, ".csv": 24}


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


def check_estimate_path(path: Path) -> None:
    if path.suffix.lower() not in _ESTIMATE_BYTES:
        raise CbgenError(f"{path} names no format for an estimate; end it in .npy, .csv, .wav or .mat")


def write_estimate(path: Path, blocks: Iterable[Floats], inputs: int, rows: int, rate: float, start: float) -> None:
    """Write at most `rows` rows, `rate` of them a second from the time `start`."""
    check_estimate_path(path)
    suffix = path.suffix.lower()
    check_room(path, rows * inputs * _ESTIMATE_BYTES[suffix])
    with replacing(path) as scratch, scratch.open("wb") as file:
        if suffix == ".npy":
            write_npy(file, blocks, "<f8", () if inputs == 1 else (inputs,))
        elif suffix == ".mat":
            write_mat(file, blocks, "<f8", inputs, "u", {"fs": rate, "t0": start})
        elif suffix == ".wav":
            whole_rate = min(max(round(rate), 1), ((1 << 32) - 1) // (4 * inputs))
            if abs(whole_rate / rate - 1) > 1e-4:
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
