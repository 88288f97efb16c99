import numpy as np
import pytest
from cbgen.sim_tb.scoreboard import Job, Outcome, Play, decode_lanes, encode_samples


def test_the_files_of_the_harness():
    assert encode_samples(np.array([0x010203, 0x0A0B0C], "<u4"), 24) == bytes([1, 2, 3, 10, 11, 12])
    assert encode_samples(np.array([0x102, 0x304, 5, 6], "<u2"), 16, 2) == bytes([3, 4, 1, 2, 0, 6, 0, 5])
    assert decode_lanes("800000ffffff\n7fffff000102\n", 2, 24).tolist() == [[-1, -(1 << 23)], [258, (1 << 23) - 1]]
    assert decode_lanes("", 2, 24).shape == (0, 2)


def judged(lanes, reference_steps, faithful, border=0):
    lanes, outcome = np.array(lanes)[:, None], Outcome("play")
    play = Play(np.zeros(9, np.uint8), lanes, np.array(reference_steps)[:, None] / 4, border=border)
    outcome.judge(Job({}, 8, 8, 2, 10.0, faithful), play, lanes, [])
    return outcome


def test_a_faithful_output_is_the_reference_rounded_up_or_down_whatever_the_bound_says():
    outcome = judged([3, 4, -2, 7], [3.4, 3.01, -2.5, 7], faithful=True)
    assert (outcome.problems, outcome.nearest, outcome.values) == ([], 3, 4)
    [problem] = judged([3, 4], [3.4, 3], faithful=True).problems
    assert "output 1, lane 0 is 4" in problem and "rounded up or down" in problem
    assert judged([3, 4], [3.4, 3], faithful=False).problems == []


def test_a_border_is_checked_but_not_measured():
    outcome = judged([0, 0, 0], [2, 0.25, 0.75], faithful=True, border=1)
    assert outcome.problems and (outcome.largest_error, outcome.nearest, outcome.values) == (0.25 / 4, 1, 1)


@pytest.mark.parametrize(("count", "cut", "passes"), [(2, False, False), (2, True, True), (4, True, False)])
def test_only_a_cut_play_may_lack_outputs_and_none_may_have_more(count, cut, passes):
    outcome = Outcome("play")
    play = Play(np.zeros(9, np.uint8), np.zeros((3, 1), int), np.zeros((3, 1)), cut=cut)
    outcome.judge(Job({}, 8, 8, 2, 10.0), play, np.zeros((count, 1), int), [])
    assert outcome.problems == ([] if passes else [f"{count} outputs came; the model gives 3"])
