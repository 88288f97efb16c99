import json

import modulators
import numpy as np
import pytest
from scipy import signal

import cbgen
from cbgen.analog.full_scale import full_scale, input_limit

DISCRETE = [name for name in modulators.NAMES if modulators.system(name).discrete]
SECOND_ORDER = [[1, 0, 1, -1], [1, 1, 1, -2], [0, 1, 0, 0]]


def by_the_definition(system, inputs):
    """Each quantiser in turn rounds its row of ABCD · [x; u; v] to the nearest level."""
    x, rows = np.zeros(system.states), []
    for u in inputs:
        v = np.zeros(len(system.nlev))
        for index, levels in enumerate(system.nlev):
            y = system.ABCD[system.states + index] @ np.r_[x, u, v]
            choices = np.arange(levels - 1, -levels, -2)
            v[index] = choices[np.abs(choices - y).argmin()]
        x = system.ABCD[: system.states] @ np.r_[x, u, v]
        rows.append(v)
    return np.array(rows)


@pytest.mark.parametrize("name", DISCRETE)
def test_simulation_follows_the_definition(name):
    system = modulators.system(name)
    tone = cbgen.Sine(system.band[1] * 0.993, 0.41 * input_limit(system), 0.3)
    inputs = np.zeros((300, system.inputs)) + 0.0123
    inputs[:, 0] += tone.amplitude * np.sin(2 * np.pi * tone.frequency_hz * np.arange(300) + tone.phase)
    run = cbgen.simulate(system, 300, [tone, *(cbgen.Dc(0.0123, it) for it in range(system.inputs))])
    assert np.array_equal(system.quantisers.levels(run.words), by_the_definition(system, inputs))


@pytest.mark.parametrize("name", ["crfb5", "bandpass6", "mash22_leaky"])
def test_simulation_repeats_that_of_another_toolbox(name):
    system, words, tone = modulators.recorded(name)
    assert np.array_equal(cbgen.simulate(system, 2000, tone).words, words[:2000])


def test_a_word_holds_each_code_in_as_few_bits_as_it_needs():
    system = cbgen.load_system(modulators.DATA / "mash22" / "system.json").replace(nlev=[9, 3])
    assert (system.controls, system.nlev) == (6, (9, 3))
    assert system.quantisers.levels(np.array([0b10_0000, 0b01_1000, 0b00_0101])).tolist() == [[-8, 2], [8, 0], [2, -2]]


def test_levels_are_packed_by_row_or_by_column():
    system, levels = modulators.system("direct mash"), np.array([[-4, 2], [0, 0], [4, -2]])
    assert system.pack(levels).tolist() == system.pack(levels.T * 1.0).tolist() == [0b10_000, 0b01_010, 0b00_100]
    for wrong, message in (
        ([[1, 0]], "sample 0 has 1"),
        ([[0, 4]], "levels of v2 go from -2 to 2"),
        ([0], "a row for"),
    ):
        with pytest.raises(cbgen.CbgenError, match=message):
            system.pack(wrong)


def test_quantisers_decide_in_the_order_of_their_direct_paths():
    system = modulators.system("direct mash")
    swapped = system.replace(ABCD=system.ABCD[[0, 1, 2, 4, 3]][:, [0, 1, 2, 3, 5, 4]], nlev=[3, 5])
    one, other = (
        it.quantisers.levels(cbgen.simulate(it, 500, cbgen.Sine(0.011, 1.7)).words) for it in (system, swapped)
    )
    assert np.array_equal(one, other[:, ::-1])


def test_full_scale_is_where_the_loop_still_holds():
    system = modulators.recorded("crfb5")[0]
    assert 0.5 <= (amplitude := full_scale(system)) <= 0.7
    assert not cbgen.simulate(system, 100_000, cbgen.Sine(0.004, amplitude)).ran_away
    assert cbgen.simulate(system, 10_000, cbgen.Sine(0.004, 0.9)).ran_away


def test_noise_has_the_density_that_was_asked_for():
    system = modulators.recorded("mash22")[0].replace(T=1e-6, osr=64)
    words = cbgen.simulate(system, 1 << 17, cbgen.Sine(2e3, 3), noise=[1e-6, 0, 0, 0]).words
    noise = cbgen.measure(cbgen.estimate(system, words)[2000:-2000], 1e6, system.band).noise_power
    assert noise == pytest.approx(1e-12 * system.band[1], rel=0.15)


def test_mismatch_leaves_the_integrators_whole():
    system = modulators.recorded("mash22")[0]
    built = cbgen.with_mismatch(system, 0.01, 3)
    assert np.diag(built.A).tolist() == [1] * 4 and 0 < np.abs(built.ABCD - system.ABCD).max() < 0.021


