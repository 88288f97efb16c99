"""The noise in a converter's controls, from that in its states.

The controls are far from independent. Over one period x[k+1] = A x[k] + B u[k] + Γ s[k], so

    s = Γ⁺ ((z - A) x - B u)

with a small x. A spectrum of the controls themselves could not resolve how exactly their noise cancels.
"""

import numpy as np

from cbgen.analog.system import System
from cbgen.base.arrays import Complexes, Floats
from cbgen.base.factorisations import pseudo_inverse
from cbgen.base.reproducible import phasor, product
from cbgen.estimator.design import hold

# Combinations of controls that move the states by less than this part of the strongest count as moving none.
_UNSEEN = 1e-4


def control_noise(system: System, state_density: Floats | None, frequencies: Floats) -> Complexes:
    """`Specification.control_noise`. Without a density, each state is white, and uniform within one control step."""
    A, Gamma = hold(system.A, system.Gamma, system.T)
    step = np.linalg.norm(Gamma, axis=1)
    step = np.where(step > 0, step, step.max())
    inverse = pseudo_inverse(Gamma / step[:, None], _UNSEEN) / step
    if state_density is None:
        density = np.tile(step**2 / 3, (len(frequencies), 1))
    else:
        known, wanted = np.linspace(0, 0.5, len(state_density)), np.minimum(frequencies, 1 - frequencies)
        density = np.stack([np.interp(wanted, known, state) for state in state_density.T], axis=1)
    z = phasor(frequencies)[:, None, None]
    from_states = (z * inverse - product(inverse, A)).transpose(0, 2, 1) * np.sqrt(density)[..., None]
    # Combinations of controls that move no state are free to be anything.
    unseen = np.eye(system.controls) - product(inverse, Gamma)
    return np.concatenate([from_states, np.broadcast_to(unseen, (len(frequencies), *unseen.shape))], axis=1)
