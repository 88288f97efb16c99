import designs
import numpy as np
import pytest
import references

import cbgen


@pytest.mark.parametrize("table_bits", [2, 8])
@pytest.mark.parametrize("name", references.NAMES)
def test_matches_the_reference_estimate(name, table_bits):
    system = references.system(name)
    form = cbgen.parallel_form(cbgen.design_estimator(system), table_bits)
    assert not form.forward.coupling.any()
    assert len(form.forward.tables[0]) == 2 ** min(table_bits, system.controls)
    estimate = form.estimate(references.controls(name)[:4000])
    np.testing.assert_allclose(estimate[:2500], references.estimate(name)[:2500], atol=1e-9, rtol=0)


@pytest.mark.parametrize("detuning", [0, 1e-12, 1e-8, 1e-4])
def test_repeated_poles_lose_no_accuracy(detuning):
    system = designs.double_pole(detuning)
    estimator = cbgen.design_estimator(system)
    assert abs(np.diff(estimator.poles)[0]) < 2e-3
    words = cbgen.simulate(system, 1000, cbgen.Sine(0.003, 0.5)).words
    estimate = cbgen.parallel_form(estimator).estimate(words)[:, 0]
    np.testing.assert_allclose(estimate, cbgen.estimate(system, words), atol=1e-10, rtol=0)
