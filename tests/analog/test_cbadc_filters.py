"""`from_cbadc`, on objects with the attributes of cbadc 0.4's."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import StateSpace

import cbgen

T = 5e-7
KNOWN = cbgen.chain(3, 16, fs=1 / T)
BAND = {"eta2": KNOWN.eta2, "band": KNOWN.band}
MOD2 = np.array([[1, 0, 1, -1], [1, 1, 1, -2], [0, 1, 0, 0.0]])


def analog_filter(**changes):
    keys = {"A": KNOWN.A, "B": np.hstack([KNOWN.B, KNOWN.Gamma]), "C": np.eye(3), "D": np.zeros((3, 4))}
    return StateSpace(*(keys | changes).values())


def control(M=3, **changes):
    columns = {"quantization_level": np.full((M, 1), 2), "quantization_gain": np.ones((M, 1))}
    return SimpleNamespace(
        **{"M": M, "dt": T, "dac_waveform": "nrz", "td": np.zeros(M), "t1": np.full(M, T)} | columns | changes
    )


def frontend(filter=None, digital=None, **changes):
    filter = filter or analog_filter()
    stacked = {name: getattr(filter, name)[None] for name in "ABCD"} | {"slew_rate": np.full(3, np.inf)}
    return SimpleNamespace(analog_filter=filter, digital_control=digital or control(), **stacked | changes)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("given", [(frontend(),), (analog_filter(), control()), (analog_filter(), T)])
def test_held_controls(given):
    assert cbgen.from_cbadc(*given, **BAND).to_dict() == KNOWN.to_dict()


def test_an_analog_filter_may_still_be_an_analog_system():
    system = SimpleNamespace(**{name: getattr(KNOWN, name) for name in ("A", "B", "Gamma", "CT", "Gamma_tildeT")})
    both = SimpleNamespace(analog_filter=system, digital_control=SimpleNamespace(clock=SimpleNamespace(T=T)))
    assert cbgen.from_cbadc(both, **BAND).to_dict() == KNOWN.to_dict()
    with pytest.raises(cbgen.CbgenError, match="goes with a state space"):
        cbgen.from_cbadc(system, control(), **BAND)


def test_the_frontends_own_matrices_count():
    assert np.array_equal(cbgen.from_cbadc(frontend(A=2 * KNOWN.A[None]), **BAND).A, 2 * KNOWN.A)


def test_levels_gains_and_the_path_from_the_input_carry_over():
    digital = control(
        quantization_level=np.array([[4], [2], [3]]),
        quantization_gain=np.array([[3.0], [1], [2]]),
        _o_scale=np.array([[0.25], [1], [0.5]]),
    )
    found = cbgen.from_cbadc(frontend(analog_filter(D=0.1 * np.eye(3, 4)[:, [0, 3, 3, 3]]), digital), **BAND)
    assert found.nlev == (4, 2, 3) and found.Gamma == pytest.approx(KNOWN.Gamma * [0.25, 1, 0.5])
    assert np.array_equal(found.Gamma_tildeT, np.diag([3, 1, 2])) and np.array_equal(found.CT, np.eye(3))
    assert found.B_tilde[:, 0] == pytest.approx([0.3, 0, 0]) and np.array_equal(found.B, KNOWN.B)


@pytest.mark.parametrize(("waveform", "decay"), [("rz", {}), ("scr", {"pulse_tau": (T / 8,) * 3})])
def test_pulses_carry_over(waveform, decay):
    digital = control(dac_waveform=waveform, td=np.array([0, T / 4, 0]), t1=np.full(3, T / 2), _scr_tau=T / 8)
    timing = {"pulse_delay": (0, T / 4, 0), "pulse_width": (T / 2, T / 4, T / 2)}
    assert cbgen.from_cbadc(frontend(digital=digital), **BAND).timing == timing | decay


def test_a_filter_in_discrete_time_is_a_modulator():
    loop = StateSpace(MOD2[:2, :2], MOD2[:2, 2:], MOD2[2:, :2], MOD2[2:, 2:], dt=T)
    found = cbgen.from_cbadc(frontend(loop, control(1, quantization_level=np.array([[5]]))), osr=32)
    assert found.to_dict() == cbgen.System(ABCD=MOD2, nlev=[5], T=T, osr=32).to_dict()
    with pytest.raises(cbgen.CbgenError, match="discretise it at 1e-06 s"):
        cbgen.from_cbadc(frontend(loop, control(1, dt=2 * T)), osr=32)


def test_limits_on_the_states_are_not_dropped_in_silence():
    with pytest.warns(cbgen.CbgenWarning, match="leave out state_max$"):
        cbgen.from_cbadc(frontend(state_max=np.array([1, np.inf, np.inf])), **BAND)


@pytest.mark.parametrize(
    ("given", "message", "remedy"),
    [
        (SimpleNamespace(digital_control=control()), "no analog_system or analog_filter", None),
        (frontend(B=np.stack([analog_filter().B, -analog_filter().B])), "B changes from tick to tick", None),
        (frontend(digital=control(2)), "digital control that belongs to it", None),
        (frontend(digital=control(dac_waveform="cos")), "'cos' is not supported", None),
        (frontend(analog_filter(A=1j * KNOWN.A)), "real number", None),
        (frontend(analog_filter(C=np.diag([1, 0, 1]))), r"references=\[2\]", {"references": [2]}),
        (frontend(analog_filter(D=0.1 * np.eye(3, 4, 1))), "from which tick", {"A_tilde": 0.1 * np.eye(3)}),
    ],
)
def test_what_cannot_carry_over_is_refused_by_name(given, message, remedy):
    with pytest.raises(cbgen.CbgenError, match=message):
        cbgen.from_cbadc(given, **BAND)
    if remedy:
        assert remedy.keys() <= cbgen.from_cbadc(given, **BAND, **remedy).to_dict().keys()
