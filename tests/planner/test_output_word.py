import contract
import designs
import numpy as np
import pytest
from designs import chain_core

import cbgen
from cbgen.planner.output_word import OutputWord


def steps_off(core, words):
    values, reference = contract.outputs_and_reference(core, words)
    return np.abs(values - reference).max() * 2.0**core.output_frac_bits


@pytest.mark.parametrize(
    ("system", "options"),
    [
        (cbgen.chain(5, 32), {}),
        (cbgen.chain(2, 8), {"output_bits": 10, "arch": "batch"}),
        (cbgen.chain(3, 16), {"output_bits": 20, "arch": "fir"}),
        (cbgen.leapfrog(4, 16), {"output_bits": 14, "decimate": 8}),
        (cbgen.chain(3, 12), {"output_bits": 12, "decimate": 6, "flat": True}),
        (cbgen.chain(2, 8), {"output_bits": 12, "decimate": 4, "loadable": True}),
        (cbgen.chain(2, 8), {"output_bits": 11, "interpolate": 2}),
    ],
)
def test_a_faithful_core_is_within_a_step_of_the_reference(system, options):
    core = cbgen.design_core(system, faithful=True, **options)
    bits = options.get("output_bits", 16)
    assert (core.output_bits, core.output_frac_bits, core.output_width) == (bits, bits - 1, -(-bits // 8) * 8)
    assert 0.5 < core.error_bound * 2.0**core.output_frac_bits < 1
    assert 0.45 < steps_off(core, designs.random_words(core, 4000)) < 1
    contract.assert_keeps_contract(core)


@pytest.mark.parametrize("options", [{"output_bits": 16, "decimate": 16}, {"output_bits": 13}, {"output_bits": 30}])
def test_a_given_word_keeps_the_snr_at_full_scale_where_too_much_gain_would_clip(options):
    core, losses = chain_core(5, 32, **options), []
    for place in (0.031, 0.113, 0.171, 0.213, 0.329, 0.481):
        tone, words = contract.sine_record(core, place, 1.0)
        values, reference = contract.outputs_and_reference(core, words)
        rounded = np.rint(reference * 2.0**core.output_frac_bits) / 2.0**core.output_frac_bits
        own, ideal = (contract.tone_and_noise(it[:, 0], core.system, tone, core.decimation) for it in (values, rounded))
        assert abs(20 * np.log10(own[0] / ideal[0])) < 0.01
        losses.append(10 * np.log10(own[1] / ideal[1]))
    # Which of the rounding's harmonics fall into the band is luck, for the reference as for the core.
    assert np.mean(losses) < 0.25 and max(losses) < 1


def test_the_post_filters_ripple_does_not_clip_the_test_sine():
    whole, word = (chain_core(5, 32, decimate=32, post_filter=True, **it).accuracy for it in ({}, {"output_bits": 22}))
    assert (whole.amplitude, word.amplitude) == (1, 0.99)
    assert (word.reference_snr, word.core_snr) == pytest.approx((whole.reference_snr,) * 2, abs=0.5)


def test_sixteen_bits_give_what_sixteen_bits_can_and_fewer_give_a_smaller_core():
    usual, sixteen, fourteen, twelve = (chain_core(5, 32, output_bits=bits, decimate=16) for bits in (None, 16, 14, 12))
    assert sixteen.accuracy.core_snr > 98
    assert twelve.resources.luts < fourteen.resources.luts < usual.resources.luts


def test_an_overload_saturates():
    core = designs.example("saturating")
    rails = np.repeat(np.uint32([0, 15]), 3 * core.delay)
    assert (core.run(rails).min(), core.run(rails).max()) == (-256, 255)


@pytest.mark.parametrize(("unit", "frac_bits"), [(1.0, 9), (3.3, 7), (1.5e-3, 18)])
def test_the_word_spans_the_full_scale_rounded_up(unit, frac_bits):
    system = cbgen.chain(2, 8)
    core = cbgen.design_core(cbgen.System(system.A, system.B / unit, system.Gamma, 1.0, osr=8), output_bits=10)
    assert core.output_frac_bits == frac_bits


def test_other_units_keep_a_loadable_core_faithful_or_are_refused():
    core = chain_core(2, 8, decimate=4, loadable=True, faithful=True, output_bits=12)
    unit = core.with_coefficients(cbgen.with_mismatch(core.system, 0.03, 1))
    assert steps_off(unit, designs.random_words(core, 2000)) <= unit.error_bound * 2**11 < 1
    with pytest.raises(cbgen.CbgenError, match="not be faithful"):
        core.with_coefficients(core.system.replace(eta2=1.5 * core.system.eta2))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"faithful": True, "lookahead": 12}, "lookahead=12 is too short for faithful=True"),
        ({"output_bits": 33}, "from 4 to 32"),
    ],
)
def test_what_cannot_be_had_is_refused(options, message):
    with pytest.raises(cbgen.CbgenError, match=message):
        chain_core(2, 8, **options)


def test_the_reference_is_rounded_to_the_nearest_step_and_clipped():
    word = OutputWord(bits=4, frac_bits=3)
    steps = np.array([-9.2, -8.4, -2.6, -2.5, -0.4, 0.49, 0.5, 2.7, 7.6])
    assert (word.rounded(steps / 8) * 8).tolist() == [-8, -8, -3, -2, 0, 0, 1, 3, 7]


@pytest.mark.parametrize(("full_scale", "limit"), [(1, 1), (1.01, 2), (0.5, 0.5), (0.3, 0.5), (4, 4)])
def test_a_power_of_two_needs_no_larger_word(full_scale, limit):
    word = OutputWord.spanning(full_scale, 8)
    assert (word.limit, word.step) == (limit, limit / 128)


def test_only_values_that_stay_at_a_limit_count_as_clipped():
    values = np.array([[7, 7, 7, 0, -8, -8, 0, 7], [7, 0, 7, 0, -7, -7, 6, 6]]).T / 8
    word = OutputWord(bits=4, frac_bits=3)
    assert (word.clipping(values), word.clipping(values[:, 1:])) == (3 / 8, 0)
