"""Telling a converter's integrators from the fast poles of its amplifiers."""

import numpy as np

from cbgen.analog.system import System
from cbgen.base.arrays import Floats
from cbgen.base.decimals import decimals, precision, solve

# A mode that decays faster, in 1/T, holds no charge from tick to tick. No round number, where a model's pole may lie.
_FAST = 1 / np.pi
_MAX_STEPS = 60
_CONVERGED = 1e-30


def slow_projector(system: System) -> Floats:
    """The matrix that takes from a state what is in the fast modes, and leaves the slow ones as they are.

    It is (I + sign(A T + `_FAST`)) / 2, with the matrix sign from Newton's iteration S ← (S + S⁻¹) / 2.
    """
    identity = np.eye(system.states)
    if np.linalg.eigvals(system.A * system.T).real.min() > -_FAST:
        return identity
    with precision():
        one, sign = decimals(identity), decimals(system.A * system.T + _FAST * identity)
        for _ in range(_MAX_STEPS):
            sign, before = (sign + solve(sign, one)) / 2, sign
            if not np.abs((sign - before).astype(float)).max() > _CONVERGED:
                break
        projector = ((one + sign) / 2).astype(float)
    return projector if np.isfinite(projector).all() and projector.trace() > 0.5 else identity
