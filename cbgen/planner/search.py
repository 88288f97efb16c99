"""Finding the cheapest plan that keeps the accuracy contract."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from cbgen.base.errors import CbgenError
from cbgen.base.messages import Message, Option
from cbgen.base.progress import announce
from cbgen.base.reproducible import settled
from cbgen.fixedpoint.affine import output_models
from cbgen.fixedpoint.cost import resources, usual_mhz
from cbgen.fixedpoint.error_bound import COEFFICIENTS, bound_terms
from cbgen.fixedpoint.fabric import BlockRams, Fabric, Resources
from cbgen.planner import budget
from cbgen.planner.core_options import CoreOptions
from cbgen.planner.output_word import OutputWord
from cbgen.planner.specification import Specification
from cbgen.planner.structure import Fitted, Fitter, Request, TooDear
from cbgen.planner.structures import offers
from cbgen.planner.trials import Accuracy, judge, with_steady_snr
from cbgen.planner.weighting import Weighting
from cbgen.planner.word_lengths import MAX_WIDTH

# A core with a higher price is beyond the largest FPGAs, and writing it would take hours.
_MAX_PRICE = 1e6
# With the look-ahead fixed, finer words help only down to this allowance.
_LEAST_ALLOWANCE_OF_FIXED_LOOKAHEAD = 0.2
# A second variant of each structure seldom wins, and with more controls than this it takes long.
_FEW_CONTROLS = 8
# How many times dearer a block RAM becomes, step by step, while a core has too many.
_RAM_SCARCITIES = (1, 3, 10)
# A core that is still not faithful after so many tighter fits is held back by something other than its coefficients.
_MOST_REFITS = 6
# A faithful core's bound must be below this part of a step, which leaves room to round it up to three digits.
_BELOW_A_STEP = 0.99


@dataclass(frozen=True)
class Candidate:
    """A plan that `fitter` made for the architecture `arch` within `allowance`, and that is not yet judged.

    `too_slow` says that such a core does not usually reach the clock that the user asked for.
    """

    arch: str
    fitter: Fitter
    allowance: float
    fitted: Fitted
    resources: Resources
    too_slow: bool

    @property
    def exceeds_allowance(self) -> bool:
        """Whether the fit missed its allowance, as when the user's look-ahead is too short for this structure."""
        return self.fitted.misfit > self.allowance

    @property
    def rank(self) -> tuple[int, bool, float]:
        """The key by which the best candidate sorts first.

        It holds the steps of 3 dB by which the misfit exceeds the contract, then whether the core is too slow, and then
        its price.
        """
        missed = 1 + int(np.log2(self.fitted.misfit)) if self.fitted.misfit > 1 else 0
        return missed, self.too_slow, self.resources.price


@dataclass(frozen=True)
class Postponed:
    """A `fitter` for the architecture `arch` that is not worth its time while a core is cheaper than `least_price`."""

    arch: str
    fitter: Fitter
    least_price: float

    @property
    def rank(self) -> tuple[int, bool, float]:
        """The best `Candidate.rank` that its core could have."""
        return 0, False, self.least_price


def _price_to_beat(found: Sequence[Candidate | Postponed]) -> float:
    """The price of the cheapest usable candidate that is `found`."""
    rivals = [rival for rival in found if isinstance(rival, Candidate)]
    prices = [rival.resources.price for rival in rivals if not (rival.exceeds_allowance or rival.too_slow)]
    return min(prices, default=math.inf)


