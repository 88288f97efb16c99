"""Controls that settle late in a tick."""

import numpy as np
import pytest
from checked_reading import offers, read_capture, refused, warned
from exports import FS, TRUTH, WORDS, bits, changes, table

ONE_BIT = (WORDS >> 2).tolist()


def settling(words, delays, chances=None):
    """The instants, in ticks, at which each of the `words` appears."""
    return np.arange(len(words)) + np.random.default_rng(1).choice(delays, len(words), p=chances)


def piecewise_linear(delays, chances=None, start=0):
    """One control with a row at each end of each edge, as a circuit simulator writes it."""
    at, levels = changes(settling(ONE_BIT, delays, chances), np.array(ONE_BIT)[:, None])
    times = np.r_[0, np.column_stack([at[1:], at[1:] + 0.01]).ravel(), len(ONE_BIT)]
    return table("", (start + times) / FS, 1.2 * np.repeat(levels, 2), formats="%.10g")


def seen(words, delays, at):
    return bits(words)[np.maximum(np.searchsorted(settling(words, delays), at, "right") - 1, 0)]


@pytest.mark.parametrize("start", [-70, pytest.param(1000, marks=pytest.mark.thorough)])
def test_a_simulation_is_read_at_the_phase(words_of, start):
    text = piecewise_linear([0.02, 0.45, 0.57], start=start)
    assert words_of(text, 1, fs=FS, sample_phase=0.8) == words_of(text, 1, fs=FS, sample_phase=0.95) == ONE_BIT
    with refused("use --sample-phase 0.8"):
        words_of(text, 1, fs=FS)


def test_late_edges_that_pass_for_early_ones_are_named(words_of):
    text = piecewise_linear([0.02, 0.75])
    with warned("changes twice between two samples.*--sample-phase") as caught:
        words_of(text, 1, fs=FS)
    assert words_of(text, 1, fs=FS, **offers(caught[0].message)[0]) == ONE_BIT


@pytest.mark.parametrize("phase", [0.3, 0.45])
def test_a_phase_before_the_controls_settle_is_named(words_of, phase):
    with warned("use --sample-phase 0.8"):
        assert words_of(piecewise_linear([0.02, 0.45, 0.57]), 1, fs=FS, sample_phase=phase) != ONE_BIT


@pytest.mark.parametrize("drift", [0, 4e-4, -4e-4])
def test_an_analyser_with_its_own_crystal(tmp_path, drift):
    words = np.tile(WORDS, 5)
    at = np.arange(0, len(words), (1 + drift) / 10)
    np.savez(tmp_path / "a.npz", s=seen(words, [0.02, 0.45, 0.55], at), fs=10 * FS)
    assert read_capture(tmp_path / "a.npz", 3, fs=FS, sample_phase=0.8).tolist() == words.tolist()


@pytest.mark.parametrize("fs", [None, FS])
def test_with_a_clock_the_phase_counts_from_its_edge(tmp_path, fs):
    words = np.tile(WORDS, 5)
    at = np.arange(-3, 10 * len(words)) / 10
    controls = seen(words, [0.05, 0.45], at) * (at % 1 < 0.85)[:, None]  # they return to zero before the next edge
    np.savez(tmp_path / "a.npz", t=(at + 0.37) / FS, clk=at % 1 < 0.45, s=controls)
    assert read_capture(tmp_path / "a.npz", 3, fs=fs, sample_phase=0.7).tolist() == words.tolist()
    falling = read_capture(tmp_path / "a.npz", 3, fs=fs, sample_phase=0.2, clock_edge="falling")
    assert falling.tolist() == words.tolist()


def test_a_dump(words_of):
    head = "$timescale 10 ns $end $var wire 3 # s [2:0] $end $enddefinitions $end\n#0 b0 #\n"
    body = "".join(f"#{100 * at:.0f} b{w:b} #\n" for at, w in zip(settling(WORDS, [0.05, 0.6]), TRUTH, strict=True))
    assert words_of(head + body + "#150000\n", name="a.vcd", fs=FS, sample_phase=0.8) == TRUTH


def test_a_wrong_rate_is_still_refused(words_of):
    with refused("no steady point of the tick|controls change at"):
        words_of(piecewise_linear([0.02, 0.45, 0.57]), 1, fs=1.037 * FS, sample_phase=0.8)


def test_the_rate_that_is_offered_is_not_that_of_the_rows_between_the_edges(words_of):
    with refused(r"give --fs 1e\+06 "):
        words_of(piecewise_linear([0.02]), 1, fs=0.75 * FS)


def test_a_phase_that_cannot_apply_is_refused(words_of):
    for text in (table("s1,s2,s3", bits()), table("t,s1,s2,s3", np.arange(len(WORDS)) / FS, bits())):
        with refused("--sample-phase needs a clock, or several timed rows in a tick"):
            words_of(text, fs=FS, sample_phase=0.5)
    with refused("--sample-phase means nothing in a packed capture"):
        words_of(WORDS.tobytes(), name="a.bin", sample_phase=0.5)
    for phase in (1, -0.1, float("nan")):
        with refused("--sample-phase is"):
            words_of("0\n1\n", sample_phase=phase)
