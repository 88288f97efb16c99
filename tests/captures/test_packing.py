"""Words that hold several samples, WAV files, and compressed files."""

import bz2
import gzip
import lzma
import tempfile
import wave

import numpy as np
import pytest
import references
from checked_reading import offers, read_capture, refused, warned
from exports import FS, TRUTH, WORDS, table
from scipy.io import savemat, wavfile

from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.reader import open_capture, plan_capture
from cbgen.cli.main import main
from cbgen.cli.spelling import for_shell


def second_order(count=6144):
    first = second = 0.0
    stream = []
    for value in 0.3 * np.sin(np.arange(count) / 90):
        stream.append(int(second >= 0))
        first += value - (2 * stream[-1] - 1)
        second += first - (2 * stream[-1] - 1)
    return stream


STREAM = second_order()


def packed(samples, controls, count, msb_first=False):
    """Python integers that hold `count` of the `samples` each."""
    groups = [samples[at : at + count] for at in range(0, len(samples) - count + 1, count)]
    return [
        sum(sample << controls * place for place, sample in enumerate(group[::-1] if msb_first else group))
        for group in groups
    ]


def as_bytes(words, size):
    return b"".join(word.to_bytes(size, "little") for word in words)


def write_wav(path, words, size, rate):
    with wave.open(str(path), "wb") as file:
        file.setparams((1, size, round(rate), 0, "NONE", ""))
        file.writeframes(as_bytes(words, size))


@pytest.mark.parametrize("msb_first", [pytest.param(False, marks=pytest.mark.thorough), True])
@pytest.mark.parametrize(
    ("controls", "count", "size"), [(1, 8, 1), (1, 16, 2), (1, 64, 8), (3, 5, 2), (3, 8, 3), (3, 8, 4), (12, 2, 4)]
)
def test_every_form_holds_several_samples_a_word(tmp_path, controls, count, size, msb_first):
    samples = np.random.default_rng(count).integers(0, 1 << controls, 100 * count).tolist()
    samples[count : 2 * count] = [(1 << controls) - 1] * count  # a word of ones is -1 in a signed type
    words = packed(samples, controls, count, msb_first)
    (tmp_path / "a.bin").write_bytes(as_bytes(words, size))
    (tmp_path / "hex.txt").write_text("".join(f"0x{word:x}\n" for word in words))
    (tmp_path / "bits.txt").write_text("".join(f"{word:0{controls * count}b}\n" for word in words))
    if size != 3:
        signed = np.frombuffer(as_bytes(words, size), f"<i{size}")
        np.save(tmp_path / "signed.npy", signed)
        savemat(tmp_path / "unsigned.mat", {"pdm": signed.view(f"<u{size}"), "fs": FS})
        (tmp_path / "signed.csv").write_text(
            "time,data\n" + "".join(f"{k * count / FS},{w}\n" for k, w in enumerate(signed))
        )
    if size <= 4:
        write_wav(tmp_path / "a.wav", words, size, FS / count)
    for path in tmp_path.iterdir():
        assert read_capture(path, controls, fs=FS, samples_per_word=count, msb_first=msb_first).tolist() == samples, (
            path
        )


def test_codes_of_several_levels(words_of):
    codes = np.random.default_rng(0).integers(0, 5, 1000).tolist()
    data = as_bytes(packed(codes, 3, 5, True), 2)
    assert words_of(data, 3, "a.bin", nlev=5, samples_per_word=5, msb_first=True) == codes


def test_a_range_and_the_wiring_count_samples(tmp_path):
    (tmp_path / "a.bin").write_bytes(as_bytes(packed(TRUTH, 3, 5), 2))
    options = CaptureOptions(samples_per_word=5, range="7:1203", invert=True)
    record = open_capture(plan_capture(tmp_path / "a.bin", 3, options), options)
    for span in (slice(None), slice(1, 2), slice(3, 3), slice(4, 99), slice(-9, None)):
        assert record[span].tolist() == (WORDS[7:1203] ^ 7)[span].tolist()


