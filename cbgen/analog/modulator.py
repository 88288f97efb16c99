"""A discrete-time delta-sigma modulator, as Schreier's toolbox gives it: [x(k+1); y(k)] = ABCD · [x(k); u(k); v(k)]."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cbgen.analog.sampled import decision_order
from cbgen.analog.system import System
from cbgen.analog.validation import check_observed, check_sizes
from cbgen.base.arrays import Complexes, Floats
from cbgen.base.errors import CbgenError
from cbgen.base.quantisers import Quantisers
from cbgen.base.values import is_list, matrix, positive

_BLOCKS = (("A", "B", "Gamma"), ("_stated", "B_tilde", "ladder"))
_MOST_GUESSED = 4
_UNDAMPED = 0.9  # the radius of an integrator's or a resonator's poles, at least


class Modulator(System):
    """A converter whose bounded outputs are the quantisation errors, y - v.

    The blocks of `ABCD` go by the names that they have in a continuous-time system::

        ABCD = [[A,            B,       Gamma ],
                [Gamma_tildeT, B_tilde, ladder]]

    `nlev` has an entry for each quantiser, and so says where the blocks meet.
    """

    discrete = True
    loop_keys = "in ABCD, and nlev"
    ABCD: Floats

    def __init__(
        self,
        ABCD: ArrayLike,
        *,
        nlev: int | Sequence[int] = 2,
        T: float = 1.0,
        eta2: float | None = None,
        osr: float | None = None,
        band: tuple[float, float] | None = None,
        full_scale: float | None = None,
        calibrated: bool = False,
    ) -> None:
        keep = partial(object.__setattr__, self)
        keep("T", positive("T", T))
        keep("ABCD", matrix("ABCD", ABCD))
        keep("quantisers", Quantisers.checked(nlev))
        rows, columns = self.ABCD.shape
        states, inputs = rows - len(self.quantisers), columns - rows
        if states < 1 or inputs < 1:
            raise CbgenError(
                f"ABCD is {rows} x {columns}, with {len(self.quantisers)} quantiser(s) in nlev; give it a row for each "
                "state and quantiser, and a column for each state, input and quantiser"
            )
        for names, part in zip(_BLOCKS, np.vsplit(self.ABCD, [states]), strict=True):
            for name, block in zip(names, np.hsplit(part, [states, states + inputs]), strict=True):
                keep(name, block)
        keep("CT", self.Gamma_tildeT)
        keep("A_tilde", np.zeros((self.dacs, self.dacs)))
        for name, value in (("timing", {}), ("references", ()), ("_handed_on", None)):
            keep(name, value)
        check_sizes(self)
        if not is_list(nlev):
            self._refuse_uncounted_quantisers()
        check_observed(self, "from its column of ABCD through the states to a quantiser; check ABCD")
        decision_order(self.ladder, "check the last columns of ABCD's last rows, which lead from v to y")
        self._finish(eta2, osr, band, full_scale, calibrated)
        if band is None and osr is not None:
            self._refuse_resonance_beyond_band()

    @property
    def D(self) -> Floats:
        return self.B_tilde

    @property
    def E(self) -> Floats:
        """The direct path from the levels to the quantisation errors."""
        return self.ladder - np.eye(self.dacs)

    @property
    def per_tick(self) -> float:
        return 1.0

    def control_transfer(self, frequencies: ArrayLike, damping_hz: float = 0.0) -> Complexes:
        return self.to_outputs(self.Gamma, frequencies, damping_hz) + self.E

    def to_dict(self) -> dict[str, Any]:
        return {"ABCD": self.ABCD.tolist(), "nlev": list(self.nlev)} | self._common_keys()

    def replace(self, **changes: Any) -> System:
        """It also takes new values for A, B, Gamma and B_tilde."""
        if changes.keys() & {"A", "B", "Gamma", "B_tilde"}:
            blocks = [[np.asarray(changes.pop(name, getattr(self, name))) for name in names] for names in _BLOCKS]
            changes["ABCD"] = np.block(blocks)
        return super().replace(**changes)

    def _refuse_resonance_beyond_band(self) -> None:
        poles = np.linalg.eigvals(self.A)
        cycles = np.abs(np.angle(poles[np.abs(poles) > _UNDAMPED])) / (2 * np.pi)
        if len(cycles) and cycles.min() > 2 * self.band[1] * self.T:
            raise CbgenError(
                f"osr puts the band at DC, but the loop resonates at {cycles.mean() * self.fs:.4g} Hz; "
                "give band = [low, high] in its place"
            )

    def _refuse_uncounted_quantisers(self) -> None:
        """With one number for nlev, a MASH would pass for a single loop with more states."""
        counts = range(1, min(len(self.ABCD) // 2, _MOST_GUESSED) + 1)
        if (count := next(filter(self._is_stable_with, counts), 1)) > 1:
            raise CbgenError(
                f"ABCD is a stable loop with {count} quantisers, but not with the one that nlev counts; "
                f"give a number for each, as in nlev = {[self.nlev[0]] * count}"
            )

    def _is_stable_with(self, quantisers: int) -> bool:
        """Whether the loop is stable for v = y, if so many last rows and columns are the quantisers'."""
        states = len(self.ABCD) - quantisers
        (A, Gamma), (C, direct) = ((it[:, :states], it[:, -quantisers:]) for it in np.vsplit(self.ABCD, [states]))
        closed = A + Gamma @ np.linalg.pinv(np.eye(quantisers) - direct) @ C
        return bool(np.abs(np.linalg.eigvals(closed)).max() < 0.999)
