import modulators
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import cbgen
from cbgen.analog.full_scale import input_limit

T = 2e-6
EVERYTHING = cbgen.System(
    np.array([[-0.02, 0], [0.3, 0]]) / T,
    np.array([0.2, 0]) / T,
    np.array([[-0.2, -0.01, 0.02], [0.01, -0.9, 0]]) / T,
    T,
    Gamma_tildeT=[[3, 0.1], [0, 1]],
    A_tilde=[[-0.3, 0, 0.01, -0.1, 0, 0], [0.02, -0.1, 0, 0, 0, 0]],
    B_tilde=[[0.2], [0.05]],
    nlev=[3, 2, 2],
    references=[3],
    pulse_delay=np.array([1.3, 0.4, 0.8]) * T,
    pulse_width=np.array([1, 0.9, 0.5]) * T,
    pulse_tau=np.array([0, 0.6, 0]) * T,
    sample_delay=np.array([0.9, 0.2, 0]) * T,
    osr=8,
)


def test_simulation_equals_a_solver_of_the_differential_equation():
    system, tone = EVERYTHING, cbgen.Sine(4.3e4, 1.6, 0.4)
    run = cbgen.simulate(system, 14, tone, keep_states=True)
    levels = np.vstack([system.quantisers.levels(run.words), np.zeros((3, 3))])  # the last rows are those before tick 0
    delays, widths, taus, phases = (np.array(system.timing[key]) / T for key in system.timing)

    def u(t):
        return tone.amplitude * np.sin(2 * np.pi * tone.frequency_hz * T * t + tone.phase)

    x, edges = np.zeros(2), np.unique(np.r_[0, 1, delays % 1, (delays + widths) % 1, phases].round(12))
    for tick in range(14):
        assert run.states[tick] == pytest.approx(x, abs=1e-9)
        for begin, end in zip(tick + edges, tick + edges[1:], strict=False):
            for index in np.flatnonzero(np.isclose(tick + phases[:2], begin)):
                past = system.A_tilde[index] @ np.r_[levels[tick - 1], levels[tick - 2]]
                seen = system.Gamma_tildeT[index] @ x + system.B_tilde[index, 0] * u(begin) + past
                choices = np.arange(1 - system.nlev[index], system.nlev[index], 2)
                assert levels[tick, index] == choices[np.abs(choices - seen).argmin()]
            sent = np.floor((begin + end) / 2 - delays).astype(int)
            heights = levels[sent, range(3)] * ((begin + end) / 2 - delays - sent < widths)

            def slope(t, x, heights=heights, starts=sent + delays):
                pulses = heights * np.exp(-(t - starts) / np.where(taus > 0, taus, np.inf))
                return T * (system.A @ x + system.B[:, 0] * u(t) + system.Gamma @ pulses)

            x = solve_ivp(slope, (begin, end), x, rtol=1e-12, atol=1e-13, method="DOP853").y[:, -1]
    assert len(set(levels[:14, 0])) == 3


def test_the_default_pulse_is_no_key():
    plain = cbgen.chain(2, 8, fs=1 / T)
    assert plain.replace(pulse_delay=0, pulse_width=[T, T], pulse_tau=0).to_dict() == plain.to_dict()


def test_every_key_is_saved(tmp_path):
    cbgen.save_system(EVERYTHING, tmp_path / "s.toml")
    assert cbgen.load_system(tmp_path / "s.toml").to_dict() == EVERYTHING.to_dict()
    assert EVERYTHING.without_references().timing["pulse_delay"] == (1.3 * T, 0.4 * T)


def test_pulses_may_stand_beside_a_topology(tmp_path):
    (tmp_path / "s.toml").write_text('topology = "chain"\nn = 2\nosr = 8\nkappa = 2.2\npulse_width = 0.5\n')
    assert input_limit(cbgen.load_system(tmp_path / "s.toml")) == pytest.approx(1.1)