def test_a_break_between_words_is_given_in_samples(words_of):
    words = np.array(packed(STREAM, 1, 8))
    kept = np.delete(np.arange(len(words)), 500)
    with refused("--range 0:4000 or --range 4000:6136"):
        words_of(table("index,data", kept, words[kept], formats="%d"), 1, samples_per_word=8)


def test_an_array_in_c(words_of):
    words = packed(STREAM, 1, 8, True)
    text = "".join("".join(f"0x{word:02X}, " for word in words[at : at + 10]) + "\n" for at in range(0, len(words), 10))
    assert words_of(text, 1, "a.txt", samples_per_word=8, msb_first=True) == STREAM


def test_a_dump_of_words(words_of):
    head = "$timescale 1us $end $var wire 1 ! clk $end $var wire 8 # pdm [7:0] $end $enddefinitions $end\n"
    text = head + "".join(f"#{8 * k} 0! b{w:b} #\n#{8 * k + 4} 1!\n" for k, w in enumerate(packed(STREAM, 1, 8)))
    assert words_of(text, 1, "a.vcd", fs=FS, samples_per_word=8) == STREAM
    with refused("over 62 bits"):
        words_of(text, 1, "a.vcd", samples_per_word=64)


@pytest.mark.parametrize("name", ["a.pdm", "a.wav", "a.npy", "a.txt"])
@pytest.mark.parametrize(("count", "msb_first"), [(4, True), (8, False), (8, True), (16, True), (32, True)])
def test_the_refusal_offers_the_packing_that_is_right(tmp_path, name, count, msb_first):
    words, size, path = packed(STREAM, 1, count, msb_first), max(count // 8, 1), tmp_path / name
    {
        "a.pdm": lambda: path.write_bytes(as_bytes(words, size)),
        "a.wav": lambda: write_wav(path, words, size, FS / count),
        "a.npy": lambda: np.save(path, words),
        "a.txt": lambda: path.write_text("".join(f"0x{word:x}\n" for word in words)),
    }[name]()
    with refused("--samples-per-word") as error:
        read_capture(path, 1, fs=FS)
    (offer,) = offers(error.value)
    assert read_capture(path, 1, fs=FS, **offer).tolist() == STREAM


def test_any_width_is_not_offered_for_words_of_unknown_packing(words_of):
    with refused("--samples-per-word with the number") as error:
        words_of(np.random.default_rng(0).bytes(999), 1, "a.bin")
    assert "--any-width" not in for_shell(error.value)


@pytest.mark.parametrize("controls", [1, 2, 3, 4])
def test_the_controls_of_a_wider_converter_are_not_taken_for_samples(words_of, controls):
    with refused("the words are 5 bits wide"):
        words_of(references.controls("paper_n5").tobytes(), controls, "a.bin")


def test_a_wav_of_unknown_packing_is_not_offered_another_rate(tmp_path):
    write_wav(tmp_path / "a.wav", np.random.default_rng(0).integers(0, 1 << 16, 999).tolist(), 2, FS / 16)
    with refused("16 bits wide.*--samples-per-word"):
        read_capture(tmp_path / "a.wav", 1, fs=FS)


def test_options_that_spoil_the_samples_get_a_warning(words_of):
    data = bytes(packed(STREAM, 1, 8, True))
    with warned("opposite order; try --msb-first"):
        words_of(data, 1, "a.bin", samples_per_word=8)
    with warned("only one of them is read; use --samples-per-word 8 --msb-first"):
        words_of(data, 1, "a.bin", any_width=True)


@pytest.mark.parametrize(
    ("content", "name", "options", "message"),
    [
        (bytes(STREAM), "a.bin", {"samples_per_word": 8}, "only the low 1 bits.*check the system and --samples-per"),
        (bytes(range(256)), "a.bin", {"samples_per_word": 4}, "8 bits wide.*4 bits in a word of 4 samples"),
        (bytes(9), "a.bin", {"samples_per_word": 16}, "not a whole number of 2-byte words"),
        (bytes(9), "a.bin", {"samples_per_word": 65}, "a word has at most 64"),
        (bytes(9), "a.bin", {"samples_per_word": 0}, "--samples-per-word is 0"),
        (bytes(9), "a.bin", {"msb_first": True}, "needs --samples-per-word"),
        ("1\n-1\n-1\n" * 99, "a.txt", {"samples_per_word": 8}, "each is one sample; drop --samples-per-word"),
    ],
    ids=range(7),
)
def test_a_packing_that_cannot_be_is_refused(words_of, content, name, options, message):
    with refused(message):
        words_of(content, 1, name, **options)


def test_a_wav_header_has_the_rate_of_the_words(tmp_path):
    write_wav(tmp_path / "a.wav", packed(STREAM, 1, 16), 2, 48000)
    with refused(r"48000 Hz, which is 768000 Hz at 16 samples a word, but fs is 1e\+06 Hz; give --fs 768000"):
        read_capture(tmp_path / "a.wav", 1, fs=FS, samples_per_word=16)
    summary = for_shell(plan_capture(tmp_path / "a.wav", 1, CaptureOptions(samples_per_word=16)).summary())
    assert "one row every 16 ticks at 768000 Hz; 16 samples a word, the earliest lowest" in summary


@pytest.mark.parametrize("levels", [np.int16([-32768, 32767]), np.uint8([0, 255]), np.float32([-0.5, 0.5])], ids=str)
def test_a_wav_with_a_channel_for_each_control(tmp_path, levels):
    wavfile.write(tmp_path / "a.wav", int(FS), levels[STREAM])
    assert read_capture(tmp_path / "a.wav", 1, fs=FS).tolist() == STREAM
    wavfile.write(tmp_path / "a.wav", int(FS), levels[WORDS[:, None] >> np.arange(3) & 1])
    assert read_capture(tmp_path / "a.wav", 3, fs=FS).tolist() == TRUTH


def test_one_channel_of_a_stereo_wav(tmp_path):
    words = np.array(packed(STREAM, 1, 16), np.uint16).view(np.int16)
    wavfile.write(tmp_path / "a.wav", 62500, np.column_stack([~words, words]))
    with refused("--columns"):
        read_capture(tmp_path / "a.wav", 1, samples_per_word=16)
    assert read_capture(tmp_path / "a.wav", 1, samples_per_word=16, columns="2").tolist() == STREAM


@pytest.mark.parametrize(("suffix", "library"), [(".gz", gzip), (".bz2", bz2), (".xz", lzma)])
def test_compressed_files(words_of, tmp_path, monkeypatch, suffix, library):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    text = library.compress(table("", WORDS, formats="%d").encode())
    assert words_of(text, name=f"a.txt{suffix}") == words_of(text, name="a") == TRUTH
    assert words_of(library.compress(WORDS.tobytes()), name=f"a.bin{suffix}") == TRUTH
    assert not list((tmp_path / "temporary").iterdir())
    with refused("cannot be decompressed"):
        words_of(text[:-20], name=f"a.txt{suffix}")


def test_the_commands_take_the_options(tmp_path):
    WORDS.tofile(tmp_path / "a.bin")
    (tmp_path / "b.bin").write_bytes(as_bytes(packed(TRUTH, 3, 5, True), 2))
    for name, options in (("a", []), ("b", ["--samples-per-word", "5", "--msb-first"])):
        files = [str(tmp_path / f"{name}.bin"), "-o", str(tmp_path / f"{name}.npy")]
        assert main(["estimate", *files, "--n", "3", "--osr", "16", *options]) == 0
    assert np.array_equal(np.load(tmp_path / "a.npy"), np.load(tmp_path / "b.npy"))
