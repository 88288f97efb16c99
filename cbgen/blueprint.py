"""A finished design, which is all that a core's files are written from."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING

from cbgen.analog.system import System
from cbgen.base.arrays import Ints, Words
from cbgen.base.errors import CbgenError
from cbgen.base.messages import Message, Option
from cbgen.estimator.estimator_reference import EstimatorReference
from cbgen.estimator.passband import Passband, passband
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
from cbgen.sizing.clocking import frequency_unit, needed_mhz
from cbgen.sizing.core_gain import AddedGain
from cbgen.sizing.flat_gain import missed_gain_db

if TYPE_CHECKING:
    from cbgen.gateware.filter import Filter

# No placement makes a core this many times faster than such cores usually are.
_IMPOSSIBLE = 1.5


@dataclass(frozen=True, eq=False, repr=False)
class Blueprint:
    """A fixed-point plan, with the reference and the options that it was made for. `Core` adds what users do with it.

    `name` is that of the top module, `arch` the architecture that was built, and `lookahead` the number of samples
    after a tick that its estimate uses. No output differs from the reference by more than `error_bound`. `accuracy`
    holds the measured figures, and `capture` describes the recording that sized the core, if one did.
    """

    name: str
    arch: str
    lookahead: int
    error_bound: float
    accuracy: Accuracy | None
    reference: EstimatorReference
    options: CoreOptions
    plan: Plan
    capture: CaptureOrigin | None = None

    @property
    def system(self) -> System:
        """The converter whose controls the core takes."""
        return self.reference.system

    @property
    def controls(self) -> int:
        """The number of control bits in a sample."""
        return self.plan.controls

    @property
    def channels(self) -> int:
        """The number of estimates in an output word."""
        return len(self.plan.outputs)

    @property
    def decimation(self) -> int:
        """The number of samples for each output."""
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
        """The clocks from one sample to the next, over which the arithmetic is shared."""
        return self.plan.rate.clocks_per_sample

    @property
    def samples_per_clock(self) -> int:
        """The samples in one beat of `s_axis_tdata`."""
        return self.plan.rate.samples_per_clock

    @property
    def clock_ratio(self) -> Fraction:
        """The slowest clock that keeps up with the converter, as a multiple of the converter's own."""
        return self.plan.rate.clock_ratio

    @property
    def sample_width(self) -> int:
        """The bits that one sample takes in `s_axis_tdata`, in whole bytes."""
        return -(-self.controls // 8) * 8

    @property
    def input_width(self) -> int:
        """The width of `s_axis_tdata`."""
        return self.samples_per_clock * self.sample_width

    @property
    def output_width(self) -> int:
        """The width of one channel's lane in `m_axis_tdata`, in whole bytes."""
        return -(-self.plan.value_width // 8) * 8

    @property
    def output_frac_bits(self) -> int:
        """A lane's value is its integer times ``2 ** -output_frac_bits``, in the units of u."""
        return self.plan.frac_bits

    @property
    def loadable(self) -> bool:
        """Whether the core takes coefficients over AXI4-Lite."""
        return self.options.loads

    @property
    def trimmable(self) -> bool:
        """Whether only the weights that mix the controls can be loaded. Such a core is `loadable` too."""
        return self.options.trimmable

    @property
    def dropped_at_switch(self) -> int:
        """The number of outputs that are dropped when a loaded set of coefficients comes into use."""
        return timing.dropped_at_switch(self.plan)

    @property
    def output_bits(self) -> int | None:
        """The number of bits at which the outputs saturate; None if they never do."""
        return self.plan.output_bits

    @property
    def word(self) -> OutputWord | None:
        """The range and the step that the outputs are clipped and rounded to; None without `output_bits`."""
        return OutputWord(self.output_bits, self.output_frac_bits) if self.output_bits else None

    @property
    def faithful(self) -> bool:
        """Whether every output is the reference rounded up or down."""
        return self.options.faithful

    @property
    def flat(self) -> bool:
        """Whether the gain is equalised over the band."""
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
        text = self.passband.describe(frequency_unit(self.system))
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
        """Why the part is unlikely to run this core, with the remedy; None if it should."""
        return str(self.misfit) if self.misfit else None

    @property
    def misfit(self) -> Message | None:
        """The same as `misfit_to_part`, with its options as data."""
        return self._too_large() or self._too_slow()

    def _too_large(self) -> Message | None:
        device, used = self.options.device, self.resources
        fits = used.luts <= device.capacity.luts and used.ffs <= device.capacity.ffs
        if fits or self.on_chip or not self.options.part:
            return None
        if self.options.arch == "auto" and self.decimation > 1:
            remedy = Message("size the core for less with ", Option("snr"))
        else:
            remedy = Message("use ", Option("arch", "auto"), " with ", Option("decimate"))
        cause = f"about {used.luts:,} LUTs and {used.ffs:,} FFs do not fit the {device.name}; "
        return Message(cause, remedy, ", or take a larger ", Option("part"))

    def _too_slow(self) -> Message | None:
        if (mhz := self.options.clock or self.needed_mhz or 0) <= self.usual_mhz:
            return None
        if self.options.clock:
            remedy = Message("lower ", Option("clock"))
        elif self.clocks_per_sample > 1:
            remedy = Message("lower ", Option("clocks_per_sample"))
        else:
            remedy = Message("raise ", Option("samples_per_clock"))
        clock, usual = f"a clock of {mhz:,.6g} MHz", f"such a core reaches about {self.usual_mhz:g} MHz"
        if self.on_chip:
            cause = f"{clock} needs fast cells: in a 0.18 um process {usual}; "
            return Message(cause, remedy, ", or check with cbgen synth and your library")
        verdict = "is impossible" if mhz > _IMPOSSIBLE * self.usual_mhz else "may be out of reach"
        return Message(
            f"{clock} {verdict}: {usual} on the {self.options.device.name}; ", remedy, ", or check with cbgen synth"
        )

    @property
    def address_width(self) -> int:
        """The address bits of the AXI4-Lite port; 0 for a core without one."""
        return image_layout(self.plan).bus_address_width if self.loadable else 0

    @cached_property
    def resources(self) -> Resources:
        """The estimated size of the core in the family of its part, by default the ECP5."""
        return resources(self.plan)

    def run(self, words: Words) -> Ints:
        """Exactly the lanes that the RTL emits for these packed samples after a reset: (outputs, channels)."""
        return self.model().push(words)

    def model(self) -> Model:
        """The bit-true model after a reset. Its `push` gives what `run` does, for a record in pieces."""
        return Model(self.plan)

    def component(self) -> "Filter":
        """The core as an Amaranth component."""
        from cbgen.gateware.filter import Filter

        return Filter(self.plan, self.output_width)

    def blocks(self) -> list[BlockInfo]:
        """The blocks of the datapath, in the order of flow."""
        return block_list(self.plan)

    def image(self) -> list[int]:
        """The 32-bit words that load this core's coefficients, to be written from `image_offset` on."""
        self._need_loadable()
        return image_words(self.plan)

    @property
    def image_offset(self) -> int:
        """The byte address at which the register image starts."""
        self._need_loadable()
        return image_layout(self.plan).offset

    def _need_loadable(self) -> None:
        if not self.loadable:
            raise CbgenError(
                f"the coefficients of {self.name} are fixed; generate it with ",
                Option("trimmable"),
                " or ",
                Option("loadable"),
            )
