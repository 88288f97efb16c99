"""The noise in a converter's controls, from that in its states.

The controls are far from independent. Over one period x[k+1] = A x[k] + B u[k] + Γ s[k], so

    s = Γ⁺ ((z - A) x - B u)

with a small x. A spectrum of the controls themselves could not resolve how exactly their noise cancels.
Γ⁺ reads only the slow modes: a fast state, such as a virtual ground, is a copy of the controls and no noise of its own.
A reference control is white, and enters the other controls as u does.

A modulator's levels are its quantisation errors behind its noise transfer function.
"""

import numpy as np

from cbgen.analog.slow_modes import slow_projector
from cbgen.analog.system import System
from cbgen.base.arrays import Complexes, Floats
from cbgen.base.factorisations import pseudo_inverse, solve_each
from cbgen.base.reproducible import norm, phasor, product

# Combinations of controls that move the states by less than this part of the strongest count as moving none.
_UNSEEN = 1e-4
# Two columns of Gamma count as parallel if the cosine of their angle is above this.
_PARALLEL = 0.99


def control_noise(system: System, state_density: Floats | None, frequencies: Floats) -> Complexes:
    """A square root of the controls' noise spectrum, with shape (frequencies, independent sources, DACs).

    `frequencies` are in cycles per sample. `state_density` is the simulated density of each bounded signal, from 0 to
    half the clock. Without it, each is taken as white, and uniform within one step of the controls.
    """
    if system.discrete:
        deviations = _deviations(state_density, np.ones(system.dacs), frequencies)
        return _noise_transfer(system, frequencies).swapaxes(1, 2) * deviations
    A, Gamma = system.model.open_loop.A, system.model.open_loop.whole_pushes
    step = np.linalg.norm(Gamma, axis=1)
    decided, inverse = system.decided, np.zeros(Gamma.T.shape)
    inverse[decided] = _inverse(system, Gamma.compress(decided, axis=1), np.where(step > 0, step, step.max()))
    z = phasor(frequencies)[:, None, None]
    from_states = (z * inverse - product(inverse, A)).transpose(0, 2, 1) * _deviations(state_density, step, frequencies)
    # Combinations of controls that move no state are free to be anything.
    unseen = np.eye(system.dacs) - product(inverse, Gamma)
    unseen = np.where(decided[:, None], unseen * decided, unseen.T)
    return np.concatenate([from_states, np.broadcast_to(unseen, (len(frequencies), *unseen.shape))], axis=1)


def _deviations(measured: Floats | None, step: Floats, frequencies: Floats) -> Floats:
    """The root of each bounded signal's density, with shape (frequencies, signals, 1)."""
    if measured is None:
        return np.sqrt(np.tile(step**2 / 3, (len(frequencies), 1)))[..., None]
    known, wanted = np.linspace(0, 0.5, len(measured)), np.minimum(frequencies, 1 - frequencies)
    return np.sqrt(np.stack([np.interp(wanted, known, signal) for signal in measured.T], axis=1))[..., None]


def _noise_transfer(system: System, frequencies: Floats) -> Complexes:
    """A modulator's transfer function from its quantisation errors e = v - y to its levels v.

    It is the last rows of the solution of (z - A) x = Γ v and v = C x + ladder v + e.
    """
    n, z = system.states, phasor(frequencies)[:, None, None]
    loop = np.diag(np.arange(n + system.dacs) >= n) - np.block([[system.A, system.Gamma], [system.CT, system.ladder]])
    return solve_each(z * np.diag(np.arange(len(loop)) < n) + loop, np.eye(len(loop))[:, n:])[:, n:]


def _inverse(system: System, Gamma: Floats, step: Floats) -> Floats:
    """The pseudo-inverse Γ⁺, for states in units of `step`. It reads only slow modes, unless that loses a control."""
    plain, slow = pseudo_inverse(Gamma / step[:, None], _UNSEEN) / step, slow_projector(system.model)
    of_slow = product(pseudo_inverse(product(slow, Gamma) / step[:, None], _UNSEEN) / step, slow)
    lost = np.trace(product(plain - of_slow, Gamma))  # the difference of their ranks
    return plain if lost > 0.5 else of_slow


def quantiser_steps(system: System) -> float:
    """The most steps between the outermost levels of controls that act as one multi-bit quantiser, or 1."""
    sizes = norm(system.Gamma, 0) * system.decided
    sizes, directions = sizes[sizes > 0], system.Gamma[:, sizes > 0] / sizes[sizes > 0]
    groups = np.abs(product(directions.T, directions)) > _PARALLEL
    return max(float(sizes[group].sum() / sizes[group].min()) for group in groups)
