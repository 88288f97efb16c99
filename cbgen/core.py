"""The public `Core`, and the ways to get one."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from cbgen.analog.system import System
from cbgen.base.errors import CbgenError, warn
from cbgen.base.messages import Message, Option, Placeholder
from cbgen.base.options import check_combination, documenting, fields_from
from cbgen.base.record import Record
from cbgen.blueprint import Blueprint
from cbgen.estimation import warn_of_faults
from cbgen.estimator.design import design_estimator
from cbgen.estimator.estimator_reference import reference_for
from cbgen.estimator.passband import gain_ratio
from cbgen.estimator.reference import Reference
from cbgen.export.image_notes import image_notes
from cbgen.export.manifest import load_blueprint
from cbgen.export.names import check_name
from cbgen.fixedpoint.affine import output_models
from cbgen.fixedpoint.error_bound import error_bound
from cbgen.planner.breakdown import ErrorSource, error_sources
from cbgen.planner.core_options import CoreOptions
from cbgen.planner.output_word import OutputWord
from cbgen.planner.search import Search
from cbgen.planner.structures.loadable import with_coefficients
from cbgen.planner.structures.trimmable import retrimmed
from cbgen.planner.trials import judge, with_steady_snr
from cbgen.planner.weighting import Weighting
from cbgen.sizing.alternatives import leaner_memory
from cbgen.sizing.clocking import paced
from cbgen.sizing.converter import specify
from cbgen.sizing.sized import best_candidate

# On a chip, a memory of this many bits takes as many gates as two whole cores for the paper's converter.
_LARGE_MEMORY_BITS = 4000


class Core(Blueprint):
    """A fixed-point estimator with every integer chosen. Get one from `design_core` or `load_core`.

    `accuracy` is None for a converter whose states run away in simulation, or whose capture shows no noise floor.
    `reference`, `options` and `plan` are internal, and may change between releases.
    """

    def __repr__(self) -> str:
        size = self.resources.logic.replace(",", "")
        return f"<Core {self.name}: {self.arch}, look-ahead {self.lookahead}, about {size}>"

    def write(self, directory: str | Path, *, pins: bool = False) -> list[Path]:
        """Write the Verilog, the manifest and the rest of a core's folder; with `pins`, the pin front end too."""
        from cbgen.export.folder import write_folder

        return write_folder(replace(self, options=replace(self.options, pins=pins)), Path(directory))

    def error_sources(self) -> list[ErrorSource]:
        """What each cause adds to the error bound, for the channel with the largest bound."""
        specification = specify(self.reference, self.options.snr, self.capture is None, self.output_bits)
        return error_sources(self.plan, Search(specification, self.options))

    def with_coefficients(self, system: System) -> "Core":
        """What this loadable core becomes once the coefficients of `system` are loaded."""
        self._need_loadable()
        own = self.system
        if (system.controls, system.inputs) != (own.controls, own.inputs):
            raise CbgenError(
                f"the system has {system.controls} controls and {system.inputs} inputs, but the core "
                f"{own.controls} and {own.inputs}; use the system that this core's converter was calibrated to"
            )
        if (system.nlev, system.discrete) != (own.nlev, own.discrete):
            raise CbgenError(
                f"the system is {_kind_of(system)}, but the core's is {_kind_of(own)}; use this core's own converter"
            )
        if self.decimation > system.osr + 1e-6:
            raise CbgenError(f"the system's OSR, {system.osr:.4g}, is below the core's decimation; narrow its band")
        reference = replace(self.reference, estimator=design_estimator(system))
        specification = specify(reference, self.options.snr, bits=self.output_bits)
        unit_bits = specification.unit_bits
        if self.output_bits:
            specification = specification.rounded_to(OutputWord(self.output_bits, self.output_frac_bits + unit_bits))
        if self.trimmable:
            weightings = [Weighting(specification, channel, self.options) for channel in range(self.channels)]
            gains = partial(gain_ratio, self.reference, reference)
            plan = retrimmed(self.plan.scaled(-unit_bits), weightings, gains).scaled(unit_bits)
        else:
            plan = with_coefficients(self.plan, reference.response, reference.band[1], system.quantisers)
        bound = error_bound(plan, output_models(plan), reference.response, system.quantisers)
        if self.faithful and bound >= 2.0**-plan.frac_bits:
            raise CbgenError(
                f"with this system the outputs could be {bound * 2.0**plan.frac_bits:.2f} steps off, so the core would "
                "not be faithful; generate it with a larger ",
                Option("tolerance"),
                ", or for this system itself",
            )
        scaled = plan.scaled(-unit_bits)
        accuracy = with_steady_snr(judge(scaled, specification), scaled, specification)
        loaded = replace(self, reference=reference, plan=plan, error_bound=bound, accuracy=accuracy, capture=None)
        for note in image_notes(self, loaded):
            warn(note)
        return loaded


def _kind_of(system: System) -> str:
    return f"{'discrete' if system.discrete else 'continuous'}-time with nlev {list(system.nlev)}"


@documenting(Reference, CoreOptions)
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
    clocks_per_sample: int | None = None,
    samples_per_clock: int | None = None,
    loadable: bool = False,
    trimmable: bool = False,
    tolerance: float = CoreOptions.tolerance,
    output_bits: int | None = None,
    faithful: bool = False,
    flat: bool | None = None,
    clock: float | None = None,
    part: str | None = None,
    max_rams: int | None = None,
    name: str = "cb_filter",
    capture: Record | None = None,
    pins: bool = False,
) -> Core:
    """The smallest core for `system` that keeps the accuracy contract.

    `name` is that of the top module and the files. `capture` holds packed words of the real converter, to size the core
    from in place of a simulation. `pins` only leaves the room that the pin front end needs in `clock`; `Core.write`
    adds the front end. These options are the flags of `cbgen`:
    """
    keywords = dict(locals())
    check_name(name)
    keywords["arch"] = arch or ("hybrid" if decimate is None and not (loadable or trimmable) else "auto")
    options = CoreOptions(**fields_from(CoreOptions, keywords))
    reference = reference_for(**keywords)
    options = paced(options, reference, clocks_per_sample, samples_per_clock)
    check_combination(reference, options)
    warn_of_faults(reference)
    best, accuracy, origin = best_candidate(reference, options, capture)
    plan = best.fitted.plan
    bound = error_bound(plan, best.fitted.outputs, reference.response, system.quantisers)
    core = Core(name, best.arch, best.fitted.lookahead, bound, accuracy, reference, options, plan, origin)
    if core.misfit:
        warn(core.misfit)
    if core.resources.memory_bits >= _LARGE_MEMORY_BITS:
        _warn_of_memory(core, capture)
    return core


def _warn_of_memory(core: Core, capture: Record | None) -> None:
    """Say that a core for a chip has a large memory, and which options would shrink it."""
    bits = core.resources.memory_bits
    remedy = leaner_memory(core.reference, core.options, capture, bits) or Message(
        "no structure needs much less for this filter, but ", Option("snr", Placeholder("DB")), " shortens it"
    )
    if core.trimmable:
        remedy = Message(remedy, ", and a core without ", Option("trimmable"), " stores no coefficients")
    warn(f"this core needs {bits:,} bits of memory, which on a chip are flip-flops; ", remedy)


def load_core(directory: str | Path) -> Core:
    """The core in a generated folder, from its manifest alone."""
    return load_blueprint(directory, Core)
