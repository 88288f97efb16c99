"""What a finished design is: all that its files are written from."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING

from cbgen.analog.system import System
from cbgen.base.arrays import Ints, Words
from cbgen.base.errors import CbgenError
from cbgen.estimator.passband import Passband, passband
from cbgen.estimator.reference import Reference
from cbgen.fixedpoint import timing
from cbgen.fixedpoint.cost import resources, usual_mhz
from cbgen.fixedpoint.fabric import Resources
from cbgen.fixedpoint.graph import Plan
from cbgen.fixedpoint.image import image_layout, image_words
from cbgen.fixedpoint.model import Model
from cbgen.planner.breakdown import BlockInfo, block_list
from cbgen.planner.core_options import CoreOptions
from cbgen.planner.output_word import OutputWord
from cbgen.planner.trials import Accuracy
from cbgen.sizing.capture_origin import CaptureOrigin
from cbgen.sizing.clocking import needed_mhz
from cbgen.sizing.core_gain import AddedGain
from cbgen.sizing.flat_gain import missed_gain_db

if TYPE_CHECKING:
    from cbgen.gateware.filter import Filter

# No placement gains this factor over the usual clock.
_IMPOSSIBLE = 1.5


@dataclass(frozen=True, eq=False, repr=False)
class Blueprint:
    """A plan with what it was made for. `Core` adds what a user can do with one."""

    name: str
    arch: str
    lookahead: int
    error_bound: float
    accuracy: Accuracy | None
    reference: Reference
    options: CoreOptions
    plan: Plan
    capture: CaptureOrigin | None = None

    @property
    def system(self) -> System:
        return self.reference.system

    @property
    def controls(self) -> int:
        return self.plan.controls

    @property
    def channels(self) -> int:
        return len(self.plan.outputs)

    @property
    def decimation(self) -> int:
        return self.plan.decimation

    @property
    def interpolation(self) -> int:
        """The number of estimates for each sample and input, each in a lane of its own."""
        return self.reference.interpolation

    @property
    def post_filter(self) -> bool:
        """Whether the core has the anti-alias filter in it."""
        return self.reference.post_filter

    @property
    def pins(self) -> bool:
        """Whether the core was made for the pin front end."""
        return self.options.pins

    @property
    def first_sample(self) -> int:
        """Output i estimates the tick ``first_sample + i * decimation``."""
        return self.plan.first_sample

    @property
    def delay(self) -> int:
        """The output for tick k is complete once sample ``k + delay`` has been accepted."""
        return self.plan.delay

    @property
    def latency_clocks(self) -> int:
        """Clocks from accepting the sample that completes an output to that output being valid."""
        return timing.core_latency(self.plan)

    @property
    def clocks_per_sample(self) -> int:
        return self.plan.rate.clocks_per_sample

    @property
    def samples_per_clock(self) -> int:
        return self.plan.rate.samples_per_clock

    @property
    def clock_ratio(self) -> Fraction:
        """The slowest clock that keeps up, over the converter's."""
        return self.plan.rate.clock_ratio

    @property
    def sample_width(self) -> int:
        """The bits of a sample in `s_axis_tdata`: whole bytes."""
        return -(-self.controls // 8) * 8

    @property
    def input_width(self) -> int:
        return self.samples_per_clock * self.sample_width

    @property
    def output_width(self) -> int:
        return -(-self.plan.value_width // 8) * 8

    @property
    def output_frac_bits(self) -> int:
        return self.plan.frac_bits

    @property
    def loadable(self) -> bool:
        return self.options.loads

    @property
    def trimmable(self) -> bool:
        """Such a core is `loadable` too, but only its mix loads."""
        return self.options.trimmable

    @property
    def dropped_at_switch(self) -> int:
        """The outputs that a switch of the coefficients costs."""
        return timing.dropped_at_switch(self.plan)

    @property
    def output_bits(self) -> int | None:
        """The width at which the outputs saturate, if they do."""
        return self.plan.output_bits

    @property
    def word(self) -> OutputWord | None:
        """What the reference is clipped and rounded to, in the units of u."""
        return OutputWord(self.output_bits, self.output_frac_bits) if self.output_bits else None

    @property
    def faithful(self) -> bool:
        return self.options.faithful

    @property
    def flat(self) -> bool:
        return bool(self.reference.flat)

    @cached_property
    def added_gain(self) -> AddedGain:
        """What the core's coefficients add to the reference's gain. Only a look-ahead that was given makes it large."""
        return AddedGain(self.reference, self.plan, simulated=self.options.lookahead is not None)

    @cached_property
    def passband(self) -> Passband:
        """The gain from the converter's input to the core's own output."""
        return passband(self.reference, self.added_gain)

    @property
    def gain_text(self) -> str:
        """The passband in one line, for the summary and the header."""
        text = self.passband.describe("Hz" if self.needed_mhz else "cycles/sample")
        missed = missed_gain_db(self.reference)
        return text if missed is None else f"{text}; but a simulated sine has {missed:+.2f} dB"

    @property
    def on_chip(self) -> bool:
        """Whether the core is for standard cells, and so relies on no initial values."""
        return self.plan.fabric.on_chip

    @property
    def needed_mhz(self) -> float | None:
        """The slowest clock that keeps up with the converter; None if its clock was not given."""
        return needed_mhz(self.system, self.options)

    @property
    def usual_mhz(self) -> float:
        """The clock that such a core reaches as a rule, on the part that it was planned for."""
        return usual_mhz(self.plan, self.options.device)

    @property
    def misfit_to_part(self) -> str | None:
        """Why the part is unlikely to run this core, with the remedy."""
        device, used = self.options.device, self.resources
        if (
            self.options.part
            and not self.on_chip
            and (used.luts > device.capacity.luts or used.ffs > device.capacity.ffs)
        ):
            shrunk = self.options.arch == "auto" and self.decimation > 1
            remedy = "size the core for less with --snr" if shrunk else "use --arch auto with --decimate"
            return (
                f"about {used.luts:,} LUTs and {used.ffs:,} FFs do not fit the {device.name}; "
                f"{remedy}, or take a larger --part"
            )
        if (mhz := self.options.clock or self.needed_mhz or 0) <= self.usual_mhz:
            return None
        verdict = "is impossible" if mhz > _IMPOSSIBLE * self.usual_mhz else "may be out of reach"
        remedy = "lower --clocks-per-sample" if self.clocks_per_sample > 1 else "raise --samples-per-clock"
        remedy = "lower --clock" if self.options.clock else remedy
        if self.on_chip:
            return (
                f"a clock of {mhz:,.6g} MHz needs fast cells: in a 0.18 um process such a core reaches about "
                f"{self.usual_mhz:g} MHz; {remedy}, or check with cbgen synth --liberty"
            )
        return (
            f"a clock of {mhz:,.6g} MHz {verdict}: such a core reaches about {self.usual_mhz:g} MHz on the "
            f"{device.name}; {remedy}, or check with cbgen synth"
        )

    @property
    def address_width(self) -> int:
        """Of the AXI4-Lite port, in bits; 0 where there is none."""
        return image_layout(self.plan).bus_address_width if self.loadable else 0

    @cached_property
    def resources(self) -> Resources:
        """An estimate for the family of its part, by default the ECP5."""
        return resources(self.plan)

    def run(self, words: Words) -> Ints:
        """Exactly the lanes that the RTL emits for these packed samples after a reset: (outputs, channels)."""
        return self.model().push(words)

    def model(self) -> Model:
        """The same as `run`, piece by piece."""
        return Model(self.plan)

    def component(self) -> "Filter":
        """The core as an Amaranth component."""
        from cbgen.gateware.filter import Filter

        return Filter(self.plan, self.output_width)

    def blocks(self) -> list[BlockInfo]:
        return block_list(self.plan)

    def image(self) -> list[int]:
        """The 32-bit words that load this core's coefficients, to be written from `image_offset` on."""
        self._need_loadable()
        return image_words(self.plan)

    @property
    def image_offset(self) -> int:
        self._need_loadable()
        return image_layout(self.plan).offset

    def _need_loadable(self) -> None:
        if not self.loadable:
            raise CbgenError(f"the coefficients of {self.name} are fixed; generate it with --trimmable or --loadable")
