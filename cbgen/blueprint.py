"""What a finished design is: all that its files are written from."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from cbgen.analog.system import System
from cbgen.base.arrays import Ints, Words
from cbgen.base.errors import CbgenError
from cbgen.estimator.reference import Reference
from cbgen.fixedpoint import timing
from cbgen.fixedpoint.cost import resources
from cbgen.fixedpoint.fabric import Resources
from cbgen.fixedpoint.graph import Plan
from cbgen.fixedpoint.image import image_layout, image_words
from cbgen.fixedpoint.model import Model
from cbgen.planner.breakdown import BlockInfo, block_list
from cbgen.planner.core_options import CoreOptions
from cbgen.planner.trials import Accuracy
from cbgen.sizing.capture_origin import CaptureOrigin

if TYPE_CHECKING:
    from cbgen.gateware.filter import Filter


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
        return timing.datapath_latency(self.plan) + timing.SHELL_CLOCKS

    @property
    def clocks_per_sample(self) -> int:
        return self.plan.clocks_per_sample

    @property
    def input_width(self) -> int:
        return -(-self.controls // 8) * 8

    @property
    def output_width(self) -> int:
        return -(-self.plan.value_width // 8) * 8

    @property
    def output_frac_bits(self) -> int:
        return self.plan.frac_bits

    @property
    def loadable(self) -> bool:
        return self.options.loadable

    @property
    def address_width(self) -> int:
        """Of the AXI4-Lite port, in bits; 0 where there is none."""
        return image_layout(self.plan).bus_address_width if self.loadable else 0

    @cached_property
    def resources(self) -> Resources:
        """An estimate for the ECP5."""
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
            raise CbgenError(f"the coefficients of {self.name} are fixed; generate it with --loadable")
