"""What the search asks of a structure, and what it gets back."""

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
    """A channel's structure with its coefficients, but no word lengths yet.

    `build` adds its nodes to a builder whose delay is at least `delay`.
    """

    lookahead: int
    delay: int
    misfit: float
    build: Callable[[Builder], int]


@dataclass(frozen=True)
class Request:
    """What the design of one channel works to. `allowance` is the misfit that the whole channel may reach."""

    weighting: Weighting
    arch: str
    options: CoreOptions
    allowance: float
    fabric: Fabric = ECP5
    # Whether a cascade's low-pass may hold only what the responses at the corners of the tolerance have in common.
    common_low_pass: bool = False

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
        """`newest` is how far ahead the newest FIR tap lies, and `period` that of the sections."""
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


# From one request a channel to a plan, or to None if the structure cannot meet them.
Fitter = Callable[[Sequence[Request]], Fitted | None]


@dataclass(frozen=True)
class Offer:
    """A structure's variants, the likeliest first.

    `hope` is an optimistic guess at their price, by rule of thumb. They are not fitted once a core is cheaper, so too
    high a guess can cost LUTs, but never accuracy.
    """

    hope: float
    fitters: Sequence[Fitter]


def work_to_do(requests: Sequence[Request]) -> tuple[int, int]:
    """For such guesses: the one-bit FIR taps that matter, and the states in sections. Backward ones are built twice."""
    directions = SECTION_DIRECTIONS[requests[0].arch]
    one_side = sum(request.weighting.extent(1e-3) * request.specification.controls for request in requests)
    states = len(state_poles(section_poles(requests[0].specification.poles, 1)))
    return (2 - len(directions)) * one_side, (len(directions) + sum(directions)) * states
