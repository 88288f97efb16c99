"""Telling a converter's integrators from the fast poles of its amplifiers."""

import numpy as np

from cbgen.analog.model import LinearModel
from cbgen.base.arrays import Floats
from cbgen.base.decimals import decimals, precision, solve

# A mode that decays faster than this, in 1/T, holds no charge from tick to tick. The limit is no round number, because
# a model's pole might lie exactly on one.
_FAST = 1 / np.pi
_MAX_STEPS = 60
_CONVERGED = 1e-30


def slow_projector(model: LinearModel) -> Floats:
    """The matrix that removes the fast modes from a continuous-time model's states, and keeps the slow ones.

    It is (I + sign(A T + `_FAST`)) / 2, with the matrix sign from Newton's iteration S ← (S + S⁻¹) / 2.
    """
    identity = np.eye(model.states)
    if np.linalg.eigvals(model.A * model.T).real.min() > -_FAST:
        return identity
    with precision():
        one, sign = decimals(identity), decimals(model.A * model.T + _FAST * identity)
        for _ in range(_MAX_STEPS):
            sign, before = (sign + solve(sign, one)) / 2, sign
            if not np.abs((sign - before).astype(float)).max() > _CONVERGED:
                break
        projector = ((one + sign) / 2).astype(float)
    return projector if np.isfinite(projector).all() and projector.trace() > 0.5 else identity