class Search:
    """The search for a core that meets `specification` with these `options`.

    It holds one `Weighting` for each channel, which the fits of all structures share.
    """

    def __init__(self, specification: Specification, options: CoreOptions) -> None:
        if options.output_bits:
            specification = specification.rounded_to(
                OutputWord.spanning(specification.largest_input, options.output_bits)
            )
        self.specification, self.options = specification, options
        self._attempts = 0
        self.fabric = options.fabric_at(specification.clock_hz)
        self.weightings = [Weighting(specification, channel, options) for channel in range(specification.channels)]

    def best(self) -> tuple[Candidate, Accuracy | None]:
        """The cheapest candidate that keeps the contract, and its accuracy, in the user's units."""
        candidate, accuracy = self._first_to_pass()
        accuracy = with_steady_snr(accuracy, candidate.fitted.plan, self.specification)
        plan = candidate.fitted.plan.scaled(self.specification.unit_bits)
        return replace(candidate, fitted=replace(candidate.fitted, plan=plan)), accuracy

    def candidates(self, archs: Sequence[str], quick: bool = False) -> list[Candidate]:
        """The candidates of the architectures `archs`. With `quick`, each structure gives only one."""
        return [found for found in self._first_round(archs, quick) if isinstance(found, Candidate)]

    def _first_round(self, archs: Sequence[str], quick: bool = False) -> list[Candidate | Postponed]:
        """The `candidates`, and the fitters that gave up on beating them.

        A structure is skipped if its least price is no lower than that of a usable candidate which is already found.
        """
        found: list[Candidate | Postponed] = []
        variants = 1 if quick or len(self.specification.quantisers) > _FEW_CONTROLS else 2
        offered = [(arch, offer) for arch in archs for offer in offers(self._requests(arch))]
        for arch, offer in sorted(offered, key=lambda pair: pair[1].least_price):
            if offer.least_price < _price_to_beat(found):
                attempts = (self._attempt_to_beat(arch, fitter, _price_to_beat(found)) for fitter in offer.fitters)
                for entry in islice(chain.from_iterable(attempts), variants):
                    found.append(entry)  # one at a time, since the next attempt has this one to beat
        return found

    def _first_to_pass(self) -> tuple[Candidate, Accuracy | None]:
        """Judge the cheapest candidate; if it fails, fit it more tightly and rank it again."""
        waiting = self._first_round(self.options.archs)
        tried = {(candidate.arch, candidate.fitter) for candidate in waiting}
        while waiting:
            waiting.sort(key=lambda candidate: candidate.rank)
            candidate = waiting.pop(0)
            if isinstance(candidate, Postponed):
                waiting += self._attempt(candidate.arch, candidate.fitter, 1.0)
                continue
            if candidate.resources.price > _MAX_PRICE:
                raise CbgenError(
                    f"the core would take about {candidate.resources.logic}; use ",
                    Option("arch", "auto"),
                    " with ",
                    Option("decimate"),
                    " or ",
                    Option("clocks_per_sample"),
                    ", or lower the OSR or ",
                    Option("lookahead"),
                )
            announce(f"testing a core of about {candidate.resources.logic}")
            accuracy = judge(candidate.fitted.plan, self.specification)
            if self._keeps_contract(candidate.fitted, accuracy):
                return candidate, accuracy
            # A look-ahead that the user fixed may be too short for the contract. They get the core and its figures.
            cannot_improve = candidate.fitted.misfit > 1 or candidate.allowance < _LEAST_ALLOWANCE_OF_FIXED_LOOKAHEAD
            if self.options.lookahead and cannot_improve:
                return candidate, accuracy
            if candidate.allowance > budget.LEAST_ALLOWANCE:
                waiting += self._attempt(candidate.arch, candidate.fitter, candidate.allowance * budget.RETRY_FACTOR)
            if not waiting and not self.options.trimmable:
                last_resort = (candidate.arch, offers(self._requests(candidate.arch))[-1].fitters[0])
                if last_resort not in tried:
                    tried.add(last_resort)
                    waiting += self._attempt(*last_resort, 1.0)
        raise self._no_core_error()

    def _no_core_error(self) -> CbgenError:
        """Why no candidate keeps the contract, and what the user can change."""
        options = self.options
        if options.trimmable:
            fewer = Message("fewer ", Option("samples_per_clock"), ", or ") if options.rate.has_wide_beats else ""
            fixed = "a fixed core, made for the calibrated system"
            return CbgenError(
                "no short mix of this converter's controls, with one low-pass behind it, is accurate enough for ",
                Option("trimmable", True),
                "; use ",
                fewer,
                Option("loadable", True) if self.fabric.policy.has_memories else fixed,
            )
        if options.faithful and options.lookahead:
            return CbgenError(
                Option("lookahead", options.lookahead),
                " is too short for ",
                Option("faithful", True),
                "; leave it out, or raise it",
            )
        no_core = f"no core with words of up to {MAX_WIDTH} bits"
        if options.faithful:
            return CbgenError(f"{no_core} is faithful to so many bits; lower ", Option("output_bits"))
        return CbgenError(f"{no_core} keeps the accuracy contract; ", budget.FEWER_BITS)

    def _keeps_contract(self, fitted: Fitted, accuracy: Accuracy | None) -> bool:
        """Whether the response keeps the gain, and the test tones, if there are any, keep the limits on noise."""
        for weighting, output in zip(self.weightings, fitted.outputs, strict=True):
            if not weighting.keeps_gain(fitted.plan, output):
                return False
        return accuracy is None or (
            accuracy.loss <= budget.accepted_loss(self.options.max_loss)
            and accuracy.gain_error <= budget.MAX_GAIN_ERROR_DB
            and accuracy.whole_band_excess <= budget.MAX_WHOLE_BAND_EXCESS_DB
        )

    def _requests(self, arch: str, allowance: float = 1.0, fabric: Fabric | None = None) -> list[Request]:
        """One request for each channel."""
        fabric = fabric or self.fabric
        return [Request(weighting, arch, self.options, allowance, fabric) for weighting in self.weightings]

    def _attempt_to_beat(self, arch: str, fitter: Fitter, price: float) -> Sequence[Candidate | Postponed]:
        """The first attempt of `fitter`, which may give up once it sees that its core will cost more than `price`."""
        try:
            return self._attempt(arch, fitter, 1.0, price)
        except TooDear as stop:
            return [Postponed(arch, fitter, stop.least_price)]

    def _attempt(self, arch: str, fitter: Fitter, allowance: float, to_beat: float = math.inf) -> list[Candidate]:
        """The best candidate that `fitter` gives within the user's limit on block RAMs, as a list of one or none.

        Block RAMs are made dearer step by step until few enough are used. If they make the core too slow for the user's
        clock, one without any is tried too.
        """
        options = self.options
        self._attempts += 1
        announce(f"fitting candidate {self._attempts}, of the architecture {arch}")
        found: list[Candidate] = []
        usual = replace(self.fabric, block_rams=BlockRams.ANY if options.max_rams is None else BlockRams.ASKED)
        fabrics = [replace(usual, ram_scarcity=scarcity) for scarcity in _RAM_SCARCITIES if usual.policy.has_memories]
        for fabric in [*fabrics, replace(usual, block_rams=BlockRams.NONE)]:
            if found and fabric.block_rams != BlockRams.NONE:
                continue
            fitted, allowance = self._fit(arch, fitter, allowance, fabric, to_beat)
            to_beat = math.inf  # a fitter that has got this far is not postponed any more
            if fitted is None:
                break
            used = resources(fitted.plan)
            if used.rams <= options.ram_limit:
                too_slow = (options.clock or 0) > usual_mhz(fitted.plan, options.device)
                found.append(Candidate(arch, fitter, allowance, fitted, used, too_slow))
                if not (too_slow and used.rams):
                    break
        return [min(found, key=lambda candidate: candidate.rank)] if found else []

    def _fit(
        self, arch: str, fitter: Fitter, allowance: float, fabric: Fabric, to_beat: float
    ) -> tuple[Fitted | None, float]:
        """The fitted plan and the allowance that it took. A faithful core's allowance shrinks until its bound holds."""
        for _ in range(_MOST_REFITS):
            requests = self._requests(arch, allowance, fabric)
            fitted = fitter([replace(request, price_to_beat=to_beat) for request in requests])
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
