"""What a user may ask of a core."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from cbgen.base.errors import CbgenError

ARCHITECTURES = ("hybrid", "fir", "batch")
MAX_LOOKAHEAD = 1 << 16
MAX_CLOCKS_PER_SAMPLE = 1 << 16


@dataclass(frozen=True)
class CoreOptions:
    """The arguments of `design_core` that shape the fixed-point design."""

    arch: str = "hybrid"
    lookahead: int | None = None
    max_loss: float = 0.5
    snr: float | None = None
    clocks_per_sample: int = 1
    loadable: bool = False
    tolerance: float = 0.05

    def __post_init__(self) -> None:
        if self.arch not in (*ARCHITECTURES, "auto"):
            raise CbgenError(f"unknown architecture {self.arch!r}; use {', '.join(ARCHITECTURES)} or auto")
        if self.loadable and self.arch not in ("fir", "auto"):
            raise CbgenError(f"--loadable builds an FIR core; drop --arch {self.arch}")
        if not self.loadable and self.tolerance != CoreOptions.tolerance:
            raise CbgenError("--tolerance is the headroom of a loadable core; add --loadable, or leave it out")
        self._number("clocks_per_sample", int, 1, MAX_CLOCKS_PER_SAMPLE)
        self._number("max_loss", float, 0.01, 60)
        self._number("tolerance", float, 0, 0.25)
        if self.lookahead is not None:
            self._number("lookahead", int, 1, MAX_LOOKAHEAD)
        if self.snr is not None:
            self._number("snr", float, 1, 300)

    def _number(self, name: str, kind: type, low: float, high: float) -> None:
        value = getattr(self, name)
        fits = isinstance(value, Integral if kind is int else Real) and not isinstance(value, bool)
        if not (fits and math.isfinite(value) and low <= float(value) <= high):
            noun = "a whole number" if kind is int else "a number"
            raise CbgenError(f"--{name.replace('_', '-')} {value} is out of range; use {noun} from {low} to {high}")
        object.__setattr__(self, name, kind(value))

    @property
    def archs(self) -> tuple[str, ...]:
        """Those to choose from."""
        return ("fir",) if self.loadable else ARCHITECTURES if self.arch == "auto" else (self.arch,)
