"""The estimator's matrices. They depend only on a system's linear model, never on its control loop.

`continuous` solves for them in continuous time, `pulsed` adds controls that are not held, and `discrete` is for
modulators in discrete time.
"""

from dataclasses import dataclass, field

import numpy as np

from cbgen.analog.discrete_time import DiscreteModel
from cbgen.analog.pulses import Pulse
from cbgen.analog.system import System
from cbgen.base.arrays import Complexes, Floats
from cbgen.base.errors import CbgenError
from cbgen.base.factorisations import eigenvalues
from cbgen.base.reproducible import product
from cbgen.estimator import continuous, discrete
from cbgen.estimator.pulsed import PulsedRecursions


@dataclass(frozen=True, eq=False)
class Estimator:
    """The paper's recursions, for controls s in {-1, +1}, or a quantiser's levels::

        mf[k+1] = Af mf[k] + Bf s[k]
        mb[k]   = Ab mb[k+1] + Bb s[k]
        u[k]    = W.T (mb[k] - mf[k])

    `Vf` and `Vb` solve the Riccati equations with the relative `residual`; for a modulator they are the P and N of
    its Kalman smoother. A modulator, and pulses that outlast their period, add states after the system's own.
    `system` is the converter that the estimator was designed for.
    """

    system: System
    Vf: Floats
    Vb: Floats
    Af: Floats
    Bf: Floats
    Ab: Floats
    Bb: Floats
    W: Floats
    residual: float
    _pulsed: PulsedRecursions | None = field(default=None, repr=False)

    @property
    def WT(self) -> Floats:
        return self.W.T

    @property
    def sizes(self) -> Floats:
        """Powers of two near the size of each state of the recursions."""
        model = self.system.model
        own = np.ones(0) if model.discrete else continuous.state_scale(model)  # a modulator's are already scaled
        return np.pad(own, (0, len(self.Af) - len(own)), constant_values=1)

    @property
    def poles(self) -> Complexes:
        """The eigenvalues of Af, which are also those of Ab, without the zeros of any added states."""
        return eigenvalues(self._balanced(self.Af))

    def step(self, fraction: float) -> tuple[Floats, Floats, Floats, Floats]:
        """The matrices Af, Bf, Ab and Bb for a step of `fraction` clock periods."""
        if self.system.model.discrete or self._pulsed:
            raise CbgenError("a part of a step is the same anywhere in the period only for controls that are held")
        return continuous.discretise(self.system.model, self.Vf, self.Vb, fraction)

    def readout(self, phase: float) -> tuple[Floats, Floats, Floats]:
        """The weights of mf[k], s[k] and mb[k+1] in the estimate `phase` of a period after tick k."""
        if not phase:
            return -self.WT, product(self.WT, self.Bb), product(self.WT, self.Ab)
        if self._pulsed:
            return self._pulsed.readout(phase)
        (Af, Bf, _, _), (_, _, Ab, Bb) = self.step(phase), self.step(1 - phase)
        return product(-self.WT, Af), product(self.WT, Bb - Bf), product(self.WT, Ab)

    def _balanced(self, step: Floats) -> Floats:
        """The part of Af or Ab for the model's own states, scaled to one size.

        LAPACK does not balance a matrix near the identity, and without that the eigenvalues can be far off.
        """
        own, sizes = slice(self.system.model.states), self.sizes
        return (step * sizes / sizes[:, None])[own, own]


def design_estimator(system: System) -> Estimator:
    """Solve for the estimator of `system`, and check the residuals and that both recursions are stable."""
    return estimator_of(system, pulses_as_held=False)


def estimator_of(system: System, *, pulses_as_held: bool) -> Estimator:
    """Like `design_estimator`. With `pulses_as_held`, each pulse is replaced by held controls, as `pulsed` explains."""
    model = system.model
    if isinstance(model, DiscreteModel):
        estimator, unsolvable = Estimator(system, *discrete.solve_smoother(model)), discrete.UNSOLVABLE
    else:
        Vf, Vb, W, residual = continuous.solve_riccati(model)
        unsolvable = continuous.UNSOLVABLE
        if set(model.pulses) == {Pulse()}:
            estimator = Estimator(system, Vf, Vb, *continuous.discretise(model, Vf, Vb, 1.0), W, residual)
        else:
            pulsed = PulsedRecursions(model, Vf, Vb, W, pulses_as_held)
            estimator = Estimator(system, Vf, Vb, *pulsed.matrices(), residual, pulsed)
    radius = max(np.abs(np.linalg.eigvals(estimator._balanced(step))).max() for step in (estimator.Af, estimator.Ab))
    if not radius < 1 - 1e-9:
        raise CbgenError(unsolvable)
    return estimator
