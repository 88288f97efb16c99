"""A finished design, and the ways to get one."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from cbgen.analog.system import System
from cbgen.base.arrays import Ints, Words
from cbgen.base.errors import CbgenError, warn
from cbgen.estimator.design import design_estimator
from cbgen.estimator.reference import Reference
from cbgen.export.manifest import check_figures, damaged, read_manifest
from cbgen.export.names import check_name
from cbgen.fixedpoint import bounds, cost, layout
from cbgen.fixedpoint.graph import Plan
from cbgen.fixedpoint.image import image_layout, image_words
from cbgen.fixedpoint.model import Model
from cbgen.planner.anatomy import BlockInfo, ErrorSource, block_list, error_sources
from cbgen.planner.core_options import CoreOptions
from cbgen.planner.loadable import with_coefficients
from cbgen.planner.search import Search
from cbgen.planner.trials import Accuracy, Trials

if TYPE_CHECKING:
    from cbgen.gateware.filter import Filter


@dataclass(frozen=True, eq=False, repr=False)
class Core:
    """A fixed-point estimator with every integer chosen. Get one from `design_core` or `load_core`.

    `accuracy` is None for a converter whose states run away in simulation. `reference`, `options` and `plan` are
    internal, and may change between releases.
    """

    name: str
    arch: str
    lookahead: int
    error_bound: float
    accuracy: Accuracy | None
    reference: Reference
    options: CoreOptions
    plan: Plan

    def __repr__(self) -> str:
        return f"<Core {self.name}: {self.arch}, look-ahead {self.lookahead}, about {self.resources.luts} LUTs>"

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
        return layout.datapath_latency(self.plan) + layout.SHELL_CLOCKS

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
    def resources(self) -> cost.Resources:
        """An estimate for the ECP5."""
        return cost.resources(self.plan)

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

    def write(self, directory: str | Path, *, pins: bool = False) -> list[Path]:
        """Write the Verilog, the manifest and the rest of a core's folder; with `pins`, the pin front end too."""
        from cbgen.export.folder import write_folder

        return write_folder(self, Path(directory), pins)

    def blocks(self) -> list[BlockInfo]:
        return block_list(self.plan)

    def error_sources(self) -> list[ErrorSource]:
        """The parts of the error bound, for the channel that sets it."""
        return error_sources(self.plan, Search(self.reference, self.options))

    def with_coefficients(self, system: System) -> "Core":
        """What this loadable core becomes once the coefficients of `system` are loaded."""
        self._need_loadable()
        own = self.system
        if (system.controls, system.inputs) != (own.controls, own.inputs):
            raise CbgenError(
                f"the system has {system.controls} controls and {system.inputs} inputs, but the core "
                f"{own.controls} and {own.inputs}; use the system that this core's converter was calibrated to"
            )
        if self.decimation > system.osr + 1e-6:
            raise CbgenError(f"the system's OSR, {system.osr:.4g}, is below the core's decimation; narrow its band")
        reference = replace(self.reference, estimator=design_estimator(system))
        plan = with_coefficients(self.plan, reference)
        bound = bounds.error_bound(plan, bounds.behaviours(plan), reference.response)
        accuracy = Trials(reference, self.options.snr).judge(plan)
        return replace(self, reference=reference, plan=plan, error_bound=bound, accuracy=accuracy)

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


def design_core(
    system: System,
    *,
    arch: str | None = None,
    decimate: int | None = None,
    post_filter: bool = False,
    interpolate: int = 1,
    lookahead: int | None = None,
    max_loss: float = 0.5,
    snr: float | None = None,
    clocks_per_sample: int = 1,
    loadable: bool = False,
    tolerance: float = CoreOptions.tolerance,
    name: str = "cb_filter",
) -> Core:
    """The smallest core for `system` that keeps the accuracy contract. The arguments are the flags of `cbgen`."""
    check_name(name)
    usual_arch = "hybrid" if decimate is None and not loadable else "auto"
    options = CoreOptions(arch or usual_arch, lookahead, max_loss, snr, clocks_per_sample, bool(loadable), tolerance)
    reference = Reference(design_estimator(system), 1 if decimate is None else decimate, bool(post_filter), interpolate)
    best, accuracy = Search(reference, options).best()
    if accuracy is None:
        warn(
            "the states run away in simulation, so the core is sized from a noise model and its SNR is not measured; "
            "check the signs of Gamma and Gamma_tildeT"
        )
    bound = bounds.error_bound(best.plan, best.outputs, reference.response)
    return Core(name, best.arch, best.lookahead, bound, accuracy, reference, options, best.plan)


def load_core(directory: str | Path) -> Core:
    """The core in a generated folder, from its manifest alone."""
    manifest = read_manifest(directory)
    path = Path(directory) / f"{manifest['top']}.json"
    try:
        plan = Plan.from_dict(manifest["plan"])
        estimator = design_estimator(System(**manifest["system"]))
        core = Core(
            name=manifest["top"],
            arch=manifest["arch"],
            lookahead=int(manifest["lookahead"]),
            error_bound=float(manifest["error_bound"]),
            accuracy=manifest["accuracy"] and Accuracy(**manifest["accuracy"]),
            reference=Reference(estimator, plan.decimation, manifest["post_filter"], manifest["interpolation"]),
            options=CoreOptions(**manifest["options"]),
            plan=plan,
        )
        layout.datapath_latency(plan)  # visits every node, so that a broken one shows here
        check_figures(core, manifest, path)
    except CbgenError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise damaged(path, f"its design cannot be read ({type(error).__name__}: {error})") from None
    return core
