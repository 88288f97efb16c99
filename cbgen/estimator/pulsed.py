"""The recursions for controls that come as pulses, which may outlast their period.

With Bf_l and Bb_l the integrals of the pulse's part in the l-th period after its tick,

    mf[k+1] = Af mf[k] + Σ Bf_l s[k - l]        mb[k] = Ab mb[k+1] + Σ Bb_l s[k - l]

The forward recursion keeps the earlier controls as further states. Of mb, the backward one keeps only what s[k] and
later controls add, through R_0; the rest is Σ R_l s[k - l], with R_l = Bb_l + Ab R_(l+1), and joins the weights W.

Unlike a held control, a pulse has images of the signal at multiples of the clock. An estimator of small η passes them,
and at the ticks they fall on the signal. So it takes each pulse `as_held`: as the controls, held over whole periods,
that leave the same states at every tick.
"""

from collections.abc import Iterable

import numpy as np

from cbgen.analog.model import LinearModel
from cbgen.analog.pulses import Memory, Pulse, pushes
from cbgen.base.arrays import Floats
from cbgen.base.decimals import Decimals, decimals, exponential, precision, solve
from cbgen.estimator.continuous import state_scale


class PulsedRecursions:
    """The recursions of `model`, from the solutions `Vf`, `Vb` and `W` of its Riccati equations.

    Inside the class, time is in periods and the states are scaled to about one size. The results are in the model's
    own units.
    """

    def __init__(self, model: LinearModel, Vf: Floats, Vb: Floats, W: Floats, as_held: bool) -> None:
        self._memory = Memory([pulse.lags for pulse in model.pulses])
        self._scale = state_scale(model)[:, None]
        with precision():
            A, CT, T, sizes = (decimals(value) for value in (model.A, model.CT, model.T, self._scale))
            observed = CT.T @ CT / decimals(model.eta2)
            self._forward = (A - decimals(Vf) @ observed) * T * sizes.T / sizes
            self._backward = (-A - decimals(Vb) @ observed) * T * sizes.T / sizes
            self._WT, Gamma = (decimals(W) * sizes).T, decimals(model.Gamma) * T / sizes
            self._parts = [(Gamma, model.pulses)]
            if as_held:
                A = A * T * sizes.T / sizes
                held, pushed = exponential(A)[1], enumerate(pushes(A, Gamma, model.pulses, (0, 1)))
                self._parts = [(solve(held, push), (Pulse(lag, lag + 1),) * model.dacs) for lag, push in pushed]
            self._Ab, by_lag = self._backward_from(0)
            self._remainders = [0 * by_lag[0]]
            for Bb in reversed(by_lag):
                self._remainders.insert(0, Bb + self._Ab @ self._remainders[0])

    def matrices(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """The estimator's Af, Bf, Ab, Bb and W, with the earlier controls as further states."""
        scale, more = self._scale, len(self._memory.cells)
        Af, by_lag = self._forward_to(1)
        Af, Bf = self._memory.recursion(_floats(Af) * scale / scale.T, [_floats(push) * scale for push in by_lag])
        Ab = np.pad(_floats(self._Ab) * scale / scale.T, (0, more))
        Bb = np.pad(_floats(self._remainders[0]) * scale, ((0, more), (0, 0)))
        with precision():
            earlier = [_floats(-self._WT @ remainder) for remainder in self._remainders]
        WT = self._memory.rows(_floats(self._WT) / scale.T, earlier)
        return Af, Bf, Ab, Bb, WT.T

    def readout(self, phase: float) -> tuple[Floats, Floats, Floats]:
        """The weights of mf[k], s[k] and mb[k+1] in the estimate `phase` of a period after tick k."""
        (Af, ahead), (Ab, behind), WT = self._forward_to(phase), self._backward_from(phase), self._WT
        with precision():
            terms = zip(behind, self._remainders[1:], ahead, strict=True)
            by_lag = [_floats(WT @ (Bb + Ab @ remainder - Bf)) for Bb, remainder, Bf in terms]
            forward, backward = (_floats(weights) / self._scale.T for weights in (-WT @ Af, WT @ Ab))
        return self._memory.rows(forward, by_lag), by_lag[0], self._memory.rows(backward, [])

    def _forward_to(self, phase: float) -> tuple[Decimals, list[Decimals]]:
        """The forward message's step from a tick to `phase`, and the weights of the controls at each lag."""
        with precision():
            step = exponential(self._forward * decimals(phase))[0]
            return step, _added(pushes(self._forward, *part, (0, phase)) for part in self._parts)

    def _backward_from(self, phase: float) -> tuple[Decimals, list[Decimals]]:
        """The backward message's step from the next tick to `phase`, and the weights of the controls at each lag."""
        with precision():
            step = exponential(self._backward * (1 - decimals(phase)))[0]
            parts = (pushes(self._backward, -Gamma, pulses, (phase, 1), backward=True) for Gamma, pulses in self._parts)
            return step, _added(parts)


def _added(parts: Iterable[list[Decimals]]) -> list[Decimals]:
    """The sum of several lists of weights, lag by lag."""
    total: list[Decimals] = []
    for part in parts:  # each reaches a lag further than the one before
        total = [np.add(*pair) for pair in zip(total, part, strict=False)] + part[len(total) :]
    return total


def _floats(matrix: Decimals) -> Floats:
    return matrix.astype(float)
