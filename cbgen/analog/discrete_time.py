"""The linear model of a delta-sigma modulator in discrete time."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cbgen.analog.model import LinearModel
from cbgen.analog.open_loop import OpenLoop
from cbgen.analog.pulses import Memory
from cbgen.base.arrays import Complexes, Floats
from cbgen.base.decimals import Decimals, decimals
from cbgen.base.reproducible import phasor, product, settled


@dataclass(frozen=True, eq=False, kw_only=True)
class DiscreteModel(LinearModel):
    """A loop filter whose outputs y are quantised to the levels v::

        x[k+1] = A x[k] + B u[k] + Gamma v[k]
        y[k]   = CT x[k] + from_inputs u[k] + from_levels v[k]

    The bounded outputs are the quantisation errors, y - v = CT x + D u + E v.
    """

    discrete = True
    highest_cycles = 0.5
    flat_by_default = True  # as its users expect of a decimation filter

    from_inputs: Floats
    from_levels: Floats

    @property
    def ABCD(self) -> Floats:
        """Both equations as one matrix, as Schreier's toolbox gives them."""
        ABCD = np.block([[self.A, self.B, self.Gamma], [self.CT, self.from_inputs, self.from_levels]])
        ABCD.flags.writeable = False
        return ABCD

    @property
    def D(self) -> Floats:
        return self.from_inputs

    @property
    def E(self) -> Floats:
        """The direct path from the levels to the quantisation errors."""
        return self.from_levels - np.eye(self.dacs)

    @property
    def per_tick(self) -> float:
        return 1.0

    @property
    def resonances(self) -> Floats:
        return np.abs(np.angle(np.linalg.eigvals(self.A)) * self.fs) / (2 * np.pi)

    @cached_property
    def open_loop(self) -> OpenLoop:
        return OpenLoop(self.A, [self.Gamma], np.eye(self.states), self.B, Memory([0] * self.dacs))

    def control_transfer(self, frequencies: ArrayLike, damping_hz: float = 0.0) -> Complexes:
        return self.to_outputs(self.Gamma, frequencies, damping_hz) + self.E

    def bounded_signals(self, states: Floats, levels: Floats) -> Floats:
        """These are the quantisation errors, without the part that comes directly from the inputs."""
        return product(states, self.CT.T) + product(levels, self.from_levels.T) - levels

    def output_steps(self, Gamma: Floats) -> Floats:
        """A quantisation error stays within 1, whatever the gains are."""
        return np.ones((1, 1))

    def as_input(self, dacs: NDArray[np.bool_], largest: bool = False) -> float:
        """That is the input in the band at which a level would reach its end, if there were no quantisation error."""
        low, high = self.band
        frequency = low + 0.1 * (high - low)
        levels = np.linalg.pinv(self.control_transfer(frequency)[0], 1e-30) @ self.transfer(frequency)[0]
        shares = (np.abs(levels) / self.quantisers.tops[:, None])[dacs].max(axis=0)
        limits = 1 / np.where(shares > 0, shares, 1)
        return settled(float(limits.max() if largest else limits.min()), 2)

    def exact_variable(self, frequency: float) -> tuple[Decimals, Decimals]:
        z = phasor(frequency * self.T)
        return decimals(z.real), decimals(z.imag)

    def _variable(self, sT: Complexes) -> Complexes:
        return np.exp(sT)
