"""A converter as it might come out of the factory."""

import numpy as np

from cbgen.analog.system import System
from cbgen.base.errors import CbgenError
from cbgen.base.values import not_negative, whole


def with_mismatch(system: System, tolerance: float, seed: int = 0) -> System:
    """`system` with each entry of A, B and Gamma off by its own factor, uniform within 1 ± `tolerance`.

    `seed` draws the factors. The unit keeps the comparators and the full scale of its design.

    The diagonal of a modulator's A stays: an integrator keeps its own charge whatever its capacitors' ratios are.
    """
    if not_negative("mismatch", tolerance) >= 1:
        raise CbgenError(f"mismatch is {tolerance:g}; give a fraction below 1, such as 0.01 for 1 %")
    random = np.random.default_rng(whole("seed", seed, 0))
    nominal = {"A": system.A, "B": system.B, "Gamma": system.Gamma}
    built = {key: value * (1 + tolerance * random.uniform(-1, 1, value.shape)) for key, value in nominal.items()}
    if system.discrete:
        np.fill_diagonal(built["A"], np.diag(system.A))
    return system.with_components(**built)
