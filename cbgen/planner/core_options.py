"""What a user may ask of a core."""

import math
from dataclasses import dataclass

from cbgen.base.messages import Message, Option
from cbgen.base.options import Excludes, Needs, check_options, option
from cbgen.fixedpoint.chip import CHIP, USUAL_MHZ
from cbgen.fixedpoint.devices import DEVICES, USUAL_DEVICE, Device, find_device
from cbgen.fixedpoint.fabric import Fabric
from cbgen.fixedpoint.rate import Rate

ARCHITECTURES = ("hybrid", "fir", "batch")
MAX_LOOKAHEAD = 1 << 16
MAX_CLOCKS_PER_SAMPLE = 1 << 16
MAX_SAMPLES_PER_CLOCK = 16
FAITHFUL_BITS = 16

# The headings of the command line's help.
_TARGET, _CALIBRATION, _ADVANCED = "FPGA or chip", "calibration", "advanced: rate and accuracy"
_FIR_ONLY = Excludes("arch", "{this} builds an FIR core; drop {other}", ("hybrid", "batch"))
_CHIPS = tuple(name for name, device in DEVICES.items() if device.fabric.on_chip)


@dataclass(frozen=True)
class CoreOptions:
    """The options that shape the fixed-point design, and leave the reference as it is."""

    arch: str = option(
        "hybrid",
        str,
        Message("the architecture (default: hybrid, or auto with ", Option("decimate"), ")"),
        choices=(*ARCHITECTURES, "auto"),
    )
    lookahead: int | None = option(
        None,
        int,
        "samples of look-ahead (default: the least that is enough)",
        metavar="L",
        group=_ADVANCED,
        limits=(1, MAX_LOOKAHEAD),
    )
    max_loss: float = option(
        0.5, float, "the SNR that the core may lose (default: 0.5)", metavar="DB", group=_ADVANCED, limits=(0.01, 60)
    )
    snr: float | None = option(
        None, float, "size the core for a real converter with this SNR", metavar="DB", group=_ADVANCED, limits=(1, 300)
    )
    clocks_per_sample: int = option(
        1,
        int,
        Message("share the arithmetic over K clocks (default: 1, or by ", Option("clock"), ")"),
        metavar="K",
        group=_ADVANCED,
        limits=(1, MAX_CLOCKS_PER_SAMPLE),
    )
    loadable: bool = option(
        False,
        bool,
        "take all coefficients over AXI4-Lite",
        group=_CALIBRATION,
        rules=(
            Excludes("trimmable", "{this} loads every coefficient, and {other} only a few; give one of them"),
            _FIR_ONLY,
            Excludes(
                "part",
                "{this} keeps two copies of every tap in a large memory, which with {other} is flip-flops; "
                "use {trimmable}, which stores only a short mix",
                _CHIPS,
            ),
        ),
    )
    tolerance: float = option(
        0.05,
        float,
        "the error of the components that loading has room for (default: 0.05, or 5%)",
        metavar="T",
        group=_CALIBRATION,
        limits=(0, 0.25),
        unit="fraction",
        rules=(Needs(("loadable", "trimmable"), "{this} is the headroom of a loadable core; add {other}"),),
    )
    output_bits: int | None = option(
        None, int, "a rounded, saturating output of W bits that spans the full scale", metavar="W", limits=(4, 32)
    )
    faithful: bool = option(
        False, bool, f"every output is the floating-point value rounded up or down (by default to {FAITHFUL_BITS} bits)"
    )
    clock: float | None = option(
        None,
        float,
        "the clock of the FPGA or chip: the core uses all the clocks that each sample leaves it",
        metavar="MHZ",
        group=_TARGET,
        limits=(0.01, 2000),
        unit="MHz",
        also_in=("explore",),
    )
    part: str | None = option(
        None, str, f"the part to price cores for: {', '.join(DEVICES)}", group=_TARGET, also_in=("explore",)
    )
    max_rams: int | None = option(
        None, int, "use at most N block RAMs", metavar="N", group=_TARGET, limits=(0, 100_000), also_in=("explore",)
    )
    samples_per_clock: int = option(
        1,
        int,
        Message("take P samples at once; P divides ", Option("decimate"), " (default: 1, or by ", Option("clock"), ")"),
        metavar="P",
        group=_ADVANCED,
        limits=(1, MAX_SAMPLES_PER_CLOCK),
        rules=(Excludes("clocks_per_sample", "{this} and {other} are each other's reverse; give only one"),),
    )
    trimmable: bool = option(
        False,
        bool,
        "take new gains of the controls over AXI4-Lite, in a small core",
        group=_CALIBRATION,
        rules=(
            _FIR_ONLY,
            Needs(("decimate", "clocks_per_sample"), "{this} builds a cascade, which needs spare clocks; add {other}"),
        ),
    )
    pins: bool = option(False, bool, "a front end for comparators that run on their own clock", group=_TARGET)

    def __post_init__(self) -> None:
        if self.faithful and self.output_bits is None:
            object.__setattr__(self, "output_bits", FAITHFUL_BITS)
        if self.part is not None:
            object.__setattr__(self, "part", find_device(self.part).name)
        check_options(self)

    @property
    def loads(self) -> bool:
        """Whether the core takes coefficients over its bus."""
        return self.loadable or self.trimmable

    @property
    def archs(self) -> tuple[str, ...]:
        """The architectures that the search may choose from."""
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
        """The logic that the core is built from, for a converter with this clock in Hz.

        A chip is pipelined for `clock`. Without one, that is the clock that the converter needs, or the usual one of
        such cells if that is higher.
        """
        needed = self.rate.clock_mhz(sample_rate)
        return CHIP.at(self.clock or max(needed, USUAL_MHZ)) if self.on_chip else self.device.fabric

    @property
    def ram_limit(self) -> float:
        """The most block RAMs that a core may use: those that the user allows, and that their part has."""
        return min(
            math.inf if self.max_rams is None else self.max_rams, self.device.capacity.rams if self.part else math.inf
        )
