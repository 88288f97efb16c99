import contract
import designs
import numpy as np
import pytest

import cbgen
from cbgen.fixedpoint.affine import node_models

CORES = {
    "chain": (cbgen.chain(5, 32, feedback=True), {"decimate": 16}),
    "leapfrog, three samples a clock": (cbgen.leapfrog(4, 16), {"decimate": 6, "samples_per_clock": 3}),
    "staggered, time-shared": (cbgen.chain(4, 24), {"decimate": 19, "clocks_per_sample": 3}),
    "flat and saturating": (cbgen.chain(4, 24), {"decimate": 8, "flat": True, "output_bits": 14}),
}


@pytest.fixture(scope="module", params=CORES)
def core(request):
    system, options = CORES[request.param]
    return cbgen.design_core(system, trimmable=True, **options)


def with_gains(core, gains):
    return core.with_coefficients(core.system.replace(Gamma=core.system.Gamma * gains))


def test_the_nominal_set_keeps_the_contract_and_is_the_first_image(core):
    contract.assert_keeps_contract(core)
    assert core.loadable and core.with_coefficients(core.system).image() == core.image()


def test_other_gains_keep_the_contract(core):
    unit = with_gains(core, 1 + 0.05 * np.random.default_rng(1).uniform(-1, 1, core.system.Gamma.shape))
    assert unit.image() != core.image() and unit.error_bound < 2 * core.error_bound
    contract.assert_keeps_contract(unit)


@pytest.mark.filterwarnings("ignore:the system differs")
def test_other_stages_keep_the_snr_and_the_nominal_passband_within_their_own_bound(core):
    unit = core.with_coefficients(cbgen.with_mismatch(core.system, 0.05, 2))
    assert unit.accuracy.core_snr > unit.accuracy.reference_snr - 0.7
    values, reference = contract.outputs_and_reference(unit, designs.random_words(core, 500))
    assert np.abs(values - reference).max() <= unit.error_bound
    tone, words = contract.sine_record(unit, 0.05, 0.5)
    amplitude = contract.tone_and_noise(
        contract.outputs_and_reference(unit, words)[0][:, 0], unit.system, tone, core.decimation
    )[0]
    assert 20 * np.log10(amplitude / (0.5 * unit.accuracy.amplitude)) == pytest.approx(
        0, abs=0.1 - core.passband.least_gain * 0.1
    )


def test_every_set_has_zeros_in_the_low_bits_that_are_not_stored(core):
    unit = with_gains(core, 1 + 0.05 * np.random.default_rng(2).choice([-1, 1], core.system.Gamma.shape))
    stores = unit.plan.nodes[0].block.stores
    assert all((store.held << store.span.shift == store.words).all() for store in stores)
    assert max(store.span.shift for store in stores) > 1


def test_what_could_overflow_is_refused():
    core = designs.example("loadable mix")
    with pytest.raises(cbgen.CbgenError, match="a word for s"):
        with_gains(core, [1, 1, 40])
    for gain in np.arange(1, 3, 0.125):  # whatever is accepted stays in its words
        try:
            plan = with_gains(core, gain).plan
        except cbgen.CbgenError as error:
            assert gain > 1.1 and "does not fit" in str(error)
            break
        assert all(model.peak < 1 << node.width - 1 for node, model in zip(plan.nodes, node_models(plan), strict=True))
    else:
        pytest.fail("three times the gain was accepted")


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (cbgen.chain(3, 16), {}, "add decimate"),
        (cbgen.chain(3, 16), {"decimate": 4, "loadable": True}, "give one of them"),
        (cbgen.chain(3, 16), {"decimate": 4, "arch": "batch"}, "drop arch=.batch"),
        # The second control acts through a slow low-pass of its own, which no few taps can imitate.
        pytest.param(
            cbgen.System(
                [[0, 0.02], [0, -0.02]],
                [[0.45], [0]],
                [[-0.47, 0], [0, -0.4]],
                1.0,
                CT=[[1, 0]],
                Gamma_tildeT=np.eye(2),
                osr=8,
            ),
            {"decimate": 4},
            "no short mix.*use loadable=True",
            marks=pytest.mark.thorough,
        ),
    ],
)
def test_what_cannot_be_trimmable_is_refused(system, options, message):
    with pytest.raises(cbgen.CbgenError, match=message):
        cbgen.design_core(system, trimmable=True, **options)
