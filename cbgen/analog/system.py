"""The analog system: dx/dt = A x + B u + Gamma s, y = CT x."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cbgen.arrays import Complexes, Floats
from cbgen.errors import CbgenError

MAX_STATES = 16
MAX_CONTROLS = 32
MAX_INPUTS = 4
MIN_OSR = 2
MAX_OSR = 1024


@dataclass(frozen=True, eq=False, init=False)
class System:
    """A control-bounded converter. The arguments are the keys of a system file; `band` is in Hz."""

    A: Floats
    B: Floats
    Gamma: Floats
    T: float
    CT: Floats
    Gamma_tildeT: Floats
    eta2: float
    band: tuple[float, float]

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        Gamma: ArrayLike,
        T: float,
        *,
        CT: ArrayLike | None = None,
        Gamma_tildeT: ArrayLike | None = None,
        eta2: float | None = None,
        osr: float | None = None,
        band: tuple[float, float] | None = None,
    ) -> None:
        def keep(name: str, value: Any) -> None:
            if isinstance(value, np.ndarray):
                value = np.array(value, dtype=float)
                value.setflags(write=False)
            object.__setattr__(self, name, value)

        keep("A", np.array(A))
        keep("B", np.array(B))
        keep("Gamma", np.array(Gamma))
        keep("T", float(T))
        keep("CT", np.eye(self.states) if CT is None else np.array(CT))
        keep("Gamma_tildeT", -self.Gamma.T if Gamma_tildeT is None else np.array(Gamma_tildeT))
        if band is None and osr is not None:
            band = (0.0, 0.5 / (self.T * osr))
        if band is None:
            if eta2 is None:
                raise CbgenError("the system has no bandwidth; give eta2, osr or band")
            grid = np.geomspace(1e-4, 0.5, 4000) / self.T
            band = (0.0, float(grid[self.gain(grid) ** 2 >= eta2][-1]))
        keep("band", (float(band[0]), float(band[1])))
        keep("eta2", float(self.gain(self.band[1])[0] ** 2 if eta2 is None else eta2))

    @property
    def states(self) -> int:
        return len(self.A)

    @property
    def inputs(self) -> int:
        return self.B.shape[1]

    @property
    def controls(self) -> int:
        return self.Gamma.shape[1]

    @property
    def fs(self) -> float:
        """The control clock in Hz."""
        return 1 / self.T

    @property
    def osr(self) -> float:
        """The control clock over twice the width of the band."""
        return 0.5 * self.fs / (self.band[1] - self.band[0])

    def transfer(self, frequencies: ArrayLike) -> Complexes:
        """The analog transfer function G at frequencies in Hz, with shape (frequencies, outputs, inputs)."""
        s = 2j * np.pi * self.T * np.atleast_1d(frequencies)[:, None, None]
        return self.CT @ np.linalg.solve(s * np.eye(self.states) - self.A * self.T, (self.B * self.T)[None])

    def gain(self, frequencies: ArrayLike) -> Floats:
        """‖G‖, the root of the sum of its squared entries, at frequencies in Hz."""
        return np.linalg.norm(self.transfer(frequencies), axis=(1, 2))

    def to_dict(self) -> dict[str, Any]:
        """The keys of a system file that gives exactly this system."""
        matrices = {key: getattr(self, key).tolist() for key in ("A", "B", "Gamma", "CT", "Gamma_tildeT")}
        return {**matrices, "T": self.T, "eta2": self.eta2, "band": list(self.band)}
