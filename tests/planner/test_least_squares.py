"""Least squares and its rounding, against NumPy and against errors that are worked out afresh."""

import numpy as np
import pytest

from cbgen.planner.least_squares import LeastSquares, real_rows
from cbgen.planner.structures.direct import round_taps


def problem(seed):
    """The columns nearly depend on each other, as those of neighbouring taps do."""
    random = np.random.default_rng(seed)
    columns = 1e3 * random.normal(size=(40, 1)) + random.normal(size=(40, 6))
    return columns, columns @ random.uniform(-1, 1, 6) + 0.01 * random.normal(size=40)


def squared_error(columns, goal, values):
    return np.sum((columns @ values - goal) ** 2)


def test_the_misfit_of_each_prefix_of_the_columns_includes_the_floor():
    columns, goal = problem(0)
    fit = LeastSquares(columns, goal, floor=0.25, largest=100)
    best = [np.linalg.lstsq(columns[:, :count], goal)[0] for count in range(7)]
    assert fit.misfits == pytest.approx([0.25 + squared_error(columns[:, : len(x)], goal, x) for x in best])
    assert fit.solution() == pytest.approx(best[-1])


@pytest.mark.parametrize("seed", range(8))
def test_rounded_coefficients_stay_within_the_limit_and_state_their_true_misfit(seed):
    columns, goal = problem(seed)
    rounded = LeastSquares(columns, goal, largest=100).rounded(0.1)
    assert 0.01 < rounded.misfit <= 0.1
    assert rounded.misfit == pytest.approx(squared_error(columns, goal, rounded.values))


def test_the_coarsest_grid_keeps_the_limit_on_average_and_a_coarser_one_does_not():
    columns, random = problem(0)[0], np.random.default_rng(1)
    fits = [LeastSquares(columns, columns @ random.uniform(-1, 1, 6), largest=100) for _ in range(100)]
    [bits] = {fit.coarsest_grid(0.1).frac_bits for fit in fits}
    chosen, coarser = (np.mean([fit.on_grid(grid).misfit for fit in fits]) for grid in (bits, bits - 1))
    assert chosen <= 0.1 < coarser


def test_real_rows_count_the_negative_frequencies_too():
    assert np.sum(real_rows(np.array([3 + 4j])) ** 2) == pytest.approx(50)


@pytest.mark.parametrize(("taps", "integers"), [([1.1, 2.4, 4.0], [1, 3, 4]), ([1.1, 1.6, 4.0], [1, 1, 4])])
def test_an_odd_sum_of_taps_is_mended_where_that_costs_least(taps, integers):
    assert round_taps(np.array(taps) / 8, 3).tolist() == integers


@pytest.mark.parametrize("seed", range(5))
def test_graded_grids_keep_their_share_and_their_reach(seed):
    random = np.random.default_rng(seed)
    # Neighbouring lags of a slow signal, which nearly depend on each other.
    angles = np.outer(np.linspace(0, 0.2, 40), random.permutation(4))
    columns = np.concatenate([np.cos(angles), np.sin(angles)])
    problems = [LeastSquares(columns, columns @ random.normal(size=4), largest=1e3) for _ in range(200)]
    exponents = problems[0].graded_grids(16, 0.4, np.full(4, -6))
    assert exponents.min() == -16 and -10 <= exponents.max() <= -6
    graded = [problem.on_grids(exponents) for problem in problems]
    assert not any((rounded.values * 2.0**-exponents % 1).any() for rounded in graded)
    moves = np.abs([rounded.values - problem.solution() for rounded, problem in zip(graded, problems, strict=True)])
    reach = problems[0].rounding_reach(exponents)
    assert (moves <= reach * 1.001).all() and (moves.max(axis=0) > reach / 2).all()
    added = np.mean([rounded.misfit - problem.misfit for rounded, problem in zip(graded, problems, strict=True)])
    assert added < 1.7 * np.mean([problem.on_grid(16).misfit - problem.misfit for problem in problems])