@pytest.mark.parametrize("suffix", [".toml", ".json"])
def test_a_modulator_is_saved_whole(tmp_path, suffix):
    system = modulators.system("direct mash").replace(T=2e-7, osr=20)
    cbgen.save_system(system, tmp_path / f"m{suffix}")
    assert cbgen.load_system(tmp_path / f"m{suffix}").to_dict() == system.to_dict()


def test_the_band_and_eta_follow_from_each_other():
    system = cbgen.System(ABCD=SECOND_ORDER, osr=32)
    assert system.eta2 == pytest.approx((2 * np.sin(np.pi / 64)) ** -4)
    assert cbgen.System(ABCD=SECOND_ORDER, eta2=system.eta2).osr == pytest.approx(32)


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"nlev": 1}, "nlev is 1"),
        ({"nlev": [2, 2, 2]}, "ABCD is 3 x 4, with 3 quantiser"),
        ({"ABCD": np.eye(3).tolist()}, "ABCD is 3 x 3"),
        ({"ABCD": [[1, 1, -1], [1, 0, 0.5]]}, "depends on its own level with no delay"),
        ({"ABCD": [[1, 0, -1], [1, 0, 0]]}, "input 1 cannot be observed"),
        ({"ABCD": modulators.recorded("mash22")[0].ABCD.tolist(), "nlev": 9}, r"nlev = \[9, 9\]"),
        ({"Gamma": [[1]]}, "describes a continuous-time converter"),
        ({"pulse_delay": 0.5}, "describes a continuous-time converter"),
        ({"levels": 3}, "did you mean 'nlev'"),
        ({"ABCD": modulators.system("bandpass").ABCD.tolist()}, "resonates at 0.25 Hz; give band"),
        ({"fs": 1e6}, "did you mean 'T'"),
    ],
)
def test_refusals(tmp_path, keys, message):
    (tmp_path / "m.json").write_text(json.dumps({"ABCD": SECOND_ORDER, "osr": 32} | keys))
    with pytest.raises(cbgen.CbgenError, match=message):
        cbgen.load_system(tmp_path / "m.json")


def test_from_scipy_in_discrete_time():
    known = modulators.system("direct mash")
    blocks = [block for half in np.vsplit(known.ABCD, [3]) for block in np.hsplit(half, [3])]
    assert cbgen.from_scipy(signal.dlti(*blocks), nlev=[5, 3], osr=16).to_dict() == known.to_dict()
    timed = cbgen.from_scipy(signal.StateSpace(*blocks, dt=1e-6), nlev=5, osr=16)
    assert (timed.T, timed.nlev) == (1e-6, (5, 5))
    with pytest.raises(cbgen.CbgenError, match="dt = 1e-06"):
        cbgen.from_scipy(signal.StateSpace(*blocks, dt=1e-6), 2e-6, osr=16)
    with pytest.raises(cbgen.CbgenError, match="2 output.* and 1 input"):
        cbgen.from_scipy(signal.dlti(*blocks), inputs=2, osr=16)


def test_from_scipy_takes_a_direct_path_from_the_controls_as_their_compensation():
    known = modulators.compensated()
    model = signal.lti(known.A, np.hstack([known.B, known.Gamma]), known.Gamma_tildeT, [[0, known.A_tilde[0, 0]]])
    found = cbgen.from_scipy(model, 1, nlev=5, pulse_delay=0.5, osr=16)
    assert found.to_dict() == known.replace(CT=known.Gamma_tildeT, eta2=None).to_dict()


def test_the_bounded_signals_are_the_quantisation_errors_also_where_a_quantiser_sees_a_level():
    # The second quantiser converts twice the error of the first, y2 = 2 (x - v1).
    system = cbgen.System(ABCD=[[1, 1, -1, 0], [1, 0, 0, 0], [2, 0, -2, 0]], nlev=[5, 5], osr=16)
    run = cbgen.simulate(system, 500, cbgen.Sine(0.0037, 2.5), keep_states=True)
    errors = system.model.bounded_signals(run.states, system.quantisers.levels(run.words))
    assert np.abs(errors).max(axis=0) == pytest.approx([1, 1], abs=0.05)


def test_a_high_pass_takes_eta_at_its_lower_edge():
    system = cbgen.System(ABCD=np.multiply(SECOND_ORDER, [[-1], [-1], [1]]), band=[0.48, 0.5])
    assert system.eta2 == pytest.approx(system.gain(0.48)[0] ** 2)


def test_the_keys_of_the_two_kinds_do_not_mix():
    with pytest.raises(cbgen.CbgenError, match="a modulator, which has no pulse_delay"):
        cbgen.System(ABCD=SECOND_ORDER, osr=16, pulse_delay=0.5)
    with pytest.raises(cbgen.CbgenError, match="no Gamma and no T is given"):
        cbgen.System([[0]], [1], osr=16)
