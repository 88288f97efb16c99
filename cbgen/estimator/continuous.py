"""The estimator of a continuous-time converter, from the paper's two Riccati equations."""

import warnings
from decimal import Decimal
from itertools import accumulate

import numpy as np
from scipy import linalg

from cbgen.analog.model import LinearModel
from cbgen.base.arrays import Floats
from cbgen.base.decimals import Decimals, decimals, exponential, precision, remembered, solve
from cbgen.base.errors import CbgenError
from cbgen.base.reproducible import settled

_MAX_RESIDUAL = 1e-10
_MAX_CONDITION = 1e13
# Newton's method stops at a step of _CONVERGED, and its result is rounded to _KEPT, both times the largest entry. So
# the digits that are kept lie far above those that still depend on the processor.
_CONVERGED = 1e-38
_KEPT = 1e-27
_MAX_NEWTON_STEPS = 24
UNSOLVABLE = (
    "the estimator's Riccati equations have no stable solution in double precision; check that the input "
    "drives every undamped state and that CT observes every state, or lower the order or eta2"
)


def solve_riccati(model: LinearModel) -> tuple[Floats, Floats, Floats, float]:
    """The paper's Vf, Vb and W, and the larger of the two equations' relative residuals.

    Vf solves A V + V Aᵀ + B Bᵀ - V CTᵀ CT V / η² = 0, Vb solves the same with -A, and (Vf + Vb) W = B.
    """
    scale = state_scale(model)
    # In these units the band edge is 1 rad/s, η is 1 and the states are of one size.
    rate = 2 * np.pi * model.band[1]
    with precision():
        sizes, unit = decimals(scale), decimals(rate)
        A = decimals(model.A) * sizes / sizes[:, None] / unit
        B = decimals(model.B) / sizes[:, None] / unit
        CT = decimals(model.CT) * sizes / decimals(np.sqrt(model.eta2))
        paths = np.vstack([CT @ state for state in accumulate(range(len(A) - 1), lambda x, _: A @ x, initial=B)])
    if not (paths != 0).any(axis=0).all():
        raise CbgenError("an input cannot be observed: no path leads from B through A to CT; check these matrices")
    try:
        with warnings.catch_warnings(), precision():
            warnings.simplefilter("ignore")
            (Vf, forward_residual), (Vb, backward_residual) = _riccati(A, B, CT), _riccati(-A, B, CT)
            total = (Vf + Vb).astype(float)
            size = np.sqrt(np.diag(total))
            if not np.linalg.cond(total / np.outer(size, size)) < _MAX_CONDITION:
                raise CbgenError(UNSOLVABLE)
            W = (solve(Vf + Vb, B) / sizes[:, None]).astype(float)
            Vf, Vb = ((V * np.outer(sizes, sizes) * unit).astype(float) for V in (Vf, Vb))
    except (np.linalg.LinAlgError, ValueError, OverflowError):
        raise CbgenError(UNSOLVABLE) from None
    if not (residual := max(forward_residual, backward_residual)) < _MAX_RESIDUAL:
        raise CbgenError(UNSOLVABLE)
    return Vf, Vb, W, residual


def state_scale(model: LinearModel) -> Floats:
    """Powers of two near each state's response at the band edge; a chain's span many decades."""
    s = 2 * np.pi * model.band[1] * (0.1 + 1j)
    size = np.linalg.norm(np.linalg.solve(s * np.eye(model.states) - model.A, model.B), axis=1)
    if not np.all(np.isfinite(size)):
        raise CbgenError(UNSOLVABLE)
    return np.ldexp(1.0, np.round(np.log2(np.where(size > 0, size, size.max() or 1.0))).astype(int))


@remembered
def _riccati(A: Decimals, B: Decimals, CT: Decimals) -> tuple[Decimals, float]:
    """The stabilising V of A V + V A.T + B B.T - V CT.T CT V = 0, and its relative residual.

    Newton steps on a residual in decimals (Kleinman, 1968) carry LAPACK's solution far past the digits that are kept.
    """
    driven, observed = B @ B.T, CT.T @ CT
    start = linalg.solve_continuous_are(A.T.astype(float), CT.T.astype(float), driven.astype(float), np.eye(len(CT)))
    V = decimals(start)
    for _ in range(_MAX_NEWTON_STEPS):
        V = (V + V.T) / 2
        drift, feedback = A @ V, V @ observed
        terms = np.array([drift, drift.T, driven, -feedback @ V])
        residual = terms.sum(axis=0).astype(float)
        step = linalg.solve_continuous_lyapunov((A - feedback).astype(float), -residual)
        if np.abs(step).max() <= _CONVERGED * np.abs(start).max():
            break
        V = V + decimals(step)
    grid = Decimal(settled(_KEPT * np.abs(start).max(), 1))
    kept = np.array([[round(entry / grid) * grid for entry in row] for row in V])
    return kept, float(np.abs(residual).max() / np.abs(terms.astype(float)).max())


def discretise(model: LinearModel, Vf: Floats, Vb: Floats, fraction: float) -> tuple[Floats, Floats, Floats, Floats]:
    """The recursions' Af, Bf, Ab and Bb, for controls that are held over `fraction` of a period."""
    scale, duration = state_scale(model), fraction * model.T
    with precision():
        A, Gamma, CT = decimals(model.A), decimals(model.Gamma), decimals(model.CT)
        observed = CT.T @ CT / decimals(model.eta2)
        Af, Bf = _hold(A - decimals(Vf) @ observed, Gamma, duration, scale)
        Ab, Bb = _hold(-A - decimals(Vb) @ observed, -Gamma, duration, scale)
    return Af, Bf, Ab, Bb


def _hold(A: Decimals, B: Decimals, duration: float, scale: Floats) -> tuple[Floats, Floats]:
    """The exact step of dx/dt = A x + B s for a held s. `scale` gives the states' sizes, which saves squarings."""
    with precision():
        balance, span = decimals(scale / scale[:, None]), decimals(duration)
        transition, held = exponential(A * balance * span)
        return (transition / balance).astype(float), (held / balance @ B * span).astype(float)
