"""Converters built from op-amp integrators, whose comparators see other states than their controls drive."""

import numpy as np

import cbgen


def op_amp_converter(n=4, osr=16, *, leapfrog=True, speed=18.0, leak=0.0, kappa=0.5, second_pole=None):
    """The states are the virtual grounds, the outputs, and with `second_pole` the amplifiers' inner nodes."""
    one, zero = np.eye(n), np.zeros((n, n))
    coupling = 0.5 * np.eye(n, k=-1) - leapfrog * (np.pi / osr) ** 2 / 2 * np.eye(n, k=1)
    if second_pole is None:
        A = np.block([[-speed * one, coupling - leak * one], [-speed * one, -leak * one]])
    else:
        pole = second_pole * one
        A = np.block([[-0.5 * one, coupling - pole, pole], [zero, -pole, pole], [-speed * one, zero, -leak * one]])
    states = len(A)
    return cbgen.System(
        A, 0.5 * np.eye(states, 1), 0.5 * kappa * np.eye(states, n), 1, Gamma_tildeT=np.eye(n, states, n), osr=osr
    )


def in_other_states(system, basis):
    """The same converter, with `basis` @ x as its states."""
    back = np.linalg.inv(basis)
    return system.replace(
        A=basis @ system.A @ back,
        B=basis @ system.B,
        Gamma=basis @ system.Gamma,
        CT=system.CT @ back,
        Gamma_tildeT=system.Gamma_tildeT @ back,
    )


def shuffled(system, seed):
    """Its states in another order, with other signs and units."""
    random, n = np.random.default_rng(seed), system.states
    return in_other_states(
        system, np.diag(random.choice([-1, 1], n) * 10 ** random.uniform(-2, 2, n))[random.permutation(n)]
    )


def unstated(system):
    return system.replace(Gamma_tildeT=None)


def beyond_guessing():
    """One comparator on a blend of four integrators, which Gamma does not hint at."""
    return cbgen.System(
        np.eye(4, k=-1), np.eye(4, 1), -np.eye(4, 1), 1, Gamma_tildeT=[[0.8, 0.31, 0.063, 0.0062]], osr=32
    )
