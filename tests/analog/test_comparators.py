import numpy as np
import pytest
from op_amps import beyond_guessing, in_other_states, op_amp_converter, shuffled, unstated
from scipy import signal

import cbgen
from cbgen.analog.guess_notes import guess_note
from cbgen.analog.slow_modes import slow_projector

SINE = cbgen.Sine(0.0037, 0.3)
OP_AMPS = {
    "leapfrog": op_amp_converter(),
    "one stage": op_amp_converter(1, 8),
    "hardly any gain": op_amp_converter(2, 4),
    "chain": op_amp_converter(3, 32, leapfrog=False),
    "slow amplifiers": op_amp_converter(speed=2),
    "finite gain": op_amp_converter(leak=0.02, kappa=1),
    "two poles": op_amp_converter(3, speed=6, second_pole=20),
}
# One comparator on two integrators: the default, -Gammaᵀ, sees a blend of both.
ONE_LOOP = cbgen.System([[0, 0], [1, 0]], [1, 0], [[-1], [-1.5]], 1, osr=32)


def controls(system):
    return cbgen.simulate(system, 2000, SINE).words


@pytest.mark.parametrize("name", OP_AMPS)
def test_the_outputs_of_op_amps_are_found_in_any_order_and_unit(name):
    for real in (OP_AMPS[name], shuffled(OP_AMPS[name], len(name))):
        guessed = unstated(real)
        assert np.array_equal(guessed.Gamma_tildeT, np.sign(real.Gamma_tildeT))
        assert guessed.guess_holds and "a guess (on state" in guess_note(guessed)


def test_a_guess_holds_the_loop_in_any_basis():
    real = in_other_states(op_amp_converter(), np.random.default_rng(0).normal(size=(8, 8)))
    run = cbgen.simulate(unstated(real), 4000, SINE)
    assert not run.ran_away and np.all(run.peaks < 10 * cbgen.simulate(real, 4000, SINE).peaks)


def test_the_slow_projector_keeps_the_integrators():
    system = op_amp_converter(2)
    slow = slow_projector(system.model)
    assert np.allclose(slow @ slow, slow) and np.allclose(slow @ system.A, system.A @ slow)
    assert slow.trace() == pytest.approx(2) and np.abs(np.linalg.eigvals(slow @ system.A)).max() < 0.2


def test_a_default_that_works_stays():
    assert np.array_equal(ONE_LOOP.Gamma_tildeT, -ONE_LOOP.Gamma.T)
    fed_back = unstated(cbgen.chain(4, 16, feedback=0.3))
    assert np.array_equal(fed_back.Gamma_tildeT, -np.diag(np.diag(fed_back.Gamma)))
    stated = ONE_LOOP.replace(Gamma_tildeT=-ONE_LOOP.Gamma.T)
    assert np.array_equal(*(controls(cbgen.with_mismatch(it, 0.05)) for it in (ONE_LOOP, stated)))


def test_a_pre_filter_that_the_controls_barely_reach_is_no_lost_state():
    A, Gamma = np.diag([0.45, 0.45], -1) - np.diag([0.2, 0, 0]), -0.47 * np.eye(3, 2, -1) + 1e-4
    system = cbgen.System(A, 0.2 * np.eye(3, 1), Gamma, 1, osr=16)
    assert system.guess_holds and np.array_equal(system.Gamma_tildeT, -Gamma.T)


def test_stated_and_plain_comparators_need_no_note():
    plain = unstated(cbgen.chain(3, 16))
    assert guess_note(op_amp_converter()) is guess_note(plain) is guess_note(cbgen.with_mismatch(plain, 0.1)) is None


def test_a_wrong_guess_is_noticed():
    real = beyond_guessing()
    assert not cbgen.simulate(real, 4000, SINE).ran_away
    assert cbgen.simulate(unstated(real), 100, SINE).ran_away and "no guess" in guess_note(unstated(real))


@pytest.mark.parametrize("system", [unstated(op_amp_converter(2)), unstated(cbgen.chain(2, 16)), ONE_LOOP])
@pytest.mark.parametrize("suffix", [".toml", ".json"])
def test_a_guess_stays_a_guess(system, suffix, tmp_path):
    for changed in (system, system.replace(eta2=50), cbgen.with_mismatch(system, 0.02)):
        cbgen.save_system(changed, tmp_path / f"saved{suffix}")
        loaded = cbgen.load_system(tmp_path / f"saved{suffix}")
        assert loaded.comparators_guessed and "Gamma_tildeT" not in loaded.to_dict()
        assert np.array_equal(controls(loaded), controls(changed))


def test_a_guess_follows_a_new_gamma_and_yields_to_a_statement():
    unit = cbgen.with_mismatch(unstated(op_amp_converter(2)), 0.02)
    assert np.array_equal(unit.replace(Gamma=-unit.Gamma).Gamma_tildeT, -unit.Gamma_tildeT)
    assert not unit.replace(Gamma_tildeT=unit.Gamma_tildeT).comparators_guessed
    with pytest.raises(cbgen.CbgenError, match="remove the guess"):
        cbgen.System(**unit.to_dict(), Gamma_tildeT=unit.Gamma_tildeT)


def test_from_scipy_takes_the_comparators_from_c_where_that_fits():
    def converted(real, C):
        model = signal.StateSpace(real.A, real.B, C, np.zeros((len(C), 1)))
        return cbgen.from_scipy(model, 1, Gamma=real.Gamma, osr=16)

    real = in_other_states(op_amp_converter(3), np.random.default_rng(0).normal(size=(6, 6)))
    system = converted(real, -real.Gamma_tildeT[::-1])
    assert np.array_equal(system.Gamma_tildeT, real.Gamma_tildeT) and system.comparators_guessed
    assert converted(ONE_LOOP, [[0, 1]]).Gamma_tildeT.tolist() == [[0, 1]]
    real = op_amp_converter(3)
    for unfit in (real.Gamma_tildeT[-1:], np.eye(3, 6)):
        assert np.array_equal(converted(real, unfit).Gamma_tildeT, real.Gamma_tildeT)


def test_a_guess_that_is_handed_on_is_tried_too():
    real = op_amp_converter(2)
    right, wrong = (unstated(real).replace(guessed_Gamma_tildeT=sign * real.Gamma_tildeT) for sign in (1, -1))
    assert right.guess_holds and not wrong.guess_holds


def test_the_estimator_never_guesses_the_comparators(monkeypatch):
    monkeypatch.setattr("cbgen.analog.comparators.Simulator", None)
    system = unstated(op_amp_converter(2))
    assert system.comparators_in_doubt and repr(system)
    assert cbgen.design_estimator(system.replace(osr=12)).residual < 1e-10
