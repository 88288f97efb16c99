import numpy as np
import pytest

from cbgen.planner.lattice import last_misfit, project_out, real_vectors, tap_basis
from cbgen.planner.least_squares import LeastSquares, ShapedColumns, real_rows

FREQUENCIES, CONTROLS = 96, 3
DELAY = np.exp(-1j * np.pi * (np.arange(FREQUENCIES) + 0.5) / FREQUENCIES)


def complex_normal(random, *shape):
    return random.normal(size=shape) + 1j * random.normal(size=shape)


@pytest.mark.parametrize(
    "positions", [range(40), range(-1, -41, -1), sorted(range(-50, 9), key=lambda a: abs(a + 0.25))]
)
def test_the_lattice_leaves_the_misfits_of_a_dense_fit(positions):
    random, positions = np.random.default_rng(0), np.array(positions)
    # As in a converter, one blend of the controls weighs far more than the others, and most of all in a narrow band.
    root = 100 * complex_normal(random, FREQUENCIES, CONTROLS, CONTROLS)
    root[:, 0] *= np.where(np.arange(FREQUENCIES) < 12, 1e5, 1e2)[:, None]
    goal, others = complex_normal(random, FREQUENCIES * CONTROLS), complex_normal(random, FREQUENCIES, 2)
    shapes = np.hstack([others, DELAY[:, None] ** positions])
    shape, control = np.divmod(np.arange(shapes.shape[1] * CONTROLS), CONTROLS)
    dense = LeastSquares(ShapedColumns(root, shapes, control, shape), real_rows(goal))

    for taps in (0, 1, 7, len(positions)):
        vectors = np.concatenate([real_vectors(root, others), np.sqrt(2) * goal[None].view(float)])
        project_out(vectors, tap_basis(root, DELAY, positions[:taps]))
        assert last_misfit([vectors]) == pytest.approx(dense.misfits[(2 + taps) * CONTROLS], rel=1e-7)


def test_shaped_columns_are_the_products_of_weights_and_shapes():
    random = np.random.default_rng(1)
    root, shapes = complex_normal(random, 5, 2, 3), complex_normal(random, 5, 4)
    shape, control = np.divmod(random.permutation(12), 3)
    columns = ShapedColumns(root, shapes, control, shape)
    whole = real_rows((root[:, :, control] * shapes[:, None, shape]).reshape(10, 12))
    assert np.vstack([columns.rows(0, 7), columns.rows(7, columns.height)]) == pytest.approx(whole)
