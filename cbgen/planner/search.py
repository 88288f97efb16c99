"""Finding the cheapest plan that keeps the accuracy contract."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from cbgen.base.errors import CbgenError
from cbgen.base.reproducible import settled
from cbgen.fixedpoint.affine import output_models
from cbgen.fixedpoint.cost import resources, usual_mhz
from cbgen.fixedpoint.error_bound import COEFFICIENTS, bound_terms
from cbgen.fixedpoint.fabric import BlockRams, Fabric, Resources
from cbgen.planner import budget
from cbgen.planner.core_options import CoreOptions
from cbgen.planner.output_word import OutputWord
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
# How many times dearer a block RAM becomes, step by step, while a core has too many.
_RAM_SCARCITIES = (1, 3, 10)
# A faithful fit that is still off after so many tighter ones is held back by something else.
_MOST_REFITS = 6
# Leaves room for rounding the error bound up to three digits.
_BELOW_A_STEP = 0.99


@dataclass(frozen=True)
class Candidate:
    arch: str
    fitter: Fitter
    allowance: float
    fitted: Fitted
    resources: Resources
    too_slow: bool  # for the user's clock, as a rule

    @property
    def starved(self) -> bool:
        """The look-ahead that the user fixed is too short for this structure."""
        return self.fitted.misfit > self.allowance

    @property
    def rank(self) -> tuple[int, bool, float]:
        """By how many times 3 dB it misses the contract, then by speed, then by price."""
        missed = 1 + int(np.log2(self.fitted.misfit)) if self.fitted.misfit > 1 else 0
        return missed, self.too_slow, self.resources.price


class Search:
    """The weights for one specification, which all structures share."""

    def __init__(self, specification: Specification, options: CoreOptions) -> None:
        if options.output_bits:
            specification = specification.rounded_to(
                OutputWord.spanning(specification.largest_input, options.output_bits)
            )
        self.specification, self.options = specification, options
        self.fabric = options.fabric_at(specification.clock_hz)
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
        variants = 1 if quick or len(self.specification.quantisers) > _FEW_CONTROLS else 2
        offered = [(arch, offer) for arch in archs for offer in offers(self._requests(arch))]
        for arch, offer in sorted(offered, key=lambda pair: pair[1].hope):
            if all(it.starved or it.too_slow or offer.hope < it.resources.price for it in found):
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
                    f"the core would take about {candidate.resources.logic}; "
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
            if not waiting and not self.options.trimmable:
                last_resort = (candidate.arch, offers(self._requests(candidate.arch))[-1].fitters[0])
                if last_resort not in tried:
                    tried.add(last_resort)
                    waiting += self._attempt(*last_resort, 1.0)
        if self.options.trimmable:
            fewer = "fewer --samples-per-clock, or " * self.options.rate.has_wide_beats
            other = "--loadable" if self.fabric.policy.has_memories else "a fixed core, made for the calibrated system"
            raise CbgenError(
                "no short mix of this converter's controls, with one low-pass behind it, is accurate enough for "
                f"--trimmable; use {fewer}{other}"
            )
        if self.options.faithful and self.options.lookahead:
            raise CbgenError(
                f"--lookahead {self.options.lookahead} is too short for --faithful; leave it out, or raise it"
            )
        if self.options.faithful:
            raise CbgenError("no core with words of up to 63 bits is faithful to so many bits; lower --output-bits")
        raise CbgenError(
            "no core with words of up to 63 bits keeps the accuracy contract; "
            "lower the order or the OSR, or size the core with --snr DB"
        )

    def _keeps_contract(self, fitted: Fitted, accuracy: Accuracy | None) -> bool:
        for weighting, output in zip(self.weightings, fitted.outputs, strict=True):
            if not weighting.keeps_gain(fitted.plan, output):
                return False
        return accuracy is None or (
            accuracy.loss <= budget.accepted_loss(self.options.max_loss)
            and accuracy.gain_error <= budget.MAX_GAIN_ERROR_DB
            and accuracy.whole_band_excess <= budget.MAX_WHOLE_BAND_EXCESS_DB
        )

    def _requests(self, arch: str, allowance: float = 1.0, fabric: Fabric | None = None) -> list[Request]:
        fabric = fabric or self.fabric
        return [Request(weighting, arch, self.options, allowance, fabric) for weighting in self.weightings]

    def _attempt(self, arch: str, fitter: Fitter, allowance: float) -> list[Candidate]:
        """The structure with as few block RAMs as the user's limit asks, or with none if their clock needs that."""
        options = self.options
        found: list[Candidate] = []
        usual = replace(self.fabric, block_rams=BlockRams.ANY if options.max_rams is None else BlockRams.ASKED)
        fabrics = [replace(usual, ram_scarcity=scarcity) for scarcity in _RAM_SCARCITIES if usual.policy.has_memories]
        for fabric in [*fabrics, replace(usual, block_rams=BlockRams.NONE)]:
            if found and fabric.block_rams != BlockRams.NONE:
                continue
            fitted, allowance = self._fit(arch, fitter, allowance, fabric)
            if fitted is None:
                break
            used = resources(fitted.plan)
            if used.rams <= options.ram_limit:
                too_slow = (options.clock or 0) > usual_mhz(fitted.plan, options.device)
                found.append(Candidate(arch, fitter, allowance, fitted, used, too_slow))
                if not (too_slow and used.rams):
                    break
        return [min(found, key=lambda candidate: candidate.rank)] if found else []

    def _fit(self, arch: str, fitter: Fitter, allowance: float, fabric: Fabric) -> tuple[Fitted | None, float]:
        """Also the allowance that it took: a faithful core is fitted ever more tightly until its bound holds."""
        for _ in range(_MOST_REFITS):
            fitted = fitter(self._requests(arch, allowance, fabric))
            if fitted is None or not self.options.faithful or (excess := self._unfaithfulness(fitted)) <= 1:
                return fitted, allowance
            allowance = settled(allowance * float(np.clip(0.9 / excess**2, 0.05, 0.8)), 2)
        return None, allowance

    def _unfaithfulness(self, fitted: Fitted) -> float:
        """The coefficients' part of the error bound, over what the other parts leave of one output step.

        It is the worst of all channels, and of all corners of a trimmable core's tolerance.
        """
        step, ratios = _BELOW_A_STEP * 2.0**-fitted.plan.frac_bits, []
        margin = 1 + budget.LOADABLE_MARGIN if self.options.loads else 1
        units = [(fitted.plan, fitted.outputs, self.specification.response)]
        units += [(plan, output_models(plan), response) for plan, response in fitted.corners]
        for plan, outputs, response in units:
            for channel, output in enumerate(outputs):
                terms = bound_terms(plan, output, response[:, channel], self.specification.quantisers)
                coefficients = terms.pop(COEFFICIENTS) * margin
                ratios.append(coefficients / max(step - sum(terms.values()), 1e-3 * step))
        return max(ratios)
