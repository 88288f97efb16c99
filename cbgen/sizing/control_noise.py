"""The noise in a converter's controls, from that in its states.

The controls are far from independent. Over one period x[k+1] = A x[k] + B u[k] + Γ s[k], so

    s = Γ⁺ ((z - A) x - B u)

with a small x. A spectrum of the controls themselves could not resolve how exactly their noise cancels.
Γ⁺ reads only the slow modes: a fast state, such as a virtual ground, is a copy of the controls and no noise of its own.
A reference is white, and enters the other controls as u does.
"""

import numpy as np

from cbgen.analog.slow_modes import slow_projector
from cbgen.analog.system import System
from cbgen.base.arrays import Complexes, Floats
from cbgen.base.factorisations import pseudo_inverse
from cbgen.base.reproducible import norm, phasor, product
from cbgen.estimator.design import hold

# Combinations of controls that move the states by less than this part of the strongest count as moving none.
_UNSEEN = 1e-4
_PARALLEL = 0.99  # the cosine between two columns of Gamma


def control_noise(system: System, state_density: Floats | None, frequencies: Floats) -> Complexes:
    """`Specification.control_noise`. Without a density, each state is white, and uniform within one control step."""
    A, Gamma = hold(system.A, system.Gamma, system.T)
    step = np.linalg.norm(Gamma, axis=1)
    decided, inverse = system.decided, np.zeros(Gamma.T.shape)
    inverse[decided] = _inverse(system, Gamma.compress(decided, axis=1), np.where(step > 0, step, step.max()))
    if state_density is None:
        density = np.tile(step**2 / 3, (len(frequencies), 1))
    else:
        known, wanted = np.linspace(0, 0.5, len(state_density)), np.minimum(frequencies, 1 - frequencies)
        density = np.stack([np.interp(wanted, known, state) for state in state_density.T], axis=1)
    z = phasor(frequencies)[:, None, None]
    from_states = (z * inverse - product(inverse, A)).transpose(0, 2, 1) * np.sqrt(density)[..., None]
    # Combinations of controls that move no state are free to be anything.
    unseen = np.eye(system.controls) - product(inverse, Gamma)
    unseen = np.where(decided[:, None], unseen * decided, unseen.T)
    return np.concatenate([from_states, np.broadcast_to(unseen, (len(frequencies), *unseen.shape))], axis=1)


def _inverse(system: System, Gamma: Floats, step: Floats) -> Floats:
    """Γ⁺, from the slow modes alone unless some control shows only in a fast one."""
    plain, slow = pseudo_inverse(Gamma / step[:, None], _UNSEEN) / step, slow_projector(system)
    of_slow = product(pseudo_inverse(product(slow, Gamma) / step[:, None], _UNSEEN) / step, slow)
    lost = np.trace(product(plain - of_slow, Gamma))  # the difference of their ranks
    return plain if lost > 0.5 else of_slow


def quantiser_steps(system: System) -> float:
    """The most steps between the outermost levels of controls that act as one multi-bit quantiser; else 1."""
    sizes = norm(system.Gamma, 0) * system.decided
    sizes, directions = sizes[sizes > 0], system.Gamma[:, sizes > 0] / sizes[sizes > 0]
    groups = np.abs(product(directions.T, directions)) > _PARALLEL
    return max(float(sizes[group].sum() / sizes[group].min()) for group in groups)
