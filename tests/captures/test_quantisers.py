"""Captures of quantisers with any number of levels."""

import numpy as np
import pytest
from checked_reading import read_capture, refused, warned

from cbgen.base.quantisers import Quantisers
from cbgen.captures.writing.capture_files import write_capture

LEVELS = [(3,), (4,), (9,), (17,), (200,), (3, 3), (9, 9), (2, 7), (16, 2, 3)]


def drawn(nlev, lowest=0):
    quantisers = Quantisers(nlev)
    codes = np.random.default_rng(1).integers(lowest, nlev, (700, len(nlev)))
    return quantisers, codes, (codes << quantisers.lowest).sum(axis=1)


def read(path, quantisers, **options):
    return read_capture(path, quantisers.controls, nlev=quantisers.nlev, **options)


@pytest.mark.parametrize("nlev", LEVELS)
@pytest.mark.parametrize("suffix", [".bin", ".npy", ".mat", ".csv", ".txt", ".hex"])
def test_what_is_written_is_read(nlev, suffix, tmp_path):
    quantisers, _, words = drawn(nlev)
    write_capture(tmp_path / f"c{suffix}", [words.astype(np.uint8)], quantisers, len(words), 1.0)
    assert np.array_equal(read(tmp_path / f"c{suffix}", quantisers), words)


@pytest.mark.parametrize("nlev", LEVELS)
@pytest.mark.parametrize("form", ["codes", "levels", "bits", "words"])
@pytest.mark.parametrize("suffix", [".npy", ".csv", ".named.csv"])
def test_a_column_for_each_quantiser_bit_or_word(nlev, form, suffix, tmp_path):
    quantisers, codes, words = drawn(nlev)
    bits = words[:, None] >> np.arange(quantisers.controls) & 1
    table = {"codes": codes, "levels": 2 * codes - quantisers.tops, "bits": bits, "words": words[:, None]}[form]
    path = tmp_path / f"c{suffix}"
    header = ",".join(f"out{column}" for column in range(table.shape[1])) if "named" in suffix else ""
    np.save(path, table) if suffix == ".npy" else np.savetxt(path, table, "%d", ",", header=header, comments="")
    assert np.array_equal(read(path, quantisers), words)


@pytest.mark.parametrize("nlev", [(9,), (9, 9)])
def test_levels_that_never_fall_below_zero_are_no_codes(nlev, tmp_path):
    quantisers, codes, words = drawn(nlev, lowest=4)
    np.save(tmp_path / "c.npy", 2 * codes - 8)
    assert np.array_equal(read(tmp_path / "c.npy", quantisers), words)


def test_a_row_of_levels_as_matlab_saves_it(tmp_path):
    quantisers, codes, words = drawn((5, 9))
    np.savetxt(tmp_path / "v.txt", (2 * codes - quantisers.tops).T, "%.7e")
    assert np.array_equal(read(tmp_path / "v.txt", quantisers), words)


def test_the_top_level_need_not_be_reached(tmp_path):
    np.random.default_rng(0).integers(2, 8, 500, np.uint8).tofile(tmp_path / "c.bin")
    assert len(read(tmp_path / "c.bin", Quantisers((9,)))) == 500
    with refused("only the low 3 bits"):
        read(tmp_path / "c.bin", Quantisers((17,)))


def test_a_level_that_the_quantiser_lacks_is_refused(tmp_path):
    quantisers, codes, _ = drawn((9, 9))
    levels = 2 * codes - 8
    levels[300, 1] = 10
    np.save(tmp_path / "c.npy", levels)
    with refused("sample 300 has '10', which is outside the levels from -8 to 8"):
        read(tmp_path / "c.npy", quantisers)


def test_named_levels_beside_other_columns(tmp_path):
    quantisers, codes, words = drawn((5,))
    (tmp_path / "c.csv").write_text("v,note\n" + "".join(f"{2 * code - 4},checked\n" for code in codes[:, 0]))
    assert np.array_equal(read(tmp_path / "c.csv", quantisers), words)


def test_a_constant_that_could_be_a_code_is_a_level_with_a_warning(tmp_path):
    np.save(tmp_path / "c.npy", np.full(300, 2))
    with warned("2 throughout, which is read as a level"):
        assert set(read(tmp_path / "c.npy", Quantisers((17,)))) == {9}


@pytest.mark.parametrize("columns", [1, 2])
def test_a_negative_level_in_parentheses_is_not_read_as_positive(tmp_path, columns):
    rows = np.random.default_rng(1).choice(["(2)", "0", "2"], (700, columns))
    (path := tmp_path / "levels.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    with refused(r"line \d+ has '?\(2\)"):
        read(path, Quantisers((3,) * columns))
