import numpy as np
import pytest
import references

import cbgen
from cbgen import CbgenError, Sine, System, chain, leapfrog
from cbgen.analog.full_scale import full_scale, largest_input
from cbgen.analog.stability import unmet_condition
from cbgen.analog.system_file import system_from_dict
from cbgen.planner.output_word import OutputWord

VOLTS = System(np.diag([0.46] * 3, -1), [0.46, 0, 0, 0], -1.2075 * np.eye(4), 1, osr=32)
OVERCOMPLETE = System(
    [[0.1, 0.1], [-0.1, -0.1]],
    [0.2, 0.2],
    [[-0.3, -0.3, -0.3, 0], [-0.3, 0.3, 0, -0.3]],
    1,
    Gamma_tildeT=[[1, 1], [1, -1], [1, 0], [0, 1]],
    osr=32,
)
MOD2 = System(ABCD=[[1, 0, 1, -1], [1, 1, 1, -2], [0, 1, 0, 0]], osr=16)


def word_range(system):
    return OutputWord.spanning(largest_input(system, full_scale(system)), 16).limit


def bare(system):
    return system.replace(full_scale=None)


@pytest.mark.parametrize(("system", "amplitude", "sndr"), [(VOLTS, 2.3, 87), (OVERCOMPLETE, 2.6, 57)])
def test_a_word_spans_a_converter_in_volts(system, amplitude, sndr):
    core = cbgen.design_core(system, decimate=16, output_bits=16)
    words = cbgen.simulate(system, 1 << 16, Sine(0.0037, amplitude)).words
    measured = cbgen.measure(core.run(words)[:, 0] * 2.0**-core.output_frac_bits, 1 / 16, system.band)
    assert core.output_frac_bits == 13 and unmet_condition(system) is None
    assert measured.amplitude == pytest.approx(amplitude, rel=0.01) and measured.sndr > sndr


@pytest.mark.parametrize(
    "system",
    [chain(3, 16), leapfrog(3, 16), chain(2, 16, bits=3), chain(3, 16, reference=0.1), OVERCOMPLETE, MOD2],
    ids=["chain", "leapfrog", "multi-bit", "reference control", "overcomplete", "modulator"],
)
@pytest.mark.parametrize("factor", [1e-3, 0.7, 1.2, 2.5, 330])
def test_the_full_scale_follows_the_unit_of_the_input(system, factor):
    scaled = system.replace(B=system.B / factor)
    assert full_scale(scaled) == pytest.approx(factor * full_scale(system), rel=0.01)
    assert largest_input(scaled, None) == pytest.approx(factor * largest_input(system, None), rel=0.01)
    assert unmet_condition(scaled) is None


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"kappa": 0.4},
        {"kappa": 2, "gamma": 0.3},
        {"kappa": 1.25, "gamma": 0.34, "feedback": 0.3125},
        {"reference": 0.6},
        {"pulse_width": 0.4},
        {"topology": "leapfrog", "n": 1},
    ],
)
def test_a_topology_spans_one_also_as_a_file_of_matrices_and_as_a_real_unit(keys, tmp_path):
    system = system_from_dict({"topology": "chain", "n": 3, "osr": 16} | keys)
    cbgen.save_system(system, tmp_path / "saved.toml")
    units = [cbgen.with_mismatch(system, 0.05, seed) for seed in range(3)]
    assert [word_range(each) for each in (system, cbgen.load_system(tmp_path / "saved.toml"), *units)] == [1] * 5


@pytest.mark.parametrize(
    "system", [chain(5, 32, feedback=True), leapfrog(4, 16, fs=3e6), chain(3, 16, bits=2), leapfrog(3, 8, bits=3)]
)
def test_the_usual_topologies_need_not_state_it(system):
    assert "full_scale" not in system.to_dict() and full_scale(system) == 1


def test_extra_feedback_cancels_no_input():
    assert full_scale(bare(references.system("proto_n5"))) == 1.19


def test_a_topology_with_its_controls_in_volts_is_not_taken_for_one():
    assert word_range(chain(2, 16, kappa=5.25)) == 8


@pytest.mark.parametrize("system", [VOLTS, MOD2])
def test_a_stated_full_scale_is_kept(system, tmp_path):
    stated = system.replace(full_scale=0.2048)
    cbgen.save_system(cbgen.with_mismatch(stated, 0.01), tmp_path / "unit.json")
    assert cbgen.load_system(tmp_path / "unit.json").full_scale == full_scale(stated) == 0.2048
    assert word_range(stated) == 0.25 and stated.in_units(2).full_scale == 0.1024
    assert stated.replace(eta2=10).full_scale == 0.2048 and stated.replace(B=2 * stated.B).full_scale is None


def test_a_stated_full_scale_survives_calibration_and_the_manifest(tmp_path):
    system = system_from_dict({"topology": "chain", "n": 2, "osr": 16, "full_scale": 0.5})
    words = cbgen.simulate(cbgen.with_mismatch(system, 0.01), 1 << 15, Sine(0.0037, 0.4)).words
    cbgen.design_core(cbgen.calibrate(words, system, 0.0037).system, output_bits=8).write(tmp_path)
    core = cbgen.load_core(tmp_path)
    assert (core.system.full_scale, core.output_frac_bits, core.accuracy.amplitude) == (0.5, 8, 0.5)


def test_the_word_spans_a_stated_full_scale_that_the_loop_does_not_hold():
    system = VOLTS.replace(full_scale=5)
    assert word_range(system) == 8 and full_scale(system) == 2.49
    assert "kappa = 0.525" in unmet_condition(system)


@pytest.mark.parametrize("value", [0, -1, "2.5", [1, 2]])
def test_a_bad_full_scale_is_refused(value):
    with pytest.raises(CbgenError, match="full_scale is"):
        VOLTS.replace(full_scale=value)


def test_the_conditions_hold_in_any_units_of_the_states():
    units = np.array([3.0, 0.2, 50])

    def rescaled(system):
        keys = {"A": system.A * units[:, None] / units, "B": system.B * units[:, None]}
        return system.replace(**keys, Gamma=system.Gamma * units[:, None])

    assert unmet_condition(rescaled(chain(3, 16))) is None
    assert "stage 1 has gamma" in unmet_condition(rescaled(chain(3, 16, gamma=0.6)))
    assert "stage 2 has gamma" in unmet_condition(rescaled(chain(3, 16, gamma=[0.46, 0.6, 0.46])))
    assert "gamma = 0.6, above 0.4878" in unmet_condition(chain(1, 16, gamma=0.6))
    assert unmet_condition(chain(1, 16).replace(B=[2])) is None
    assert unmet_condition(bare(leapfrog(1, 16))) is None


def test_the_word_spans_the_largest_of_several_inputs():
    system = System(np.zeros((2, 2)), np.diag([0.4, 0.4 / 3]), -0.42 * np.eye(2), 1, osr=16)
    assert full_scale(system) == 1
    assert word_range(system) == word_range(cbgen.with_mismatch(system, 0.01)) == 4


@pytest.mark.parametrize(("limit", "span"), [(1, 1), (4.1, 4), (3.3, 4)])
def test_a_one_bit_modulators_word_spans_nearly_its_levels_though_no_such_sine_is_held(limit, span):
    system = MOD2.replace(B=MOD2.B / limit)
    assert word_range(system) == span and full_scale(system) < 0.7 * limit
