"""The reading plan: what it says, and the options that stand for its guesses."""

import shlex

import numpy as np
import pytest
from checked_reading import read_capture, refused, warned
from exports import FS, TRUTH, WORDS, bits, changes, table, transient

from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.reader import plan_capture
from cbgen.cli.main import main
from cbgen.cli.spelling import for_shell

TICKS = np.arange(len(WORDS))
CHANGES = table("Time [s],a,b,c", *changes(TICKS / FS, bits()))
TIME, CLOCK, CONTROLS, _ = transient()


@pytest.mark.parametrize(
    ("text", "options", "line"),
    [
        (
            CHANGES,
            {},
            "text; controls in columns a, b, c; no clock; only changes, resampled at 1e+06 Hz; "
            "guessed: --columns a,b,c --time 'Time [s]' --rows changes",
        ),
        (
            CHANGES,
            {"columns": "c,b,a", "time": "1", "rows": "changes"},
            "text; controls in columns c, b, a; no clock; only changes, resampled at 1e+06 Hz; nothing guessed",
        ),
        (
            table("Sample rate,2e6\nclk,valid,q", TICKS % 2, TICKS >= 0, 1.8 * bits()[TICKS // 2, 0]),
            {"clock_edge": "falling"},
            "text; controls in column q; falling edges of clk; flagged by valid; one edge a tick at 1e+06 Hz; "
            "guessed: --columns q --valid valid --clock clk --levels 0:1.8 --rows ticks",
        ),
        (
            table("", WORDS, formats="%d"),
            {},
            "text; words in column 1; no clock; one row a tick, rate unknown; guessed: --radix dec",
        ),
    ],
    ids=["changes", "given", "clocked", "words"],
)
def test_the_plan_in_a_line(tmp_path, text, options, line):
    (tmp_path / "a.csv").write_text(text)
    plan = plan_capture(tmp_path / "a.csv", 1 if "clk" in text else 3, CaptureOptions(**options), fs=FS)
    assert for_shell(plan.summary()) == line


def test_estimate_prints_a_plan_that_can_be_pasted(tmp_path, capsys):
    (tmp_path / "a.dat").write_text(table("t,v(clk),v(s1),v(s2),v(s3)", 1e9 * TIME, CLOCK - 0.9, CONTROLS - 0.9))

    def estimate(output, *options):
        command = [str(tmp_path / "a.dat"), "--n", "3", "--osr", "16", "--fs", "1M", "-o", str(tmp_path / output)]
        assert main(["estimate", *command, *options]) == 0
        return capsys.readouterr().out.splitlines()[0]

    plan, guessed = estimate("a.npy").split("; guessed: ")
    assert plan.startswith("plan       text; controls in columns v(s1), v(s2), v(s3); rising edges of v(clk);")
    assert "--time-unit 1e-09" in guessed and "--levels=-0." in guessed
    assert estimate("b.npy", *shlex.split(guessed)) == f"{plan}; nothing guessed"
    assert np.array_equal(np.load(tmp_path / "a.npy"), np.load(tmp_path / "b.npy"))


def test_rows_overrule_the_rules(words_of):
    for rows in ("ticks", "steps"):
        with refused("the time skips ahead"):
            words_of(CHANGES, fs=FS, rows=rows)
    even = table("time,s1,s2,s3", TICKS / FS, bits())
    with warned(r"the rows come at 1e\+06 Hz, but fs is 500000"):
        assert words_of(even, fs=FS / 2, rows="ticks") == TRUTH
    twice = table("s1,s2,s3,frame", np.repeat(bits(), 2, axis=0), np.repeat(TICKS, 2))
    assert words_of(twice, rows="numbered", time="frame") == TRUTH


def test_a_unit_of_time_overrules_the_stated_one(words_of):
    text = table("Time [s],a,b,c", *changes(80 * TICKS, bits()))
    with refused("the controls change"):
        words_of(text, fs=0.03)
    assert words_of(text, fs=FS, time_unit=12.5e-9) == TRUTH
    assert words_of(text, time_unit=12.5e-9, time="none") == changes(WORDS, bits())[0].tolist()


def test_levels_say_what_no_rule_can_find(words_of):
    codes = WORDS.clip(2, 5)
    text = table("", 0.37 + 0.2 * codes)
    with refused("do not show which.*--levels"):
        words_of(text, nlev=8)
    assert words_of(text, nlev=8, levels=[(0.37, 1.77)]) == codes.tolist()
    text = table("", WORDS.clip(1, 6), formats="%d")
    assert words_of(text, nlev=8, levels="words") == WORDS.clip(1, 6).tolist()
    assert words_of(text, nlev=8, levels="1:8") == (WORDS.clip(1, 6) - 1).tolist()


def test_each_column_of_codes_may_have_its_own_radix(words_of):
    first, second = np.random.default_rng(0).integers(0, 16, (2, 300))
    text = "q1[3:0],q2[3:0]\n" + "".join(f"{a:04b},{b:x}\n" for a, b in zip(first, second, strict=True))
    assert words_of(text, 8, nlev=[16, 16]) == (first | second << 4).tolist()


@pytest.mark.parametrize("name", ["2", "none", "a, b", "µ", "-x", "it's", "s"])
def test_a_column_with_an_awkward_name_is_given_back(words_of, name):
    assert words_of(table(f'time;"{name}";u/s;other', TICKS / FS, bits(), separator=";")) == TRUTH


@pytest.mark.parametrize("option", ["clock", "valid"])
def test_doing_without_a_strobe_does_not_silence_the_check_for_oversampling(words_of, option):
    with warned("each word lasts 4 samples"):
        words_of(table("s1,s2,s3", np.repeat(bits(), 4, axis=0)), **{option: "none"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rows": "all"}, "--rows is 'all'; use one of ticks"),
        ({"rows": "changes"}, "--rows changes needs the times of the rows; give --time or --row-rate"),
        ({"rows": "numbered"}, "--rows numbered needs the column of the numbers"),
        ({"rows": "oversampled", "row_rate": 4e6}, "the ticks need a clock; give --fs"),
        ({"time_unit": 1e-9}, "--time-unit needs the times of the rows"),
        ({"time_unit": 0}, "--time-unit is 0"),
        ({"time_unit": 1e-9, "row_rate": 1e6}, "--time-unit and --row-rate both"),
        ({"levels": "1:0"}, "--levels has '1:0'; give LOW:HIGH"),
        ({"levels": "0:inf"}, "--levels has '0:inf'"),
        ({"levels": 1}, "--levels has 1"),
        ({"levels": "0:1,0:1"}, "--levels has 2 entries; give one, or one for each of 3"),
        ({"levels": "words"}, "column s1 holds numbers; give it LOW:HIGH"),
        ({"levels": "0:1", "threshold": 2}, "--threshold must lie between the two --levels"),
        ({"levels": "0:1", "columns": "s1", "any_width": True}, "column s1 holds words"),
        ({"radix": "dec,hex", "columns": "s1"}, "--radix has 2 values for 1 column"),
        ({"radix": "ten"}, "--radix is 'ten'; use one of bin"),
        ({"samples_in": "cells", "columns": "s1"}, "--samples-in cells takes every value as a word"),
    ],
    ids=str,
)
def test_options_that_cannot_apply_are_refused(words_of, options, message):
    with refused(message):
        words_of(table("s1,s2,s3", bits()[:100]), **options)


def test_a_packed_file_takes_none_of_them(tmp_path):
    WORDS.tofile(tmp_path / "a.bin")
    assert for_shell(plan_capture(tmp_path / "a.bin", 3, CaptureOptions()).summary()).endswith("nothing guessed")
    for keyword, value in (("rows", "ticks"), ("levels", "0:1"), ("time_unit", 1.0)):
        with refused("means nothing in a packed capture"):
            read_capture(tmp_path / "a.bin", 3, **{keyword: value})


def test_generate_offers_its_own_flag_for_the_clock_of_a_capture(tmp_path, capsys):
    (tmp_path / "a.csv").write_text(table("clk,s1,s2,s3", TICKS // 8 % 2, bits()))
    command = ["--n", "3", "--osr", "16", "--capture", str(tmp_path / "a.csv"), "-o", str(tmp_path / "core")]
    main([*command, "--range", "0:99999"])
    assert "use --capture-clock clk to sample on its edges, or --capture-clock none" in capsys.readouterr().err