def test_compensation_gives_the_loop_back_its_noise_transfer():
    def levels(delay):
        system = modulators.compensated(delay, nlev=33)
        return system.quantisers.levels(cbgen.simulate(system, 400, initial_state=[0.318, 0.271]).words)

    # With (1 - 1/z)² as the NTF and no input, the levels' double sum is the quantisation error, but for a ramp.
    for delay in (0, 0.5, 1):
        sums = np.cumsum(np.cumsum(levels(delay)))
        assert np.abs(sums - np.polyval(np.polyfit(range(400), sums, 1), range(400))).max() < 1.1
    bare = modulators.compensated(1.0).replace(A_tilde=None)
    assert cbgen.simulate(bare, 4000, cbgen.Sine(0.01, 1)).ran_away


def test_a_guessed_quantiser_has_the_gain_of_its_step():
    stated = modulators.system("levels")
    guessed = stated.replace(Gamma_tildeT=None)
    assert guessed.comparators_in_doubt and guessed.Gamma_tildeT[0] == pytest.approx([4, 0])


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"pulse_delay": 0.5}, "pulse_delay is 0.5 s, with T = 2e-06 s; give it in seconds"),
        ({"pulse_delay": -T}, "use 0 or more"),
        ({"pulse_width": 0}, "above 0 and up to one period"),
        ({"pulse_width": 1.5 * T}, "above 0 and up to one period"),
        ({"pulse_tau": [T] * 3}, "3 values for 2 controls"),
        ({"pulse_tau": 1e-30}, "or 0 for no decay"),
        ({"sample_delay": T / 2}, "would start before its comparator decides"),
        ({"A_tilde": [[1, 0, 0], [0, 0, 0]]}, "A_tilde is 2 x 3"),
        ({"B_tilde": [[1, 0], [0, 0]]}, "B_tilde is 2 x 2"),
        ({"A_tilde": np.eye(2), "Gamma_tildeT": None}, "give Gamma_tildeT too"),
        ({"nlev": [3, 3, 3]}, "3 values for 2 quantisers"),
        ({"nlev": [3, 2], "references": [1]}, "a reference is one random bit"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(cbgen.CbgenError, match=message):
        cbgen.chain(2, 8, fs=1 / T).replace(**keys)


def test_without_its_reference_controls_the_loop_is_the_same_wherever_they_stood():
    keys, order = EVERYTHING.to_dict(), [2, 0, 1]
    moved = {key: np.array(keys[key])[order] for key in ("Gamma_tildeT", "B_tilde", "nlev", *EVERYTHING.timing)}
    moved |= {"Gamma": EVERYTHING.Gamma[:, order], "A_tilde": EVERYTHING.A_tilde[order][:, [2, 0, 1, 5, 3, 4]]}
    loop = cbgen.System(**keys | moved | {"references": [1]}).without_references()
    assert loop.to_dict() == EVERYTHING.without_references().to_dict()
    assert loop.phases == pytest.approx([0.9, 0.2]) and loop.A_tilde[0].tolist() == [-0.3, 0, -0.1, 0]


def test_a_late_pulse_counts_as_the_push_that_it_has_given_once_it_ends():
    late = cbgen.chain(2, 8).replace(pulse_delay=[1.5, 0.25])
    step, run = late.model.open_loop, cbgen.simulate(late, 40, initial_state=[0.1, 0.2], keep_states=True)
    levels = late.quantisers.levels(run.words)
    states = late.model.bounded_signals(run.states, levels)
    assert states[1:] == pytest.approx(states[:-1] @ step.A.T + levels[:-1] @ step.whole_pushes.T)


def test_a_late_comparator_sees_what_the_input_has_added_since_the_tick():
    # From x = -0.1, the input takes the state to -0.1 + 0.4 u by the time of the decision.
    system = cbgen.System([[0]], [0.8], [-1], 1, Gamma_tildeT=[1], pulse_delay=0.5, sample_delay=0.5, osr=8)
    words = [cbgen.simulate(system, 1, cbgen.Dc(level), initial_state=[-0.1]).words[0] for level in (0.24, 0.26)]
    assert words == [0, 1]


def test_a_comparator_remembers_a_level_whose_pulse_has_ended():
    # The comparator sees next to nothing but the inverse of its own level of two ticks ago.
    system = cbgen.System([[0]], [0.1], [-0.1], 1, Gamma_tildeT=[1e-3], A_tilde=[[0, -1]], osr=8)
    words = cbgen.simulate(system, 12).words
    assert np.array_equal(words[2:], 1 - words[:-2])
