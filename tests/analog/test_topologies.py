import numpy as np
import pytest
import references

from cbgen.analog.signals import Dc, Sine
from cbgen.analog.simulation import simulate
from cbgen.analog.stability import unmet_condition
from cbgen.analog.topologies import chain, gamma_max, leapfrog
from cbgen.base.errors import CbgenError

LEAPFROG_FS = 1 / 3.507005994505747e-08
BUILT = {
    "paper_n5": chain(5, 32, fs=21.5),
    "proto_n5": chain(5, 32, beta=6250, kappa=1.25, feedback=0.3125, fs=1 / 54e-6),
    "chain_n3_leaky": chain(
        3, 32, beta=[8000, 10000, 6500], kappa=1.1, rho=[40, 90, 150], fs=1 / 45e-6, outputs="last"
    ),
    "leapfrog_n4": leapfrog(4, LEAPFROG_FS / 2e6, gamma=-0.5, fs=LEAPFROG_FS),
}


@pytest.mark.parametrize("name", BUILT)
def test_parameters_give_the_reference_systems(name):
    for key, value in references.system(name).to_dict().items():
        np.testing.assert_allclose(BUILT[name].to_dict()[key], value, rtol=1e-12, err_msg=key)


def test_inverting_stages_keep_their_controls_negative():
    inverting = chain(3, 16, gamma=-0.4, kappa=1.25, feedback=True)
    np.testing.assert_allclose(inverting.Gamma[0], [-0.5, -0.4 / 6, -0.4 / 6])
    assert inverting.to_dict() == chain(3, 16, gamma=-0.4, kappa=-1.25, feedback=True).to_dict()
    assert not simulate(inverting, 2000, Dc(0.9)).ran_away


@pytest.mark.parametrize("bits", [1, 2, 3, 5])
def test_quantisers_hold_the_states_at_gamma_max(bits):
    system = chain(4, 16, bits=bits, gamma=gamma_max(bits), kappa=1)
    assert system.controls == 4 * bits
    assert unmet_condition(system) is None
    for signal in (Sine(0.003), Dc(-1)):
        assert simulate(system, 5000, signal).peaks.max() <= 1 + 1e-12


def test_a_quantiser_picks_its_nearest_level():
    system = chain(1, 16, bits=3)
    levels = 0.8 * np.arange(-7, 8, 2) / 7
    for state in np.linspace(-0.99, 0.99, 20):
        left = simulate(system, 1, initial_state=[state]).final_state[0]
        assert abs(left) == pytest.approx(np.abs(state - levels).min())


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (chain(3, 16, gamma=[0.4, 0.49, 0.4]), "stage 2 has gamma = 0.49, above 0.4878"),
        (chain(3, 16, kappa=0.9), "kappa = 0.9"),
        (chain(3, 16, bits=2, gamma=0.7), "above 0.6667"),
        (chain(3, 16, feedback=0.6), "extra feedback"),
        (leapfrog(3, 16, gamma=0.6), "above 0.5"),
        (chain(3, 16).replace(Gamma_tildeT=-np.eye(3)), "outwards"),
    ],
)
def test_unmet_conditions(system, message):
    assert message in unmet_condition(system)


def test_the_usual_converters_meet_the_conditions():
    usual = [*map(references.system, references.NAMES), chain(5, 32, feedback=True), leapfrog(8, 9, fs=3.3e6)]
    assert [unmet_condition(system) for system in usual] == [None] * len(usual)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"n": 0}, "from 1 to 16"),
        ({"n": 10**9}, "from 1 to 16"),
        ({"n": 2.5}, "whole number"),
        ({"bits": 11}, "33 controls"),
        ({"gamma": 0}, "near 0.5"),
        ({"beta": 6250}, "the clock, fs"),
        ({"gamma": 0.4, "beta": 0.4}, "only one"),
        ({"kappa": [1, 1]}, "2 values for 3 stages"),
        ({"kappa": -1}, "above 0"),
        ({"rho": -1}, "0 or more"),
        ({"fs": 0}, "fs is 0"),
        ({"outputs": "first"}, "'all' or 'last'"),
    ],
)
@pytest.mark.parametrize("topology", [chain, leapfrog])
def test_bad_parameters(topology, keys, message):
    with pytest.raises(CbgenError, match=message):
        topology(**{"n": 3, "osr": 16, **keys})
