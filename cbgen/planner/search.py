"""Finding the cheapest plan that keeps the accuracy contract."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from cbgen.base.errors import CbgenError
from cbgen.fixedpoint.cost import resources
from cbgen.fixedpoint.error_bound import response_error
from cbgen.fixedpoint.fabric import Resources
from cbgen.planner import budget
from cbgen.planner.core_options import CoreOptions
from cbgen.planner.specification import Specification
from cbgen.planner.structure import Fitted, Fitter, Request
from cbgen.planner.structures import offers
from cbgen.planner.trials import Accuracy, judge, with_steady_snr
from cbgen.planner.weighting import Weighting

# Beyond the largest FPGAs, and writing it would take hours.
_MAX_PRICE = 1e6
# With the look-ahead fixed, finer words help only down to this allowance.
_LEAST_ALLOWANCE_OF_FIXED_LOOKAHEAD = 0.2
# A second variant of each structure seldom wins, and with more controls than this it takes long.
_FEW_CONTROLS = 8


@dataclass(frozen=True)
class Candidate:
    arch: str
    fitter: Fitter
    allowance: float
    fitted: Fitted
    resources: Resources

    @property
    def starved(self) -> bool:
        """The look-ahead that the user fixed is too short for this structure."""
        return self.fitted.misfit > self.allowance

    @property
    def rank(self) -> tuple[int, float]:
        """Those that miss the contract come last, by how many times 3 dB they miss it; then by price."""
        return (1 + int(np.log2(self.fitted.misfit)) if self.fitted.misfit > 1 else 0), self.resources.price


class Search:
    """The weights for one specification, which all structures share."""

    def __init__(self, specification: Specification, options: CoreOptions) -> None:
        self.specification, self.options = specification, options
        self.weightings = [Weighting(specification, channel, options) for channel in range(specification.channels)]

    def best(self) -> tuple[Candidate, Accuracy | None]:
        """The cheapest candidate that keeps the contract, and its accuracy, in the user's units."""
        candidate, accuracy = self._first_to_pass()
        accuracy = with_steady_snr(accuracy, candidate.fitted.plan, self.specification)
        plan = candidate.fitted.plan.scaled(self.specification.unit_bits)
        return replace(candidate, fitted=replace(candidate.fitted, plan=plan)), accuracy

    def candidates(self, archs: Sequence[str], quick: bool = False) -> list[Candidate]:
        """The structures that fit, not yet judged; with `quick`, only the likeliest variant of each."""
        found: list[Candidate] = []
        variants = 1 if quick or self.specification.controls > _FEW_CONTROLS else 2
        offered = [(arch, offer) for arch in archs for offer in offers(self._requests(arch, 1.0))]
        for arch, offer in sorted(offered, key=lambda pair: pair[1].hope):
            if all(candidate.starved or offer.hope < candidate.resources.price for candidate in found):
                attempts = (self._attempt(arch, fitter, 1.0) for fitter in offer.fitters)
                found += islice(chain.from_iterable(attempts), variants)
        return found

    def _first_to_pass(self) -> tuple[Candidate, Accuracy | None]:
        """Judge the cheapest candidate; if it fails, fit it more tightly and rank it again."""
        waiting = self.candidates(self.options.archs)
        tried = {(candidate.arch, candidate.fitter) for candidate in waiting}
        while waiting:
            waiting.sort(key=lambda candidate: candidate.rank)
            candidate = waiting.pop(0)
            if candidate.resources.price > _MAX_PRICE:
                raise CbgenError(
                    f"the core would take about {candidate.resources.luts:,} LUTs; "
                    "use --arch auto with --decimate or --clocks-per-sample, or lower the OSR or --lookahead"
                )
            accuracy = judge(candidate.fitted.plan, self.specification)
            if self._keeps_contract(candidate.fitted, accuracy):
                return candidate, accuracy
            hopeless = candidate.fitted.misfit > 1 or candidate.allowance < _LEAST_ALLOWANCE_OF_FIXED_LOOKAHEAD
            if self.options.lookahead and hopeless:
                return candidate, accuracy
            if candidate.allowance > budget.LEAST_ALLOWANCE:
                waiting += self._attempt(candidate.arch, candidate.fitter, candidate.allowance * budget.RETRY_FACTOR)
            if not waiting:
                last_resort = (candidate.arch, offers(self._requests(candidate.arch, 1.0))[-1].fitters[0])
                if last_resort not in tried:
                    tried.add(last_resort)
                    waiting += self._attempt(*last_resort, 1.0)
        raise CbgenError(
            "no core with words of up to 63 bits keeps the accuracy contract; "
            "lower the order or the OSR, or size the core with --snr DB"
        )

    def _keeps_contract(self, fitted: Fitted, accuracy: Accuracy | None) -> bool:
        for weighting, output in zip(self.weightings, fitted.outputs, strict=True):
            error = weighting.spectrum(response_error(fitted.plan, output, weighting.taps))
            if weighting.gain_error(error) > budget.MAX_RESPONSE_ERROR:
                return False
        return accuracy is None or (
            accuracy.loss <= budget.accepted_loss(self.options.max_loss)
            and accuracy.gain_error <= budget.MAX_GAIN_ERROR_DB
            and accuracy.whole_band_excess <= budget.MAX_WHOLE_BAND_EXCESS_DB
        )

    def _requests(self, arch: str, allowance: float) -> list[Request]:
        return [Request(weighting, arch, self.options, allowance) for weighting in self.weightings]

    def _attempt(self, arch: str, fitter: Fitter, allowance: float) -> list[Candidate]:
        fitted = fitter(self._requests(arch, allowance))
        return [] if fitted is None else [Candidate(arch, fitter, allowance, fitted, resources(fitted.plan))]
