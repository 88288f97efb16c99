import numpy as np
import pytest

from cbgen import Sine, chain, leapfrog, simulate
from cbgen.estimator.states import estimate_states


@pytest.mark.parametrize("system", [chain(5, 32), leapfrog(4, 16, fs=1e6)])
@pytest.mark.parametrize("share", [0.1, 0.95])
def test_it_follows_the_simulated_states_wherever_the_tone_is(system, share):
    run = simulate(system, 6000, Sine(share * system.band[1], 0.7), keep_states=True)
    states, true = estimate_states(system.model, run.words)[1000:-1000], run.states[1000:-1000]
    assert np.all(np.std(states - true, axis=0) < 0.5 * true.std(axis=0))
    assert np.mean(np.sign(states) == np.sign(true)) > 0.9
