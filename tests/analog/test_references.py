from types import SimpleNamespace

import numpy as np
import pytest
from op_amps import op_amp_converter, unstated
from real_converter import tone_and_snr

import cbgen
from cbgen import CbgenError, Sine, chain, leapfrog, simulate
from cbgen.analog.full_scale import full_scale, input_limit
from cbgen.analog.stability import unmet_condition
from cbgen.base.arrays import unpack
from cbgen.cli.main import main
from cbgen.estimator.estimator_reference import reference_for
from cbgen.sizing.control_noise import control_noise, quantiser_steps
from cbgen.sizing.noise_model import noise_model


def with_reference(system, place=0, **keys):
    Gamma = np.insert(system.Gamma, place, 0.1 * system.Gamma[:, 0], axis=1)
    return cbgen.System(system.A, system.B, Gamma, system.T, band=system.band, references=[place + 1], **keys)


@pytest.mark.parametrize("topology", [chain, leapfrog])
@pytest.mark.parametrize("bits", [1, 3])
def test_a_topologys_reference_is_a_first_control_into_stage_one(topology, bits):
    plain, system = (topology(3, 16, bits=bits, fs=1e6, reference=gain) for gain in (0, 0.1))
    assert (plain.references, system.references) == ((), (1,))
    assert system.Gamma[:, 0] == pytest.approx(-0.1 * plain.B[:, 0])
    assert system.without_references().to_dict() == plain.to_dict()
    assert "references" not in plain.to_dict()
    assert unmet_condition(system) is None
    assert (input_limit(system), quantiser_steps(system)) == (input_limit(plain), quantiser_steps(plain))
    assert full_scale(system) == pytest.approx(input_limit(plain) - 0.1)


@pytest.mark.parametrize("suffix", [".toml", ".json"])
def test_files_and_mismatch_keep_it(tmp_path, suffix):
    system = cbgen.with_mismatch(chain(3, 16, bits=2, reference=0.1), 0.05)
    cbgen.save_system(system, tmp_path / f"unit{suffix}")
    loaded = cbgen.load_system(tmp_path / f"unit{suffix}")
    assert loaded.references == (1,)
    assert loaded.to_dict() == system.to_dict()


@pytest.mark.parametrize("comparators", [None, np.eye(3), np.insert(np.eye(3), 2, 7, axis=0)])
def test_its_comparator_may_be_left_out(comparators):
    system = with_reference(chain(3, 16), 2, Gamma_tildeT=comparators)
    assert np.array_equal(np.sign(system.Gamma_tildeT), np.insert(np.eye(3), 2, 0, axis=0))
    assert not system.comparators_in_doubt


def test_the_guess_and_the_conditions_are_about_the_other_controls():
    loop = unstated(op_amp_converter(3, 8))
    system = with_reference(loop)
    assert system.guess_holds
    assert np.array_equal(system.Gamma_tildeT[1:], loop.Gamma_tildeT)
    assert "gamma = 0.6" in unmet_condition(chain(3, 16, gamma=0.6, reference=0.1))
    plain = chain(2, 16)
    strong = with_reference(plain).replace(Gamma=np.hstack([2 * plain.B, plain.Gamma]))
    assert "reference into stage 1" in unmet_condition(strong)


@pytest.mark.parametrize(
    ("references", "message"),
    [([0], "from 1 to 3"), ([4], "from 1 to 3"), ([1, 1], "twice"), ([1, 2, 3], "every control"), ("1", "quotes")],
)
def test_bad_references(references, message):
    with pytest.raises(CbgenError, match=message):
        with_reference(chain(2, 16)).replace(references=references)


def test_its_bits_are_white_seeded_and_independent_of_the_signal():
    system = chain(3, 16, reference=0.1)
    idle = simulate(system, 20000, seed=1).words
    busy = simulate(system, 9000, Sine(0.003, 0.9), seed=1, dither=0.1, noise=1e-4)
    assert not busy.ran_away
    assert np.array_equal(busy.words & 1, idle[:9000] & 1)
    bits, others = (unpack(words, 1)[:, 0] for words in (idle, simulate(system, 20000, seed=2).words))
    correlations = [bits.mean(), np.mean(bits * others), *(np.mean(bits[lag:] * bits[:-lag]) for lag in (1, 2, 4096))]
    assert np.abs(correlations).max() < 0.03


def test_the_estimate_and_a_core_cancel_it(tmp_path):
    plain, system = (leapfrog(4, 16, reference=gain) for gain in (0, 0.1))
    words = [simulate(it, 32768, Sine(0.0071, 0.7)).words for it in (plain, system)]
    snr = tone_and_snr(system, words[1], 0.0071)[1]
    assert snr == pytest.approx(tone_and_snr(plain, words[0], 0.0071)[1], abs=1.5)
    flags = ["--topology", "leapfrog", "--n", "4", "--osr", "16", "--reference", "0.1", "--decimate", "8"]
    assert main([*flags, "-o", str(tmp_path)]) == 0
    core = cbgen.load_core(tmp_path)
    assert core.system.to_dict() == system.to_dict()
    estimate = core.run(words[1])[:, 0] * 2.0**-core.output_frac_bits
    assert cbgen.measure(estimate, 1 / 8, system.band).snr == pytest.approx(snr, abs=1)


def test_the_noise_models_take_it_as_white_and_cancelled():
    plain, system = (chain(4, 16, reference=gain) for gain in (0, 0.1))
    sources = control_noise(system, None, np.array([1e-3, 0.3]))
    assert (np.abs(sources[..., 0]) ** 2).sum(axis=1) == pytest.approx(1)
    assert sources[0, system.states].real == pytest.approx([1, -0.1 / 1.05, 0, 0, 0], abs=1e-9)
    powers = [noise_model(reference_for(it)).power for it in (plain, system)]
    assert powers[1] == pytest.approx(powers[0], rel=0.1)


def test_a_capture_may_hold_it_beside_the_quantisers_codes(tmp_path):
    system = chain(2, 16, bits=3, reference=0.1)
    words = simulate(system, 2000, Sine(0.003, 0.8)).words
    bits = (unpack(words, 7) > 0).astype(int)
    np.savetxt(tmp_path / "codes.csv", np.c_[bits[:, 0], bits[:, 1:4] @ [4, 2, 1], bits[:, 4:] @ [4, 2, 1]], "%d", ",")
    assert np.array_equal(cbgen.read_capture(tmp_path / "codes.csv", 7, ladder=system.ladder), words)


def test_from_cbadc_with_a_dither_control():
    known = leapfrog(3, 16, reference=0.1)
    analog = SimpleNamespace(A=known.A, B=known.B, Gamma=known.Gamma, CT=known.CT, Gamma_tildeT=np.eye(3))
    control = SimpleNamespace(clock=SimpleNamespace(T=1), number_of_random_control=1)
    assert cbgen.from_cbadc(analog, control, osr=16).to_dict() == known.to_dict()
    assert cbgen.from_cbadc(analog, 1, osr=16, references=[1]).to_dict() == known.to_dict()
    with pytest.raises(CbgenError, match=r"DitherControl.*references=\[1\]"):
        cbgen.from_cbadc(analog, 1, osr=16)


def test_explore_counts_what_it_costs():
    plain, (choice,) = (cbgen.explore(50, 1e3, orders=[3], reference=gain, cores=bool(gain)) for gain in (0, 0.3))
    assert choice.osr > plain[0].osr
    assert "--reference 0.3" in choice.core.command
