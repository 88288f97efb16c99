import numpy as np
import pytest
import references
from checked_reading import read_capture, refused
from scipy.io import savemat

from cbgen.base.arrays import pack, unpack, word_type
from cbgen.base.quantisers import Quantisers
from cbgen.captures.writing.capture_files import write_capture

WORDS = references.controls("paper_n5")[:600]
SIGNS = unpack(WORDS, 5)
TIME = np.arange(600) / 21.5


def read_packed(tmp_path, data, controls=5, **options):
    (tmp_path / "capture.adc").write_bytes(data)
    return read_capture(tmp_path / "capture.adc", controls, **options).tolist()


@pytest.mark.parametrize("header", [b"", b"# Ts = 25\xc2\xb5s\r\n#\n# \t- 10, 1\n# data:\n"])
@pytest.mark.parametrize(("marker", "ending"), [(0, b""), (0x40, b""), (0x40, b"\r\n"), (0x20, b"\n"), (0xE0, b"")])
def test_header_lines_and_marker_bits(tmp_path, header, marker, ending):
    assert read_packed(tmp_path, header + (WORDS | marker).tobytes() + ending) == WORDS.tolist()


def test_samples_that_spell_a_header(tmp_path):
    data = b"#*\n" + bytes(range(64))
    with refused("--header-bytes 3 or --header-bytes 0"):
        read_packed(tmp_path, data, 6)
    assert read_packed(tmp_path, data, 6, header_bytes=0) == list(data)
    assert read_packed(tmp_path, b"#\x01" + data, 6) == list(b"#\x01" + data)
    assert read_packed(tmp_path, b"# run 1\n" + data[3:], 8) == list(data[3:])


@pytest.mark.parametrize("size", [2, 4, 8])
def test_wider_words(tmp_path, size):
    data = WORDS.astype(f"<u{size}").tobytes()
    with refused(f"--word-bytes {size}"):
        read_packed(tmp_path, data)
    assert read_packed(tmp_path, data, word_bytes=size) == WORDS.tolist()


def test_stray_bits_and_cut_words(tmp_path):
    with refused("sample 600.*8 bits wide.*--any-width"):
        read_packed(tmp_path, WORDS.tobytes() + b"\x81")
    assert read_packed(tmp_path, WORDS.tobytes() + b"\x81", any_width=True) == [*WORDS, 1]
    with refused("2-byte words"):
        read_packed(tmp_path, bytes(7), 12)
    with refused("--radix means nothing in a packed capture"):
        read_packed(tmp_path, WORDS.tobytes(), radix="hex")


@pytest.mark.parametrize("word", [0, 10, 31])
def test_a_constant_capture_is_read_as_it_is(tmp_path, word):
    assert read_packed(tmp_path, bytes([word] * 999)) == [word] * 999


ARRAYS = {
    "signs": SIGNS,
    "across": SIGNS.T.astype(np.int8),
    "booleans": SIGNS > 0,
    "with time": np.column_stack([TIME, SIGNS > 0]).T,
    "words": WORDS,
    "a row of words": WORDS[None].astype(float),
}


@pytest.mark.parametrize("name", ARRAYS)
def test_numpy_and_matlab(tmp_path, name):
    np.save(tmp_path / "a.npy", ARRAYS[name])
    np.savez(tmp_path / "a.npz", s=ARRAYS[name], fs=21.5)
    savemat(tmp_path / "a.mat", {"s": ARRAYS[name], "t": TIME, "fs": 21.5, "note": "run 1", "A": np.eye(5)})
    savemat(tmp_path / "b.mat", {"run": {"bits": ARRAYS[name], "fs": 21.5}}, do_compression=True)
    for path in tmp_path.iterdir():
        assert np.array_equal(read_capture(path, 5), WORDS), path.name


def test_variables(tmp_path):
    savemat(tmp_path / "a.mat", {f"s{j + 1}": SIGNS[:, j] for j in (4, 2, 0, 1, 3)})
    assert np.array_equal(read_capture(tmp_path / "a.mat", 5), WORDS)
    savemat(tmp_path / "a.mat", {"one": -SIGNS, "two": SIGNS})
    with refused("choose with --variable one or --variable two"):
        read_capture(tmp_path / "a.mat", 5)
    assert np.array_equal(read_capture(tmp_path / "a.mat", 5, variable="two"), WORDS)


def test_a_square_array_needs_its_direction(tmp_path):
    np.save(tmp_path / "a.npy", SIGNS[:5].T)
    with refused("either way.*--samples-in"):
        read_capture(tmp_path / "a.npy", 5)
    assert np.array_equal(read_capture(tmp_path / "a.npy", 5, samples_in="columns"), WORDS[:5])


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (SIGNS[:, :4], "4 control columns"),
        (np.vstack([SIGNS, [1, 1, np.nan, 1, 1], SIGNS]), "sample 600: a control or its flag is unknown"),
        (np.vstack([SIGNS, [1, 1, 0, 1, 1], SIGNS]), "sample 600: a control is 0, between the levels -1 and 1"),
        (SIGNS[:, 0], "words of 5 controls"),
        (np.sin(TIME), "sample 1 holds"),
        (np.zeros((9, 5, 2)), "3 dimensions"),
        (np.zeros((0, 5)), "no samples"),
        (np.array([{}]), "plain numbers"),
    ],
)
def test_bad_arrays(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with refused(message):
        read_capture(tmp_path / "a.npy", 5)


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.npy", b"\x93NUMPY\x01", "not a whole .npy"),
        ("a.mat", b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM", "not a whole .mat"),
        ("a.xlsx", b"PK\x03\x04", "save it as CSV"),
        ("a.csv", bytes(range(32)), "--capture-format"),
    ],
)
def test_other_files(tmp_path, name, data, message):
    (tmp_path / name).write_bytes(data)
    with refused(message):
        read_capture(tmp_path / name, 5)


@pytest.mark.parametrize("controls", [1, 5, 8, 12, 32])
@pytest.mark.parametrize("suffix", [".bin", ".csv", ".txt", ".hex", ".npy", ".mat"])
def test_what_is_written_reads_back_and_reverses(tmp_path, controls, suffix):
    words = np.random.default_rng(0).integers(0, 1 << controls, 301).astype(word_type(controls))
    path = tmp_path / f"a{suffix}"
    write_capture(path, [words[:100], words[100:]], Quantisers((2,) * controls), 301, 1.0)
    assert np.array_equal(read_capture(path, controls), words)
    assert np.array_equal(read_capture(path, controls, reverse_bits=True), pack(unpack(words, controls)[:, ::-1]))
