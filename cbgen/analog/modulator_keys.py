"""The kind of converter that is a discrete-time delta-sigma modulator, given as in Schreier's toolbox.

With [x(k+1); y(k)] = ABCD · [x(k); u(k); v(k)], the blocks of ABCD go by the names that they have in continuous time:

    ABCD = [[A,            B,       Gamma ],
            [Gamma_tildeT, B_tilde, ladder]]

`nlev` has an entry for each quantiser, and so says where the blocks meet.
"""

from typing import Any

import numpy as np

from cbgen.analog.band import with_band
from cbgen.analog.discrete_time import DiscreteModel
from cbgen.analog.kind import Keys, Kind
from cbgen.analog.loop import ControlLoop, decision_order
from cbgen.analog.validation import check_observed, check_sizes
from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError
from cbgen.base.quantisers import Quantisers
from cbgen.base.values import is_list, matrix, positive

# ABCD is tried with up to this many quantisers where nlev is a single number.
_MOST_UNCOUNTED = 4
# A pole of at least this radius belongs to an integrator or a resonator.
_UNDAMPED = 0.9


def _build(
    ABCD: Any, nlev: Any = 2, T: Any = 1.0, eta2: Any = None, osr: Any = None, band: Any = None
) -> tuple[DiscreteModel, ControlLoop]:
    T, ABCD, quantisers = positive("T", T), matrix("ABCD", ABCD), Quantisers.checked(nlev)
    rows, columns = ABCD.shape
    states, inputs = rows - len(quantisers), columns - rows
    if states < 1 or inputs < 1:
        raise CbgenError(
            f"ABCD is {rows} x {columns}, with {len(quantisers)} quantiser(s) in nlev; give it a row for each "
            "state and quantiser, and a column for each state, input and quantiser"
        )
    (A, B, Gamma), (C, B_tilde, ladder) = (
        np.hsplit(part, [states, states + inputs]) for part in np.vsplit(ABCD, [states])
    )
    check_sizes(A, B, Gamma, T, per_tick=1.0)
    if not is_list(nlev):
        _refuse_uncounted_quantisers(ABCD, quantisers.nlev[0])
    model = DiscreteModel(
        A=A, B=B, Gamma=Gamma, CT=C, from_inputs=B_tilde, from_levels=ladder, T=T, quantisers=quantisers
    )
    check_observed(model, "from its column of ABCD through the states to a quantiser; check ABCD")
    decision_order(ladder, "check the last columns of ABCD's last rows, which lead from v to y")
    model = with_band(model, eta2, osr, band)
    if band is None and osr is not None:
        _refuse_resonance_beyond_band(model)
    return model, ControlLoop(Gamma_tildeT=C, ladder=ladder, A_tilde=np.zeros(ladder.shape), B_tilde=B_tilde)


def _keys(model: DiscreteModel, loop: ControlLoop) -> Keys:
    return {"ABCD": model.ABCD.tolist(), "nlev": list(model.nlev)}


def _changed(model: DiscreteModel, keys: Keys, changes: Keys) -> Keys:
    """The blocks A, B, Gamma and B_tilde may be changed by their own names."""
    blocks = {"A": model.A, "B": model.B, "Gamma": model.Gamma, "B_tilde": model.from_inputs}
    keys = keys | {key: value for key, value in changes.items() if key not in blocks}
    if changes.keys() & blocks.keys():
        A, B, Gamma, B_tilde = (np.asarray(changes.get(name, block)) for name, block in blocks.items())
        keys["ABCD"] = np.block([[A, B, Gamma], [model.CT, B_tilde, model.from_levels]])
    return keys


MODULATOR = Kind(
    name="a modulator", marker="ABCD", loop_keys="in ABCD, and nlev", build=_build, keys=_keys, changed=_changed
)


def _refuse_resonance_beyond_band(model: DiscreteModel) -> None:
    """An OSR alone puts the band at DC, which would silently make a low-pass of a band-pass modulator."""
    poles = np.linalg.eigvals(model.A)
    cycles = np.abs(np.angle(poles[np.abs(poles) > _UNDAMPED])) / (2 * np.pi)
    if len(cycles) and cycles.min() > 2 * model.band[1] * model.T:
        raise CbgenError(
            f"osr puts the band at DC, but the loop resonates at {cycles.mean() * model.fs:.4g} Hz; "
            "give band = [low, high] in its place"
        )


def _refuse_uncounted_quantisers(ABCD: Floats, nlev: int) -> None:
    """With one number for nlev, a MASH would pass for a single loop with more states."""
    counts = range(1, min(len(ABCD) // 2, _MOST_UNCOUNTED) + 1)
    if (count := next((count for count in counts if _is_stable(ABCD, count)), 1)) > 1:
        raise CbgenError(
            f"ABCD is a stable loop with {count} quantisers, but not with the one that nlev counts; "
            f"give a number for each, as in nlev = {[nlev] * count}"
        )


def _is_stable(ABCD: Floats, quantisers: int) -> bool:
    """Whether the loop is stable for v = y, if so many of the last rows and columns belong to quantisers."""
    states = len(ABCD) - quantisers
    (A, Gamma), (C, direct) = ((part[:, :states], part[:, -quantisers:]) for part in np.vsplit(ABCD, [states]))
    closed = A + Gamma @ np.linalg.pinv(np.eye(quantisers) - direct) @ C
    return bool(np.abs(np.linalg.eigvals(closed)).max() < 0.999)
