"""Units of a converter whose control gains lie at the corners of a tolerance. A trimmable core is sized for them."""

from dataclasses import replace
from functools import partial
from random import Random

import numpy as np

from cbgen.base.arrays import Floats
from cbgen.estimator.design import design_estimator
from cbgen.estimator.estimator_reference import EstimatorReference
from cbgen.planner.specification import Corner
from cbgen.sizing.control_noise import control_noise

# Each pattern of signs gives two opposite corners.
_RANDOM_PATTERNS = 3


def corners(reference: EstimatorReference, state_density: Floats | None, tolerance: float) -> list[Corner]:
    """Some units in which every entry of Gamma is off by `tolerance`: all in one direction, or each in its own.

    The response is affine in Gamma, so the error of a fit to it is convex, and is largest at a corner. The units are
    not simulated: their states are taken to have the nominal converter's `state_density`.
    """
    Gamma, random = reference.system.Gamma, Random(0)  # Python keeps this sequence from version to version
    patterns = [np.ones(Gamma.shape)]
    for _ in range(_RANDOM_PATTERNS):
        patterns.append(np.reshape([1 if random.random() < 0.5 else -1 for _ in range(Gamma.size)], Gamma.shape))
    found = []
    for error in (sign * tolerance * pattern for pattern in patterns for sign in (1, -1)):
        system = reference.system.replace(Gamma=Gamma * (1 + error))
        response = replace(reference, estimator=design_estimator(system)).response
        found.append(Corner(response, partial(control_noise, system, state_density)))
    return found
