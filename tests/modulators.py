"""Delta-sigma modulators and loops with pulses, for the tests."""

import json
from functools import cache
from pathlib import Path

import numpy as np
from scipy import signal

import cbgen

DATA = Path(__file__).parent / "data" / "delta_sigma"
# The SNR of the estimator with η at 1.5 times the band edge.
RECORDED = {"crfb5": 83.7, "bandpass6": 70.9, "mash22": 144.8, "mash22_leaky": 145.4}


def recorded(name):
    """The system, its words, and the input that gave them."""
    system = cbgen.load_system(DATA / name / "system.json")
    words = cbgen.read_capture(DATA / name / "levels.npy", system.controls, nlev=system.nlev)
    expected = json.loads((DATA / name / "expected.json").read_text())
    return system, words, cbgen.Sine(expected["tone"], expected["amplitude"])


def feed_forward(order, osr, nlev, corner, centre=0.0):
    """A loop with a Butterworth NTF and an STF of 1: y = u + (1/NTF - 1) (u - v)."""
    edges = [centre - corner, centre + corner] if centre else corner
    zeros, poles, _ = signal.butter(order, edges, "bandstop" if centre else "highpass", fs=1, output="zpk")
    A, B, C, _ = signal.tf2ss(np.trim_zeros((np.poly(poles) - np.poly(zeros)).real.round(12), "f"), np.poly(zeros).real)
    centre = abs(np.angle(zeros[0])) / (2 * np.pi)
    band = [centre - 0.25 / osr, centre + 0.25 / osr] if centre else [0, 0.5 / osr]
    return cbgen.System(ABCD=np.block([[A, B, -B], [C, np.ones((1, 1)), np.zeros((1, 1))]]), nlev=[nlev], band=band)


def _given(ABCD, nlev, osr):
    return lambda: cbgen.System(ABCD=ABCD, nlev=nlev, osr=osr)


def compensated(delay=0.5, nlev=5, osr=16):
    """Two integrators whose DAC is late, with the gains that give them the NTF (1 - 1/z)² again."""
    return cbgen.System(
        [[0, 0], [1, 0]],
        [1, 0],
        [-1, 0],
        1,
        Gamma_tildeT=[1.5 + delay, 1],
        A_tilde=[[-(1.5 * delay + delay**2 / 2)]],
        nlev=nlev,
        pulse_delay=delay,
        osr=osr,
    )


_BUILDERS = {
    "first order": _given([[1, 1, -1], [1, 0, 0]], [4], 32),
    "second order": _given([[1, 0, 1, -1], [1, 1, 1, -2], [0, 1, 0, 0]], 2, 32),
    "half gains": _given([[1, 0, 0.5, -0.5], [0.5, 1, 0, -0.5], [0, 1, 0, 0]], 2, 24),
    # Its states are two delays of the quantisation error, and the second only copies the first.
    "error feedback": _given([[2, -1, 0, 1, -1], [1, 0, 0, 0, 0], [0, 1, 0, 0, 0], [2, -1, 0, 1, 0]], [3], 16),
    "17 levels": lambda: feed_forward(3, 12, 17, 0.15),
    "fourth order": lambda: feed_forward(4, 32, 2, 0.045),
    "bandpass": lambda: feed_forward(2, 16, 5, 0.07, centre=0.25),
    # The second quantiser sees the first one's error of the same tick.
    "direct mash": _given(
        [[1, 0, 0, 1, -1, 0], [1, 1, 0, 1, -2, 0], [0, 1, 1, 0, -1, -1], [0, 1, 0, 0, 0, 0], [0, 1, 1, 0, -1, 0]],
        [5, 3],
        16,
    ),
    "mixed mash": _given([[1, 0, 1, -1, 0], [5, 1, 0, -5, -1], [1, 0, 0, 0, 0], [0, 1, 0, 0, 0]], [2, 7], 24),
    "two inputs": _given(
        [[1, 0, 1, 0.1, -1, 0], [0, 1, 0, 1, 0, -1], [1, 0, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0]], [6, 3], 32
    ),
    "compensated": compensated,
    "late": lambda: compensated(1.0, 9),
    "staggered": lambda: cbgen.chain(3, 16).replace(pulse_delay=[0, 0.3, 0.6], sample_delay=[0, 0.3, 0.6]),
    "shaped": lambda: cbgen.chain(3, 16, gamma=0.3, kappa=[2.1, 4.3, 1.05]).replace(
        pulse_delay=[0.25, 0.1, 0.4], pulse_width=[0.5, 1, 1], pulse_tau=[0, 0.25, 0]
    ),
    "levels": lambda: cbgen.System(
        [[0, 0], [0.5, 0]], [0.5, 0], [[-0.25, 0], [0, -0.5]], 1, Gamma_tildeT=[[4, 0], [0, 1]], nlev=[3, 2], osr=16
    ),
}
NAMES = list(_BUILDERS)


@cache
def system(name):
    return _BUILDERS[name]()
