"""The estimator's matrices, from the two Riccati equations."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from cbgen.analog.system import System
from cbgen.base.arrays import Complexes, Floats
from cbgen.base.errors import CbgenError

_MAX_RESIDUAL = 1e-10
_MAX_CONDITION = 1e13
_UNSOLVABLE = (
    "the estimator's Riccati equations have no stable solution in double precision; check that the input "
    "drives every undamped state and that CT observes every state, or lower the order or eta2"
)


@dataclass(frozen=True, eq=False)
class Estimator:
    """The paper's recursions, for controls s in {-1, +1}::

        mf[k+1] = Af mf[k] + Bf s[k]
        mb[k]   = Ab mb[k+1] + Bb s[k]
        u[k]    = W.T (mb[k] - mf[k])

    `Vf` and `Vb` solve the Riccati equations with the relative `residual`.
    """

    system: System
    Vf: Floats
    Vb: Floats
    Af: Floats
    Bf: Floats
    Ab: Floats
    Bb: Floats
    W: Floats
    residual: float

    @property
    def WT(self) -> Floats:
        return self.W.T

    @property
    def poles(self) -> Complexes:
        """The eigenvalues of Af, which are also those of Ab."""
        return _poles(self.Af, _state_scale(self.system))

    def step(self, fraction: float) -> tuple[Floats, Floats, Floats, Floats]:
        """Af, Bf, Ab and Bb for a step of `fraction` clock periods."""
        return _discretise(self.system, self.Vf, self.Vb, fraction)


def design_estimator(system: System) -> Estimator:
    """Solve for the estimator of `system`, and check the residuals and that both recursions are stable."""
    scale = _state_scale(system)
    # In these units the band edge is 1 rad/s, η is 1 and the states are of one size.
    rate = 2 * np.pi * system.band[1]
    A = system.A * scale / scale[:, None] / rate
    B = system.B / scale[:, None] / rate
    CT = system.CT * scale / np.sqrt(system.eta2)
    paths = np.vstack([CT @ np.linalg.matrix_power(A, power) @ B for power in range(system.states)])
    if not paths.any(axis=0).all():
        raise CbgenError("an input cannot be observed: no path leads from B through A to CT; check these matrices")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            (Vf, forward_residual), (Vb, backward_residual) = _riccati(A, B, CT), _riccati(-A, B, CT)
            size = np.sqrt(np.diag(Vf + Vb))
            if not np.linalg.cond((Vf + Vb) / np.outer(size, size)) < _MAX_CONDITION:
                raise CbgenError(_UNSOLVABLE)
            W = np.linalg.solve(Vf + Vb, B) / scale[:, None]
    except (np.linalg.LinAlgError, ValueError):
        raise CbgenError(_UNSOLVABLE) from None
    Vf, Vb = (V * np.outer(scale, scale) * rate for V in (Vf, Vb))
    Af, Bf, Ab, Bb = _discretise(system, Vf, Vb, 1.0)
    residual = max(forward_residual, backward_residual)
    radius = max(np.abs(_poles(step, scale)).max() for step in (Af, Ab))
    if not (residual < _MAX_RESIDUAL and radius < 1 - 1e-9):
        raise CbgenError(_UNSOLVABLE)
    return Estimator(system, Vf, Vb, Af, Bf, Ab, Bb, W, residual)


def _poles(step: Floats, scale: Floats) -> Complexes:
    """A matrix near the identity gets no balancing from LAPACK, and without it the eigenvalues can be far off."""
    return np.linalg.eigvals(step * scale / scale[:, None]).astype(complex)


def _state_scale(system: System) -> Floats:
    """Powers of two near each state's response at the band edge; a chain's span many decades."""
    s = 2 * np.pi * system.band[1] * (0.1 + 1j)
    size = np.linalg.norm(np.linalg.solve(s * np.eye(system.states) - system.A, system.B), axis=1)
    if not np.all(np.isfinite(size)):
        raise CbgenError(_UNSOLVABLE)
    return 2.0 ** np.round(np.log2(np.where(size > 0, size, size.max() or 1.0)))


def _riccati(A: Floats, B: Floats, CT: Floats) -> tuple[Floats, float]:
    """The stabilising V of A V + V A.T + B B.T - V CT.T CT V = 0, and its relative residual."""
    V = linalg.solve_continuous_are(A.T, CT.T, B @ B.T, np.eye(len(CT)))
    wide_A, wide_B, wide_CT = (matrix.astype(np.longdouble) for matrix in (A, B, CT))
    for _ in range(4):  # Newton steps on a residual in extended precision recover the last digits.
        drift, gain = wide_A @ V, V @ wide_CT.T
        terms = [drift, drift.T, wide_B @ wide_B.T, -gain @ gain.T]
        residual = np.sum(terms, axis=0).astype(float)
        V = V + linalg.solve_continuous_lyapunov(A - V @ CT.T @ CT, -residual)
        V = (V + V.T) / 2
    return V, float(np.abs(residual).max() / np.abs(terms).max())


def _discretise(system: System, Vf: Floats, Vb: Floats, fraction: float) -> tuple[Floats, Floats, Floats, Floats]:
    observed = system.CT.T @ system.CT / system.eta2
    scale = _state_scale(system)
    duration = fraction * system.T
    Af, Bf = hold(system.A - Vf @ observed, system.Gamma, duration, scale)
    Ab, Bb = hold(-system.A - Vb @ observed, -system.Gamma, duration, scale)
    return Af, Bf, Ab, Bb


def hold(A: Floats, B: Floats, duration: float, scale: Floats | None = None) -> tuple[Floats, Floats]:
    """The exact step of dx/dt = A x + B s for s held over `duration`; `scale` gives the states' sizes."""
    scale = np.ones(len(A)) if scale is None else scale
    n = len(A)
    joint = np.block([[A * scale / scale[:, None] * duration, np.eye(n)], [np.zeros((n, 2 * n))]])
    step = linalg.expm(joint)[:n] * scale[:, None] / np.tile(scale, 2)
    return step[:, :n], step[:, n:] @ B * duration
