import contract
import designs
import numpy as np
import pytest
import references
from contract import assert_keeps_contract
from designs import chain_core
from scipy.linalg import block_diag

import cbgen

ARCHS = ["hybrid", "fir", "batch"]


@pytest.mark.parametrize(
    ("n", "osr"), [(1, 8), (1, 64), (2, 13), (3, 50), (4, 16), (5, 32), (6, 9.5), (7, 24), (8, 16)]
)
def test_the_default_core_keeps_the_contract(n, osr):
    core = chain_core(n, osr)
    assert (core.arch, core.decimation) == ("hybrid", 1)
    assert_keeps_contract(core)


@pytest.mark.parametrize("name", designs.EVERY_BLOCK)
def test_every_structure_keeps_the_contract(name):
    assert_keeps_contract(designs.example(name))


@pytest.mark.parametrize("arch", ARCHS)
@pytest.mark.parametrize("name", references.NAMES)
def test_every_architecture_serves_the_reference_systems(name, arch):
    core = cbgen.design_core(references.system(name), arch=arch, decimate=1 if arch == "hybrid" else 3)
    assert core.arch == arch
    assert_keeps_contract(core)
    values = core.run(references.controls(name)) * 2.0**-core.output_frac_bits
    expected = references.estimate(name)[core.first_sample :: core.decimation][: len(values)]
    assert np.abs(values - expected).max() <= core.error_bound


@pytest.mark.parametrize("arch", ["hybrid", "batch"])
@pytest.mark.parametrize("detuning", [0, 1e-5, 1e-3])
def test_repeated_poles(detuning, arch):
    assert_keeps_contract(cbgen.design_core(designs.double_pole(detuning), arch=arch))


@pytest.mark.parametrize("n", [1, 2])
def test_two_equal_converters_side_by_side(n):
    one = cbgen.chain(n, 16)
    system = cbgen.System(*(block_diag(it, it) for it in (one.A, one.B, one.Gamma)), 1.0, eta2=one.eta2, osr=16)
    assert_keeps_contract(cbgen.design_core(system))


def test_multi_bit_quantisers_reach_full_scale():
    core = cbgen.design_core(cbgen.chain(3, 12, bits=3), decimate=4)
    assert (core.controls, core.input_width, core.accuracy.amplitude) == (9, 16, 1.0)
    assert_keeps_contract(core)


def test_tones_in_the_dead_zone_do_not_size_the_core():
    assert chain_core(1, 2, decimate=2).output_frac_bits < 16


def test_a_tighter_loss_is_kept_and_a_looser_one_saves_logic():
    tight, loose = chain_core(5, 32, max_loss=0.1), chain_core(5, 32, max_loss=4)
    assert_keeps_contract(tight, 0.1)
    assert_keeps_contract(loose, 4)
    assert loose.resources.luts < chain_core(5, 32).resources.luts < tight.resources.luts


def test_snr_sizes_the_core_for_a_noisier_converter():
    core = chain_core(5, 32, snr=75)
    assert core.resources.luts < 0.8 * chain_core(5, 32).resources.luts
    tone, words = contract.sine_record(core, 0.4, 1.0)
    noise = contract.tone_and_noise(contract.outputs_and_reference(core, words)[0][:, 0], core.system, tone, 1)[1]
    assert 10 * np.log10(1 + noise / (0.5 * 10**-7.5)) < 0.5


@pytest.mark.parametrize("options", [{}, {"arch": "fir"}, {"decimate": 16}])
def test_a_given_lookahead_is_used_and_its_cost_measured(options):
    short, long = (chain_core(5, 32, lookahead=samples, **options) for samples in (101, 401))
    assert (short.lookahead, short.delay, long.delay) == (101, 101, 401)
    assert short.accuracy.loss > 1
    assert_keeps_contract(long)


def test_doubling_the_batch_lookahead_adds_memory_not_logic():
    single, double = (chain_core(5, 32, arch="batch", lookahead=samples).resources for samples in (384, 768))
    assert double.rams > single.rams
    assert double.luts < 1.1 * single.luts


@pytest.mark.thorough
@pytest.mark.parametrize("arch", ARCHS)
def test_decimation_saves_logic(arch):
    decimating, full_rate = (chain_core(5, 32, arch=arch, decimate=it).resources for it in (16, 1))
    assert decimating.price < full_rate.price


@pytest.mark.thorough
@pytest.mark.parametrize("options", [{}, {"decimate": 6}, {"clocks_per_sample": 12}])
def test_auto_is_the_cheapest(options):
    prices = [chain_core(3, 20, arch=arch, **options).resources.price for arch in ARCHS]
    assert chain_core(3, 20, arch="auto", **options).resources.price <= min(prices)


def test_a_converter_that_runs_away_gets_a_core_and_a_warning():
    stable = cbgen.chain(2, 16)
    with pytest.warns(cbgen.CbgenWarning, match="run away"):
        core = cbgen.design_core(stable.replace(Gamma_tildeT=-np.eye(2)))
    assert core.accuracy is None
    values, reference = contract.outputs_and_reference(core, designs.random_words(core, 3000))
    assert np.abs(values - reference).max() <= core.error_bound < 0.02


def test_more_than_double_precision_is_refused():
    with pytest.raises(cbgen.CbgenError, match="snr=DB"):
        chain_core(12, 64)


@pytest.mark.parametrize("unit", [1e-10, 1e-3, 1e9])
@pytest.mark.parametrize("pre_filter", [False, True])
def test_the_units_of_the_input_change_nothing(unit, pre_filter):
    def core_in(unit):
        A = np.diag([0.3, 0.45, 0.45], -1) - np.diag([0.3, 0, 0, 0])
        B, Gamma = 0.3 * np.eye(4, 1), -0.4725 * np.eye(4, 3, -1)
        if not pre_filter:
            A, B, Gamma = A[1:, 1:], 1.5 * B[:3], Gamma[1:]
        return cbgen.design_core(cbgen.System(A, B / unit, Gamma, 1.0, osr=16))

    core, usual = core_in(unit), core_in(1.0)
    assert_keeps_contract(core)
    assert core.accuracy.amplitude / unit == pytest.approx(usual.accuracy.amplitude, rel=0.25)
    assert core.resources.luts == pytest.approx(usual.resources.luts, rel=0.2)
    assert sum(source.bound for source in core.error_sources()) == pytest.approx(core.error_bound, rel=0.01)
