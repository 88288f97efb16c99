import numpy as np
import pytest
import references

import cbgen


@pytest.mark.parametrize("name", references.NAMES)
def test_matrices_match_the_120_digit_solution(name):
    estimator, expected = cbgen.design_estimator(references.system(name)), references.expected(name)
    for key in ("Af", "Ab", "Bf", "Bb", "WT"):
        scale = np.abs(expected[key]).max()
        np.testing.assert_allclose(getattr(estimator, key), expected[key], rtol=1e-9, atol=1e-13 * scale)


@pytest.mark.parametrize(("beta", "eta"), [(10.0, 22.4), (6250.0, 300.0), (0.3, 2.0)])
def test_second_order_closed_form(beta, eta):
    A, B = [[0, 0], [beta, 0]], [[beta], [0]]
    estimator = cbgen.design_estimator(cbgen.System(A, B, -beta * np.eye(2), 0.4 / beta, CT=[[0, 1]], eta2=eta**2))
    root = np.sqrt(2 * eta)
    np.testing.assert_allclose(estimator.Vf, beta * np.array([[root, eta], [eta, eta * root]]), rtol=1e-12)
    np.testing.assert_allclose(estimator.Vb, beta * np.array([[root, -eta], [-eta, eta * root]]), rtol=1e-12)
    np.testing.assert_allclose(estimator.W, [[1 / (2 * root)], [0]], rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize(("n", "osr"), [(1, 2), (8, 64), (8, 1024), (16, 2), (16, 64)])
def test_poles_are_butterworth_with_the_last_state_as_output(n, osr):
    estimator = cbgen.design_estimator(cbgen.chain(n, osr, outputs="last"))
    butterworth = np.exp(np.pi / osr * np.exp(1j * np.pi * (2 * np.arange(n) + n + 1) / (2 * n)))
    assert estimator.residual < 1e-12
    assert np.abs(estimator.poles[:, None] - butterworth).min(axis=0).max() < 1e-6 / osr


def test_an_input_that_reaches_no_output_is_refused():
    with pytest.raises(cbgen.CbgenError, match="observ"):
        cbgen.design_estimator(cbgen.System(-np.eye(2), [[1], [0]], -np.eye(2), 0.4, CT=[[0, 1]], eta2=4.0, osr=8))


def test_an_integrator_that_nothing_observes_is_refused():
    with pytest.raises(cbgen.CbgenError, match="no stable solution"):
        cbgen.design_estimator(cbgen.System([[0, 0], [1, 0]], [[1], [0]], -np.eye(2), 0.4, CT=[[1, 0]], osr=8))
