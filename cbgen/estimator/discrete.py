"""The estimator of a discrete-time modulator: û = -Gᴴ (Lv - I) v / (‖G‖² + η²).

That is the Kalman smoother of a white input u, given that the quantisation error C x + D u + E v, of variance η², was
seen to be zero. Its filter has the gain K and the innovation ν, of covariance S, and its adjoint λ runs backward:

    x[k+1] = Af x[k] + Bf v[k]        Af = A - K C,  Bf = Gamma - K E,  ν[k] = -(C x[k] + E v[k])
    λ[k]   = Afᵀ λ[k+1] + Cᵀ S⁻¹ ν[k]
    û[k]   = Dᵀ S⁻¹ ν[k] + (B - K D)ᵀ λ[k+1]

With N = Afᵀ N Af + Cᵀ S⁻¹ C, the sum λ + N x no longer depends on x, so the two recursions run apart. No step inverts
A, which may be singular.
"""

from decimal import Decimal

import numpy as np

from cbgen.analog.discrete_time import DiscreteModel
from cbgen.base.arrays import Floats
from cbgen.base.decimals import Decimals, decimals, precision, solve
from cbgen.base.errors import CbgenError

# Each doubling spans twice the samples; a response that outlasts these is never used.
_MAX_DOUBLINGS = 32
_DIED_AWAY = Decimal("1e-25")
UNSOLVABLE = (
    "this modulator has no stable estimator; check that the input reaches every integrator and resonator in ABCD, "
    "and that a quantiser sees each of them"
)


def solve_smoother(model: DiscreteModel) -> tuple[Floats, Floats, Floats, Floats, Floats, Floats, Floats, float]:
    """The matrices P, N, Af, Bf, Ab, Bb and W, and the relative residual of the Riccati equation for P.

    P is the covariance of the filter's predicted state. All are for states that are scaled to about one size.
    Each recursion has a further state for each input, which holds its part of the estimate.
    """
    with precision():
        sizes = decimals(_state_scale(model))[:, None]
        A, C = decimals(model.A) * sizes.T / sizes, decimals(model.CT) * sizes.T
        B, Gamma, D, E = (
            decimals(model.B) / sizes,
            decimals(model.Gamma) / sizes,
            decimals(model.D),
            decimals(model.E),
        )
        R = D @ D.T + decimals(model.eta2 * np.eye(len(C)))
        through = B @ solve(R, D).T  # takes the direct path out of the Riccati equation
        P = _doubled((A - through @ C).T, C.T @ solve(R, C), B @ B.T - through @ D @ B.T)
        S = C @ P @ C.T + R
        K = solve(S, C @ P @ A.T + D @ B.T).T
        residual = np.abs(A @ P @ A.T + B @ B.T - K @ S @ K.T - P).max() / np.abs(P).max()
        Af, Bf, weighed_C, weighed_E = A - K @ C, Gamma - K @ E, solve(S, C), solve(S, E)
        N = _doubled(Af, 0 * A, C.T @ weighed_C)
        Bb = -(Af.T @ N @ Bf + C.T @ weighed_E)
        from_backward = (B - K @ D).T
        from_forward = D.T @ weighed_C + from_backward @ N @ Af
        from_levels = -(D.T @ weighed_E + from_backward @ N @ Bf)
        parts = [[Af, from_forward @ Af], [Bf, from_forward @ Bf], [Af.T, from_backward], [Bb, from_levels]]
    Af, Bf, Ab, Bb = (np.vstack(part).astype(float) for part in parts)
    Af, Ab = (np.pad(step, ((0, 0), (0, model.inputs))) for step in (Af, Ab))
    return P.astype(float), N.astype(float), Af, Bf, Ab, Bb, np.eye(len(Af))[:, len(A) :], float(residual)


def _doubled(A: Decimals, G: Decimals, H: Decimals) -> Decimals:
    """The solution of X = Aᵀ X (I + G X)⁻¹ A + H, by structure-preserving doubling (Anderson, 1978)."""
    for _ in range(_MAX_DOUBLINGS):
        if not np.isfinite(A.astype(float)).all():
            break
        if np.abs(A).max() < _DIED_AWAY:
            return (H + H.T) / 2
        of_A, of_G = np.hsplit(solve(decimals(np.eye(len(A))) + G @ H, np.hstack([A, G])), 2)
        A, G, H = A @ of_A, G + A @ of_G @ A.T, H + A.T @ H @ of_A
    raise CbgenError(UNSOLVABLE)


def _state_scale(model: DiscreteModel) -> Floats:
    """Powers of two near each state's response just outside the band's edge."""
    low, high = np.multiply(model.band, 2 * np.pi * model.T)
    z = np.exp(0.1 * (high - low) + 1j * high)
    size = np.linalg.norm(np.linalg.pinv(z * np.eye(model.states) - model.A, 1e-30) @ model.B, axis=1)
    return np.ldexp(1.0, np.round(np.log2(np.where(size > 1e-12 * size.max(), size, 1.0))).astype(int))
