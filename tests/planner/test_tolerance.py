"""A trimmable core keeps its promises for units anywhere within its tolerance, or says that it does not."""

from dataclasses import replace
from pathlib import Path

import contract
import designs
import numpy as np
import pytest

import cbgen
from cbgen.export.image_notes import image_notes

EXAMPLES = Path(__file__).parents[2] / "examples"
# The textbook gains of these modulators put every pole of their noise transfer at zero.
SECOND_ORDER = cbgen.System(ABCD=[[1, 0, 1, -1], [1, 1, 0, -2], [0, 1, 0, 0]], nlev=4, osr=16)
MASH_21 = cbgen.System(
    ABCD=[[1, 0, 0, 1, -1, 0], [1, 1, 0, 0, -2, 0], [0, 1, 1, 0, 0, -1], [0, 1, 0, 0, 0, 0], [0, 0, 1, 0, 0, 0]],
    nlev=[4, 8],
    osr=32,
)


def unit_of(core, gains):
    """The core, loaded for a unit whose non-zero entries of Gamma are off by these factors."""
    Gamma = core.system.Gamma.copy()
    Gamma[Gamma != 0] *= gains
    return core.with_coefficients(core.system.replace(Gamma=Gamma))


@pytest.mark.parametrize(
    "units",
    [
        [(1, 1, 1.028, 0.909)],  # beyond the tolerance, even
        pytest.param([(1.05, 0.95, 1.05, 0.95), (0.95, 1.05, 0.95, 1.05)], marks=pytest.mark.thorough),
    ],
)
def test_a_mash_keeps_the_contract_with_other_gains_in_its_second_stage(units):
    core = cbgen.design_core(cbgen.load_system(EXAMPLES / "mash22.toml"), decimate=16, trimmable=True)
    for gains in units:
        unit = unit_of(core, gains)
        assert unit.accuracy.loss < 0.25
        contract.assert_keeps_contract(unit)


def test_a_single_loop_of_high_order_keeps_the_contract_at_a_corner():
    core = cbgen.design_core(cbgen.load_system(EXAMPLES / "crfb5.toml"), decimate=16, trimmable=True)
    unit = unit_of(core, [0.95, 1.05, 1.05, 0.95, 1.05])
    assert unit.accuracy.loss < 0.25 and unit.accuracy.gain_error < 0.005


@pytest.mark.parametrize(
    ("system", "options"),
    [
        (SECOND_ORDER, {"output_bits": 12}),
        pytest.param(MASH_21, {"tolerance": 0.1}, marks=pytest.mark.thorough),
        pytest.param(cbgen.leapfrog(3, 16), {"output_bits": 14}, marks=pytest.mark.thorough),
    ],
)
def test_a_faithful_core_stays_faithful_at_the_corners(system, options):
    core = cbgen.design_core(system, decimate=4, trimmable=True, faithful=True, **options)
    signs = np.resize([1, -1, -1], np.count_nonzero(system.Gamma))
    for sign in (1, -1):
        unit = unit_of(core, 1 + sign * signs * core.options.tolerance)
        values, reference = contract.outputs_and_reference(unit, designs.random_words(core, 2000))
        assert np.abs(values - reference).max() <= unit.error_bound < 2.0**-core.output_frac_bits


def test_the_mix_grows_only_for_a_tolerance():
    exact, usual = (cbgen.design_core(SECOND_ORDER, decimate=4, trimmable=True, tolerance=room) for room in (0, 0.05))
    assert len(exact.plan.nodes[0].block.lags) < len(usual.plan.nodes[0].block.lags) <= 3


def test_a_python_caller_is_warned_of_a_set_that_falls_short():
    core = cbgen.design_core(SECOND_ORDER, decimate=4, trimmable=True, tolerance=0)
    with pytest.warns(cbgen.CbgenWarning, match="with these coefficients the core.*a larger tolerance"):
        unit_of(core, (0.9, 1.1))


@pytest.mark.parametrize(
    ("figure", "kept", "broken", "words"),
    [
        ("loss", 0.5, 0.6, "loses 0.6 dB"),
        ("gain_error", 0.01, 0.012, "has a gain that is 0.012 dB off"),
        ("whole_band_excess", 3, 3.2, "adds 3.2 dB to the noise"),
    ],
)
def test_each_broken_rule_gets_a_note(figure, kept, broken, words):
    core = designs.example("loadable mix")
    within, beyond = (replace(core, accuracy=replace(core.accuracy, **{figure: value})) for value in (kept, broken))
    assert image_notes(core, within) == []
    [note] = image_notes(core, beyond)
    assert words in note.with_flags() and "--tolerance" in note.with_flags()


def test_a_set_that_overflows_only_the_integrators_is_refused():
    """The integrators of a staggered decimator wrap around in a word of their own, which is no node's output."""
    core = cbgen.design_core(cbgen.chain(4, 24), decimate=19, trimmable=True, part="asic")
    mix, decimator = core.plan.nodes
    narrower = replace(decimator, block=replace(decimator.block, width=decimator.block.width - 1))
    with pytest.raises(cbgen.CbgenError, match="does not fit"):
        unit_of(core, 1.5)
    with pytest.raises(cbgen.CbgenError, match="staggered decimator can give"):
        unit_of(replace(core, plan=replace(core.plan, nodes=(mix, narrower))), 1.0)


def test_a_set_that_overflows_only_the_sum_of_the_mix_is_refused():
    core = designs.example("loadable mix")
    mix, *low_pass = core.plan.nodes
    narrower = replace(core.plan, nodes=(replace(mix, peak=mix.peak // 4), *low_pass))
    with pytest.raises(cbgen.CbgenError, match="loadable tables can give"):
        unit_of(replace(core, plan=narrower), 1.0)


def test_another_eta_alone_is_another_passband():
    core = designs.example("loadable mix")
    with pytest.warns(cbgen.CbgenWarning, match="keeps its nominal passband"):
        core.with_coefficients(core.system.replace(eta2=1.05 * core.system.eta2))
