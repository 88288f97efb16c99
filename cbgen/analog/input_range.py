"""How large an input a converter takes, as far as its gains alone tell. Nothing here simulates.

Every result is in the units of u, and scales with them.
"""

import numpy as np

from cbgen.analog.loop import ControlLoop
from cbgen.analog.model import LinearModel
from cbgen.base.reproducible import settled

# The paper's κ: by this factor a control exceeds the largest input that it is meant for.
_PAPER_KAPPA = 1.05
# A quantiser of several levels needs some of its range for its own noise.
_MULTI_LEVEL_SHARE = 0.95
# Inputs whose limits differ by less than this factor count as equal.
_ALIKE = 1.25
# The controls count as cancelling an input at its entry if they leave at most this share of it.
_UNCANCELLED = 0.1


def input_limit(model: LinearModel, loop: ControlLoop, largest: bool = False) -> float:
    """About the largest input that the controls can cancel at all. The reference controls cancel nothing.

    With several inputs, it is the least of their limits, or the `largest`.
    """
    return model.as_input(loop.decided, largest) or 1.0


def input_spread(model: LinearModel, loop: ControlLoop) -> float:
    """The largest of the inputs' limits over the least, or 1 if they are alike."""
    spread = settled(input_limit(model, loop, largest=True) / input_limit(model, loop), 2)
    return spread if spread > _ALIKE else 1.0


def reference_level(model: LinearModel, loop: ControlLoop) -> float:
    """About the input that the reference controls amount to, and so take from the full scale."""
    return model.as_input(~loop.decided, largest=True) if loop.references else 0.0


def suggested_full_scale(model: LinearModel, loop: ControlLoop) -> float:
    """The full scale that the converter seems to be made for: its input limit, less the margin that is usual."""
    limit = input_limit(model, loop)
    if not model.quantisers.is_binary:
        return _MULTI_LEVEL_SHARE * limit
    if model.is_delta_sigma:
        return limit
    limit = min(limit, _limit_with_states_at_rest(model, loop))
    return settled(limit if _has_largest_safe_gain(model, loop, limit) else limit / _PAPER_KAPPA, 4)


def _limit_with_states_at_rest(model: LinearModel, loop: ControlLoop) -> float:
    """A bound on the input that the controls cancel without pushing any other state; infinite if they cannot.

    That leaves out extra feedback from later stages, whose controls are needed there. Let m be the mean levels of least
    norm with Gamma m = B. Any levels s with Gamma s = B u have m·s = ‖m‖₂² u, so |s| ≤ 1 gives u ≤ ‖m‖₁ / ‖m‖₂².
    """
    Gamma = model.mean_Gamma[:, loop.decided]
    levels = np.linalg.pinv(Gamma) @ model.B
    if np.any(np.linalg.norm(Gamma @ levels - model.B, axis=0) > _UNCANCELLED * np.linalg.norm(model.B, axis=0)):
        return np.inf
    return settled(float((np.abs(levels).sum(axis=0) / np.square(levels).sum(axis=0)).min()), 5)


def _has_largest_safe_gain(model: LinearModel, loop: ControlLoop, limit: float) -> bool:
    """Whether an input at the `limit` takes the first state just to what the second stage's control can cancel.

    That is γ = γ_max with κ = 1, as in the leapfrog: a design that has no margin.
    """
    if model.states < 2 or model.inputs > 1 or model.B[1:].any():
        return False
    second_gains = np.abs(model.mean_Gamma[1, loop.decided])
    bits = int(np.count_nonzero(second_gains)) if loop.ladder.any() else 1
    first_state = abs(model.B[0, 0]) * model.T * limit * (1 + 2.0 ** (1 - bits))
    return bool(abs(abs(model.A[1, 0]) * first_state - second_gains.sum()) < 1e-3 * second_gains.sum())
