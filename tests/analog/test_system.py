import numpy as np
import pytest
import references
from scipy import signal

from cbgen import from_scipy
from cbgen.analog.mismatch import with_mismatch
from cbgen.analog.system import System
from cbgen.analog.topologies import chain
from cbgen.base.errors import CbgenError

KEYS = {"A": [[0, 0], [0.4, 0]], "B": [[0.4], [0]], "Gamma": [[-0.5, -0.1], [0, -0.6]], "T": 1, "osr": 16}


def system(**changes):
    return System(**{**KEYS, **changes})


@pytest.mark.parametrize("name", [*references.NAMES, "multi-bit"])
def test_keys_round_trip_exactly(name):
    original = chain(3, 17.3, bits=2, fs=3e6) if name == "multi-bit" else references.system(name)
    assert System(**original.to_dict()).to_dict() == original.to_dict()


def test_defaults():
    assert system().CT.tolist() == [[1, 0], [0, 1]]
    assert system().Gamma_tildeT.tolist() == [[0.5, 0], [0, 0.6]]
    assert system(Gamma=[[0, -1], [-2, -3]]).Gamma_tildeT.tolist() == [[0, 2], [1, 3]]
    assert system(Gamma=[[-1, 0, -4], [0, -2, 0]]).Gamma_tildeT.tolist() == [[1, 0], [0, 2], [4, 0]]
    assert system().band == (0, 1 / 32)


def test_flat_lists_are_a_column_of_b_and_a_row_of_ct():
    flat = system(B=[0.4, 0], CT=[0, 1])
    assert (flat.B.shape, flat.CT.shape) == ((2, 1), (1, 2))


@pytest.mark.parametrize("name", ["bandpass_n6_l2", "chain_n3_leaky", "leapfrog_n4"])
def test_eta_is_the_gain_at_the_band_edge_and_back(name):
    known = references.system(name)
    assert known.replace(eta2=None).eta2 == pytest.approx(known.eta2, rel=1e-12)
    assert known.replace(band=None).band[1] == pytest.approx(known.band[1], rel=1e-12)


def test_band_from_eta2_finds_a_narrow_resonance_past_the_first_crossing():
    w = 0.61234
    found = System([[0, 0, 0], [0, 0, -w], [0, w, 0]], [0.4, 1e-4, 0], -np.eye(3), 1, eta2=100)
    assert w < 2 * np.pi * found.band[1] < w + 1e-4
    assert found.gain(found.band[1])[0] == pytest.approx(10, rel=1e-9)


def test_band_from_eta2_of_a_band_pass_starts_where_its_gain_does():
    found = System([[0, -0.6], [0.6, 0]], [0.4, 0], -np.eye(2), 1, eta2=100)
    assert 0 < found.band[0] < 0.6 / (2 * np.pi) < found.band[1]
    assert found.gain(found.band) == pytest.approx([10, 10])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"A": [[0, 0, 0], [1, 0, 0]]}, "A is 2 x 3"),
        ({"A": [[0, 0], [1]]}, "row 2 of A"),
        ({"A": []}, "A is empty"),
        ({"A": [[0, 0], [np.nan, 0]]}, "A, row 2, column 1, is NaN"),
        ({"A": [[0, 0], [10**400, 0]]}, "infinite"),
        ({"A": [[0, 0], [1e200, 0]]}, "check the units"),
        ({"A": [[0, 0], [True, 0]]}, "is True"),
        ({"A": [[0, 0], ["1", 0]]}, "without quotes"),
        ({"A": [[0, 0], [1j, 0]]}, "real number"),
        ({"B": [[0.4, 0]]}, "B is 1 x 2"),
        ({"B": np.ones((2, 5))}, "5 inputs"),
        ({"B": [0, 0]}, "input 1 cannot be observed"),
        ({"B": [[1, 0], [0, 1]], "CT": [1, 0]}, "input 2 cannot be observed"),
        ({"Gamma": np.ones((2, 33))}, "33 controls"),
        ({"Gamma": np.zeros((2, 2))}, "all zero"),
        ({"A": np.eye(17), "B": np.ones(17), "Gamma": np.eye(17)}, "17 states"),
        ({"CT": [[1, 0, 0]]}, "CT is 1 x 3"),
        ({"Gamma_tildeT": [[1, 0]]}, "must be 2 x 2"),
        ({"ladder": [[0, 1], [0, 0]]}, "above its diagonal"),
        ({"T": 0}, "T is 0"),
        ({"eta2": -1}, "eta2 is -1"),
        ({"osr": 1.9}, "from 2 to 1024"),
        ({"osr": 1025}, "from 2 to 1024"),
        ({"osr": None}, "give eta2, osr or band"),
        ({"osr": None, "band": [0.2, 0.1]}, "must rise"),
        ({"osr": None, "band": [0.5, 0.6]}, "half the clock"),
        ({"osr": None, "band": 0.1}, "low, high"),
        ({"osr": None, "band": [0, 1e-5]}, "OSR of 5e"),
        ({"osr": None, "eta2": 1e-3}, "change eta2"),
        ({"osr": None, "eta2": 1e60}, "never reaches"),
        ({"band": [0, 0.1]}, "only one"),
    ],
)
def test_bad_keys_are_named(changes, message):
    with pytest.raises(CbgenError, match=message):
        system(**changes)


def test_mismatch_is_seeded_bounded_and_leaves_the_rest():
    nominal = chain(4, 16, bits=2)
    built = with_mismatch(nominal, 0.02, 1)
    for key in ("A", "B", "Gamma"):
        error = np.abs(getattr(built, key) - getattr(nominal, key))
        assert np.all(error <= 0.02 * np.abs(getattr(nominal, key))) and error.any()
    assert built.replace(A=nominal.A, B=nominal.B, Gamma=nominal.Gamma).to_dict() == nominal.to_dict()
    assert built.to_dict() == with_mismatch(nominal, 0.02, 1).to_dict() != with_mismatch(nominal, 0.02, 2).to_dict()


def test_from_scipy():
    known = system()
    joint = signal.StateSpace(known.A, np.hstack([known.B, known.Gamma]), known.CT, np.zeros((2, 3)))
    alone = signal.StateSpace(known.A, known.B, known.CT, np.zeros((2, 1)))
    assert from_scipy(joint, 1, osr=16).to_dict() == known.to_dict()
    assert from_scipy(alone, 1, Gamma=known.Gamma, osr=16).to_dict() == known.to_dict()
    direct = signal.StateSpace(known.A, known.B, known.CT, np.ones((2, 1)))
    for model, message in ((alone, "pass Gamma"), (direct, "D is not zero")):
        with pytest.raises(CbgenError, match=message):
            from_scipy(model, 1, osr=16)
