"""What the search asks of a structure, and what it gets back."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from cbgen.base.arrays import Floats
from cbgen.fixedpoint.affine import AffineModel
from cbgen.fixedpoint.fabric import ECP5, Fabric
from cbgen.fixedpoint.graph import Plan
from cbgen.fixedpoint.rate import Rate
from cbgen.planner import budget
from cbgen.planner.builder import Builder
from cbgen.planner.core_options import CoreOptions
from cbgen.planner.poles import SectionBank, section_poles, state_poles
from cbgen.planner.specification import Specification
from cbgen.planner.weighting import Weighting

# For each architecture, whether each of its banks of sections runs backward in time. FIR taps do the rest: the paper's
# FIR version (79), its mixed version (78), and its recursions (75) to (77).
SECTION_DIRECTIONS: dict[str, tuple[bool, ...]] = {"fir": (), "hybrid": (False,), "batch": (False, True)}


@dataclass(frozen=True)
class Realisation:
    """A channel's structure with its coefficients, but without word lengths yet.

    It looks `lookahead` samples ahead, and its coefficients leave `misfit`. `build` adds its nodes to a builder whose
    delay is at least `delay`, and returns the index of the last one.
    """

    lookahead: int
    delay: int
    misfit: float
    build: Callable[[Builder], int]


@dataclass(frozen=True)
class Request:
    """What a structure is asked to design for the channel of `weighting`, in the architecture `arch`.

    `allowance` is the misfit that the whole channel may reach, and `fabric` prices its blocks.
    """

    weighting: Weighting
    arch: str
    options: CoreOptions
    allowance: float
    fabric: Fabric = ECP5
    # Whether a cascade's low-pass may hold only what the responses at the corners of the tolerance have in common.
    common_low_pass: bool = False
    # The price of the best core so far. A fitter that would take long to exceed it may raise `TooDear` instead.
    price_to_beat: float = math.inf

    @property
    def specification(self) -> Specification:
        return self.weighting.specification

    @property
    def decimation(self) -> int:
        return self.specification.decimation

    @property
    def lookahead(self) -> int | None:
        return self.options.lookahead

    @property
    def rate(self) -> Rate:
        return self.options.rate

    @property
    def clocks_per_output(self) -> int:
        return self.rate.clocks_between(self.decimation)

    def run_in(self, bank: SectionBank, period: int) -> int:
        """The elements that `bank` needs to forget its start, if it takes one element in `period` samples.

        A backward bank's run-in is the core's look-ahead, so the user may have fixed it.
        """
        if bank.backward and self.lookahead:
            return max(-(-self.lookahead // period), bank.loop_delay, 2)
        amplitude = np.sqrt(self.allowance * self.weighting.noise_allowance)
        tail = amplitude * (budget.BACKWARD_TAIL if bank.backward else budget.FORWARD_TAIL)
        return bank.run_in(min(tail, budget.WORST_RUN_IN_SHARE * self.weighting.worst_case / len(bank.weights)))

    def realisation(
        self,
        newest: int,
        misfit: float,
        build: Callable[[Builder], int],
        banks: Sequence[SectionBank] = (),
        period: int = 1,
    ) -> Realisation:
        """The realisation of FIR taps and `banks` of sections, with the look-ahead and the delay that they need.

        The newest FIR tap lies `newest` samples ahead, and the sections take one element in `period` samples. The tail
        that a backward bank's run-in cuts off is added to `misfit`.
        """
        for bank in banks:
            if bank.backward:
                run_in = self.run_in(bank, period)
                tail = bank.tail(run_in) / budget.BACKWARD_TAIL
                cut_short = budget.RUN_IN_SHARE * tail**2 / self.weighting.noise_allowance
                delay = max(4 * run_in * period - int(bank.lags.min()), newest)
                return Realisation(max(run_in * period, newest), delay, misfit + cut_short, build)
        lookahead = max(newest, self.lookahead or 0)
        return Realisation(lookahead, lookahead, misfit, build)


@dataclass(frozen=True)
class Fitted:
    """A plan with the models of its outputs, and the look-ahead and misfit of its worst channel."""

    plan: Plan
    outputs: list[AffineModel]
    lookahead: int
    misfit: float
    # For a faithful trimmable core: the plan with the mix of each corner of the tolerance, and that corner's response.
    corners: Sequence[tuple[Plan, Floats]] = ()


class TooDear(Exception):
    """A fitter stopped early, because its core would cost at least `least_price`, which is above the price to beat."""

    def __init__(self, least_price: float) -> None:
        self.least_price = least_price


# A fitter turns one request for each channel into a plan, or into None if its structure cannot meet them.
Fitter = Callable[[Sequence[Request]], Fitted | None]


@dataclass(frozen=True)
class Offer:
    """The `fitters` of a structure's variants, the likeliest first.

    `least_price` is an optimistic estimate of their price, by a rule of thumb. They are not fitted once another core is
    cheaper than that, so too high an estimate can cost LUTs, but never accuracy.
    """

    least_price: float
    fitters: Sequence[Fitter]


def work_to_do(requests: Sequence[Request]) -> tuple[int, int]:
    """The numbers of one-bit FIR taps and of section states that an `Offer`'s price is estimated from.

    The states of backward sections count twice, because they are built twice.
    """
    directions = SECTION_DIRECTIONS[requests[0].arch]
    one_side = sum(request.weighting.extent(1e-3) * request.specification.controls for request in requests)
    states = len(state_poles(section_poles(requests[0].specification.poles, 1)))
    return (2 - len(directions)) * one_side, (len(directions) + sum(directions)) * states
