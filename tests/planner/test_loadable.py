import contract
import designs
import numpy as np
import pytest
from designs import chain_core

import cbgen


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["loadable", "loadable in steps"])
def test_units_within_the_tolerance_fit(name, seed):
    core = designs.example(name)
    unit = core.with_coefficients(cbgen.with_mismatch(core.system, 0.05, seed))
    assert len(unit.image()) == len(core.image())
    assert unit.image() != core.image()
    values, reference = contract.outputs_and_reference(unit, designs.random_words(core, 500))
    assert np.abs(values - reference).max() <= unit.error_bound < 3 * core.error_bound


@pytest.mark.parametrize(("stages", "controls"), [(0.95, 1.05), (1.05, 0.95), (0.95, 0.95), (1.05, 1.05)])
def test_the_corners_of_the_tolerance_fit(stages, controls):
    core = chain_core(5, 32, decimate=16, loadable=True)
    system = core.system.replace(A=core.system.A * stages, B=core.system.B * stages, Gamma=core.system.Gamma * controls)
    assert core.with_coefficients(system).error_bound < 3 * core.error_bound


def test_the_nominal_system_gives_the_image_that_the_core_starts_with():
    core = designs.example("loadable")
    again = core.with_coefficients(core.system)
    assert (again.image(), again.error_bound) == (core.image(), core.error_bound)


@pytest.mark.parametrize(("column", "factor", "message"), [(0, 4, "its output"), (4, 6, "a word for s")])
def test_what_could_overflow_is_refused(column, factor, message):
    core = designs.example("loadable in steps")
    Gamma = core.system.Gamma.copy()
    Gamma[:, column] *= factor
    with pytest.raises(cbgen.CbgenError, match=message):
        core.with_coefficients(core.system.replace(Gamma=Gamma))


def test_another_shape_and_a_fixed_core_are_refused():
    with pytest.raises(cbgen.CbgenError, match="3 controls"):
        designs.example("loadable").with_coefficients(cbgen.chain(3, 8))
    with pytest.raises(cbgen.CbgenError, match="trimmable or loadable"):
        designs.example("direct hybrid").image()
