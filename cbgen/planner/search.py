"""Finding the cheapest plan that keeps the accuracy contract."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice

import numpy as np

from cbgen.analog.full_scale import input_limit
from cbgen.base.errors import CbgenError
from cbgen.estimator.design import design_estimator
from cbgen.estimator.reference import Reference
from cbgen.fixedpoint.bounds import Behaviour, behaviours, response_error
from cbgen.fixedpoint.cost import Resources, resources
from cbgen.fixedpoint.graph import Plan
from cbgen.planner.cascade import cic_factors, sketch_cascade
from cbgen.planner.core_options import ARCHITECTURES, CoreOptions
from cbgen.planner.loadable import plan_loadable
from cbgen.planner.plain import sketch_plain
from cbgen.planner.poles import section_poles, state_poles
from cbgen.planner.sketch import Request, Sketch, assemble
from cbgen.planner.smooth import sketch_smooth, strides
from cbgen.planner.target import Target, check_precision
from cbgen.planner.trials import Accuracy, Trials

# Limits on what the trials measure, with a margin below the contract's 0.01 dB and 3 dB.
_MAX_GAIN_ERROR_DB = 0.007
_MAX_RESPONSE_ERROR = 8e-4
_MAX_WHOLE_BAND_EXCESS_DB = 2.2
_LEAST_ALLOWANCE = 1e-3
_MAX_PRICE = 1e6

Fitter = Callable[[Request], Sketch | None]


@dataclass(frozen=True)
class Candidate:
    arch: str
    fitter: Fitter | None  # None for a loadable core
    allowance: float
    lookahead: int
    misfit: float
    plan: Plan
    outputs: list[Behaviour]
    resources: Resources

    @property
    def starved(self) -> bool:
        """The look-ahead that the user fixed is too short for this structure."""
        return self.misfit > self.allowance

    @property
    def rank(self) -> tuple[int, float]:
        return (1 + int(np.log2(self.misfit)) if self.misfit > 1 else 0), self.resources.price


class Search:
    """The simulations and the weights for one request, which all structures share.

    The planner's tolerances suit a full scale near one, so it measures the input in units of ``2**unit_bits``.
    """

    def __init__(self, reference: Reference, options: CoreOptions) -> None:
        system, limit = reference.system, input_limit(reference.system)
        self.options = options
        self.unit_bits = 0 if 0.25 < limit < 4 else round(np.log2(limit))
        if self.unit_bits:
            scaled = system.replace(B=system.B * 2.0**self.unit_bits, eta2=system.eta2 * 4.0**self.unit_bits)
            reference = replace(reference, estimator=design_estimator(scaled))
        if options.snr is None:
            check_precision(reference.system)
        self.trials = Trials(reference, options.snr)
        self.targets = [Target(self.trials, channel, options) for channel in range(reference.channels)]

    def requests(self, arch: str, allowance: float) -> list[Request]:
        lookahead, clocks = self.options.lookahead, self.options.clocks_per_sample
        return [Request(target, arch, lookahead, clocks, allowance) for target in self.targets]

    def best(self) -> tuple[Candidate, Accuracy | None]:
        """The cheapest candidate that keeps the contract, and its accuracy, in the user's units."""
        candidate, accuracy = self._first_to_pass()
        if accuracy:
            accuracy = replace(accuracy, amplitude=accuracy.amplitude * 2.0**self.unit_bits)
        return replace(candidate, plan=candidate.plan.scaled(self.unit_bits)), accuracy

    def _first_to_pass(self) -> tuple[Candidate, Accuracy | None]:
        """Try the cheapest candidate on the test tones; if it fails, fit it more tightly and rank it again."""
        archs = ARCHITECTURES if self.options.arch == "auto" else (self.options.arch,)
        waiting = self.candidates(archs)
        plain_tried = {candidate.arch for candidate in waiting if candidate.fitter in (sketch_plain, None)}
        while waiting:
            waiting.sort(key=lambda candidate: candidate.rank)
            candidate = waiting.pop(0)
            if candidate.resources.price > _MAX_PRICE:
                raise CbgenError(
                    f"the core would take about {candidate.resources.luts:,} LUTs; "
                    "use --arch auto with --decimate or --clocks-per-sample, or lower the OSR or --lookahead"
                )
            accuracy = self.trials.judge(candidate.plan)
            if self.keeps_contract(candidate.plan, candidate.outputs, accuracy):
                return candidate, accuracy
            # With the look-ahead fixed, finer words help only so far.
            if self.options.lookahead and (candidate.misfit > 1 or candidate.allowance < 0.2):
                return candidate, accuracy
            if candidate.allowance > _LEAST_ALLOWANCE:
                waiting += self._attempt(candidate.arch, candidate.fitter, candidate.allowance * 0.55)
            if not waiting and candidate.arch not in plain_tried:
                plain_tried.add(candidate.arch)
                waiting += self._attempt(candidate.arch, sketch_plain, 1.0)
        raise CbgenError(
            "no core with words of up to 63 bits keeps the accuracy contract; "
            "lower the order or the OSR, or size the core with --snr DB"
        )

    def candidates(self, archs: Sequence[str], quick: bool = False) -> list[Candidate]:
        """The structures that fit, not yet tried on the tones; with `quick`, only the likeliest of each kind."""
        if self.options.loadable:
            return self._attempt("fir", None, 1.0)
        found: list[Candidate] = []
        # A second try of each kind seldom wins, and with many controls it takes long.
        tries = 1 if quick or self.targets[0].controls > 8 else 2
        for floor, arch, fitters in sorted(self._kinds(archs), key=lambda kind: kind[0]):
            if all(candidate.starved or floor < candidate.resources.price for candidate in found):
                attempts = (self._attempt(arch, fitter, 1.0) for fitter in fitters)
                found += islice(chain.from_iterable(attempts), tries)
        return found

    def keeps_contract(self, plan: Plan, outputs: Sequence[Behaviour], accuracy: Accuracy | None) -> bool:
        for target, output in zip(self.targets, outputs, strict=True):
            if target.gain_error(target.spectrum(response_error(plan, output, target.taps))) > _MAX_RESPONSE_ERROR:
                return False
        return accuracy is None or (
            accuracy.loss <= self.options.accepted_loss
            and accuracy.gain_error <= _MAX_GAIN_ERROR_DB
            and accuracy.whole_band_excess <= _MAX_WHOLE_BAND_EXCESS_DB
        )

    def _kinds(self, archs: Sequence[str]) -> Iterator[tuple[float, str, list[Fitter]]]:
        """Each kind of structure, with a price that it cannot undercut: that often saves fitting it."""
        target, clocks = self.targets[0], self.options.clocks_per_sample
        spare_clocks = target.reference.decimation * clocks
        taps = sum(it.extent(1e-3) * it.controls for it in self.targets)
        states = len(state_poles(section_poles(target.reference.estimator, 1)))
        for arch in archs:
            fir_sides, banks = {"fir": (2, 0), "hybrid": (1, 1), "batch": (0, 3)}[arch]
            if arch == "fir" and spare_clocks > 1:
                yield 0, arch, [partial(sketch_cascade, factor=factor) for factor in cic_factors(target)]
            if usable := strides(target):
                floor = 5 * fir_sides * taps / (max(usable) * clocks) + 150 * banks * states + 150
                yield floor, arch, [partial(sketch_smooth, stride=stride) for stride in usable]
            yield 3 * fir_sides * taps / spare_clocks + 60 * banks * states, arch, [sketch_plain]

    def _attempt(self, arch: str, fitter: Fitter | None, allowance: float) -> list[Candidate]:
        requests = self.requests(arch, allowance)
        if fitter is None:
            plan, misfit = plan_loadable(requests, self.options.tolerance)
            return [Candidate(arch, None, allowance, plan.delay, misfit, plan, behaviours(plan), resources(plan))]
        sketches = []
        for request in requests:
            sketch = fitter(request)
            if sketch is None:
                return []
            sketches.append(sketch)
        assembled = assemble(sketches, requests)
        if assembled is None:
            return []
        lookahead, misfit = max(it.lookahead for it in sketches), max(it.misfit for it in sketches)
        return [Candidate(arch, fitter, allowance, lookahead, misfit, *assembled, resources(assembled[0]))]
