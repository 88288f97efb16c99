"""What a user may ask of a core."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from cbgen.base.errors import CbgenError
from cbgen.fixedpoint.chip import CHIP, USUAL_MHZ
from cbgen.fixedpoint.devices import USUAL_DEVICE, Device, find_device
from cbgen.fixedpoint.fabric import Fabric
from cbgen.fixedpoint.rate import Rate

ARCHITECTURES = ("hybrid", "fir", "batch")
MAX_LOOKAHEAD = 1 << 16
MAX_CLOCKS_PER_SAMPLE = 1 << 16
MAX_SAMPLES_PER_CLOCK = 16
FAITHFUL_BITS = 16


@dataclass(frozen=True)
class CoreOptions:
    """The arguments of `design_core` that shape the fixed-point design. `clock` is in MHz."""

    arch: str = "hybrid"
    lookahead: int | None = None
    max_loss: float = 0.5
    snr: float | None = None
    clocks_per_sample: int = 1
    loadable: bool = False
    tolerance: float = 0.05
    output_bits: int | None = None
    faithful: bool = False
    clock: float | None = None
    part: str | None = None
    max_rams: int | None = None
    samples_per_clock: int = 1
    trimmable: bool = False

    def __post_init__(self) -> None:
        if self.arch not in (*ARCHITECTURES, "auto"):
            raise CbgenError(f"unknown architecture {self.arch!r}; use {', '.join(ARCHITECTURES)} or auto")
        if self.loadable and self.trimmable:
            raise CbgenError("--loadable loads every coefficient, and --trimmable only a few; give one of them")
        if self.loads and self.arch not in ("fir", "auto"):
            raise CbgenError(
                f"--{'loadable' if self.loadable else 'trimmable'} builds an FIR core; drop --arch {self.arch}"
            )
        if not self.loads and self.tolerance != CoreOptions.tolerance:
            raise CbgenError("--tolerance is the headroom of a loadable core; add --loadable or --trimmable")
        if self.faithful and self.output_bits is None:
            object.__setattr__(self, "output_bits", FAITHFUL_BITS)
        if self.part is not None:
            object.__setattr__(self, "part", find_device(self.part).name)
        if self.loadable and self.on_chip:
            raise CbgenError(
                "--loadable keeps two copies of every tap in a large memory, which on a chip is flip-flops; "
                "use --trimmable, which stores only a short mix"
            )
        self._number("clocks_per_sample", int, 1, MAX_CLOCKS_PER_SAMPLE)
        self._number("samples_per_clock", int, 1, MAX_SAMPLES_PER_CLOCK)
        if self.samples_per_clock > 1 and self.clocks_per_sample > 1:
            raise CbgenError("--samples-per-clock and --clocks-per-sample are each other's reverse; give only one")
        self._number("max_loss", float, 0.01, 60)
        self._number("tolerance", float, 0, 0.25)
        self._optional("lookahead", int, 1, MAX_LOOKAHEAD)
        self._optional("snr", float, 1, 300)
        self._optional("output_bits", int, 4, 32)
        self._optional("clock", float, 0.01, 2000)
        self._optional("max_rams", int, 0, 100_000)

    def _optional(self, name: str, kind: type, low: float, high: float) -> None:
        if getattr(self, name) is not None:
            self._number(name, kind, low, high)

    def _number(self, name: str, kind: type, low: float, high: float) -> None:
        value = getattr(self, name)
        fits = isinstance(value, Integral if kind is int else Real) and not isinstance(value, bool)
        if not (fits and math.isfinite(value) and low <= float(value) <= high):
            noun = "MHz" if name == "clock" else "a whole number" if kind is int else "a number"
            raise CbgenError(f"--{name.replace('_', '-')} {value} is out of range; use {noun} from {low} to {high}")
        object.__setattr__(self, name, kind(value))

    @property
    def loads(self) -> bool:
        """Whether the core takes coefficients over its bus."""
        return self.loadable or self.trimmable

    @property
    def archs(self) -> tuple[str, ...]:
        """Those to choose from."""
        return ("fir",) if self.loads else ARCHITECTURES if self.arch == "auto" else (self.arch,)

    @property
    def rate(self) -> Rate:
        return Rate(self.clocks_per_sample, self.samples_per_clock)

    @property
    def device(self) -> Device:
        return find_device(self.part) if self.part else USUAL_DEVICE

    @property
    def on_chip(self) -> bool:
        return self.device.fabric.on_chip

    def fabric_at(self, sample_rate: float) -> Fabric:
        """A chip is pipelined for `clock`, or else for what the converter needs, but no less than the usual."""
        needed = self.rate.clock_mhz(sample_rate)
        return CHIP.at(self.clock or max(needed, USUAL_MHZ)) if self.on_chip else self.device.fabric

    @property
    def ram_limit(self) -> float:
        return min(
            math.inf if self.max_rams is None else self.max_rams, self.device.capacity.rams if self.part else math.inf
        )
