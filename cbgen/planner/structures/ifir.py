"""The interpolated FIR (Neuvo, Dong and Mitra, 1984), for a response that is low-pass and falls steeply.

    h(z) = F(z^M) · I(z)

The model filter F has one tap in M, the expansion factor, so its response repeats M times. The image suppressor I, a
chain of moving sums, leaves only the first. F may end in sections, whose loops then have M clocks.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from math import gcd

import numpy as np

from cbgen.base.arrays import Complexes, Floats, Ints
from cbgen.base.factorisations import qr_triangle
from cbgen.base.reproducible import squared, times
from cbgen.fixedpoint.blocks.shift_add import ShiftAdd
from cbgen.fixedpoint.integers import trailing_zeros
from cbgen.planner import budget
from cbgen.planner.builder import Builder
from cbgen.planner.least_squares import LeastSquares, real_rows
from cbgen.planner.poles import LOOP_CLOCKS, SectionBank, coarsen, section_poles, state_poles
from cbgen.planner.structure import SECTION_DIRECTIONS, Offer, Realisation, Request, work_to_do
from cbgen.planner.weighting import Weighting
from cbgen.planner.word_lengths import fit_channels

# Beyond these sizes the direct form is cheaper, and the fit takes long.
_MAX_ORDER = 24
_MAX_COLUMNS = 2500
# The best product of M and the band edge. With a larger M the model filter gets fewer taps and the suppressor more.
_BEST_EDGE = 0.13
# The parts of the fit's share that exact poles and rounded poles may take. Shortening the FIR part takes the rest.
_EXACT_POLES_SHARE = 0.6
_ROUNDED_POLES_SHARE = 0.75


def offer(requests: Sequence[Request]) -> Offer:
    """One variant for each likely expansion factor M.

    A tap takes about 5 LUTs, and a state or the suppressor at least 150.
    """
    if requests[0].rate.has_wide_beats:  # its model filter runs at the full rate
        return Offer(0, [])
    best = _BEST_EDGE / requests[0].specification.cutoff
    possible = [base << power for base in (2, 3) for power in range(10) if base << power <= 1.5 * best]
    # A factor of three needs a dearer stage than one of two.
    likely = sorted(possible, key=lambda expansion: abs(np.log(expansion / best)) + 0.15 * (expansion % 3 == 0))[:3]
    # Where their images are too strong, as for a long faithful word, a small factor still beats the direct form.
    if requests[0].options.faithful and min(likely, default=0) > 4:
        likely.append(4)
    taps, states = work_to_do(requests)
    # Sections cannot stand in for the middle of a merged FIR.
    taps = max(taps, 2 * requests[0].specification.fir_length // 3 * requests[0].specification.controls * len(requests))
    least_price = 5 * taps / (max(likely, default=1) * requests[0].rate.clocks_per_beat) + 150 * states + 150
    return Offer(least_price, [partial(fit_channels, partial(_realise, expansion=expansion)) for expansion in likely])


@dataclass(frozen=True)
class _Folded:
    """The fit of the model filter behind a given suppressor.

    F takes the same value at the M frequencies f + k / M, so their rows of the misfit share their unknowns:

        Σ_k |root_k I_k F - goal_k|² = |root F - goal|² + floor

    by one small QR factorisation for each f. That leaves 1 / M of the rows, and `floor` is the images' misfit, which
    no model filter can mend.
    """

    stages: tuple[tuple[int, int], ...]  # the suppressor's moving sums, each as its taps and their distance
    expansion: int
    origin: int  # the lag of position 0; position a lies at origin + a * expansion
    weighting: Weighting
    root: Complexes
    goal: Floats
    floor: float

    def columns(self, shapes: Complexes) -> Floats:
        """The real equations for `shapes`, by frequency and shape, with one unknown for each shape and control."""
        columns = times(self.root[:, :, None, :], shapes[:, None, :, None])
        return real_rows(columns.reshape(self.root.shape[0] * self.root.shape[1], -1))

    def taps(self, positions: Ints) -> Complexes:
        """The response of a tap at each of the model filter's `positions`."""
        return self.weighting.delays(positions * self.expansion, len(self.root))

    def sections(self, poles: Sequence[complex], positions: Ints, backward: bool) -> Complexes:
        """The response from each state's input at each of `positions`; the loop spans as many.

        With d the loop's delay, the real part of x / (1 - pole d) is the mean of it and its conjugate filter.
        """
        loop = self.taps(np.array(-len(positions) if backward else len(positions)))
        shapes = []
        for pole in poles:
            one, mirrored = 1 / (1 - times(pole, loop)), 1 / (1 - times(pole.conjugate(), loop))
            shapes += [(one + mirrored) / 2, (mirrored - one) / 2j][: 2 if pole.imag else 1]
        return np.concatenate([times(shape[:, None], self.taps(positions)) for shape in shapes], axis=1)


def _fold(
    weighting: Weighting, expansion: int, stages: Sequence[tuple[int, int]], lookahead: int | None = None
) -> _Folded:
    """The fit behind a suppressor of these `stages`. With a `lookahead`, one tap lies exactly that far ahead."""
    origin = -(sum((taps - 1) * distance for taps, distance in stages) // 2)
    if lookahead:
        origin -= (origin + lookahead) % expansion
    suppressor = weighting.delays(origin)
    for (taps, distance), copies in Counter(stages).items():
        stage = weighting.delays(np.arange(taps) * distance).sum(axis=1) / 2 ** (taps - 1).bit_length()
        suppressor = reduce(times, [stage] * copies, suppressor)
    controls, kept = weighting.controls, weighting.size // expansion // 2
    rows = np.concatenate([times(weighting.root, suppressor[:, None, None]), weighting.goal[..., None]], axis=2)
    rows = rows.reshape(expansion, -1, controls, controls + 1)[:, :kept].transpose(1, 0, 2, 3)
    triangles = qr_triangle(rows.reshape(kept, expansion * controls, controls + 1))
    floor = 2 * float(squared(triangles[:, -1, -1]).sum())
    goal = real_rows(triangles[:, :controls, -1].ravel())
    return _Folded(tuple(stages), expansion, origin, weighting, triangles[:, :controls, :controls], goal, floor)


def _suppressor(weighting: Weighting, expansion: int, limit: float) -> list[tuple[int, int]] | None:
    """The fewest stages that keep the images within `limit`, short distances first.

    A moving sum of M samples is a product of sums of two or three, one for each prime factor. Each kind of stage
    removes other images, so each gets as many copies as bring its nearest image down equally far.
    """
    factors = ([3] if expansion % 3 == 0 else []) + [2] * trailing_zeros(expansion)
    kinds = [(taps, int(np.prod(factors[:index]))) for index, taps in enumerate(factors)]
    # What one stage leaves of the nearest image that it is there to remove, in nepers.
    depths = np.array([-np.log(np.sin(np.pi * weighting.band[1] * distance * taps / 2)) for taps, distance in kinds])

    def stages(orders: Sequence[int]) -> list[tuple[int, int]]:
        return [kind for kind, order in zip(kinds, orders, strict=True) for _ in range(order)]

    # The search starts at two thirds of the depth that would take a full-scale image down to the allowance.
    for order in range(max(int(np.log(weighting.noise_allowance) / -3 / depths[-1]), 1), _MAX_ORDER):
        orders = np.ceil(order * (depths[-1] / depths)).astype(int).tolist()
        if _fold(weighting, expansion, stages(orders)).floor <= limit:
            break
    else:
        return None
    for index in range(len(orders) - 1):
        fewer = [order - (place == index) for place, order in enumerate(orders)]
        if fewer[index] and _fold(weighting, expansion, stages(fewer)).floor <= limit:
            orders = fewer
    return stages(orders)


@dataclass(frozen=True)
class _ModelFilter:
    """FIR taps at the positions from -`future` to `past` - 1, and sections that carry on from there.

    The sections run forward, and with `both_ways` backward too. Their loop spans `loop` positions.
    """

    future: int
    past: int
    poles: tuple[complex, ...]
    both_ways: bool
    loop: int

    @property
    def fir_positions(self) -> Ints:
        """The FIR's positions, nearest first, so that one factorisation tells how far the taps must go."""
        positions = np.arange(-self.future, self.past)
        return positions[np.argsort(np.abs(positions + 0.25))]

    def banks(self) -> Iterator[tuple[Ints, bool]]:
        """The positions that feed the sections of each direction, and whether that is backward."""
        if self.poles:
            yield self.past + np.arange(self.loop), False
        if self.both_ways:
            yield -self.future - 1 - np.arange(self.loop), True

    def section_columns(self, folded: _Folded) -> Floats:
        shapes = [folded.sections(self.poles, *bank) for bank in self.banks()]
        return folded.columns(np.concatenate([folded.taps(np.zeros(0, int)), *shapes], axis=1))

    def columns(self, folded: _Folded) -> Floats:
        """The equations for the sections' inputs and then for the FIR's taps."""
        return np.hstack([self.section_columns(folded), folded.columns(folded.taps(self.fir_positions))])

    def fit(self, folded: _Folded) -> LeastSquares:
        return LeastSquares(self.columns(folded), folded.goal, folded.floor)


def _shortest_model(request: Request, folded: _Folded) -> _ModelFilter | None:
    """The shortest model filter that meets `request`, with the coarsest poles, or None if there is none."""
    weighting, limit = request.weighting, budget.FIT_SHARE * request.allowance
    loop = -(-LOOP_CLOCKS // request.rate.clocks_between(folded.expansion))
    directions = SECTION_DIRECTIONS[request.arch]
    poles = section_poles(request.specification.poles, loop * folded.expansion) if directions else ()
    both_ways = any(directions)
    # Taps to each side may not wrap around the grid. The first try is generous, and trimmed at the end.
    longest = min(int(0.42 * weighting.size / folded.expansion), _MAX_COLUMNS // (2 * weighting.controls))
    span = (
        weighting.extent(min(np.sqrt(max(1e-4 * weighting.negligible, 1e-9)), weighting.worst_case)) // folded.expansion
        + 2
    )
    near = request.specification.fir_length // (3 * folded.expansion)
    before = np.inf
    while True:  # Sections need only the few taps `near` the tick, unless poles repeat or a post-filter is merged in.
        span = min(span, longest)
        model = _ModelFilter(near if both_ways else span, near if poles else span, poles, both_ways, loop)
        fit = model.fit(folded)
        if fit.misfit <= (_EXACT_POLES_SHARE if poles else 1) * limit:
            break
        stalled = not poles or (not both_ways and fit.misfit > 0.95 * before)
        if near >= longest or (span >= longest and stalled):
            return None
        before = fit.misfit
        near, span = near + 1 + near // (2 if near < 8 else 4), span + 1 + span // 8
    if poles:
        model = _coarse_poles(model, folded, fit.misfit, _ROUNDED_POLES_SHARE * limit)
        fit = model.fit(folded)
    if both_ways:
        return model
    positions = model.fir_positions
    misfits = fit.misfits[len(fit.misfits) - 1 - len(positions) * weighting.controls :: weighting.controls]
    needed = positions[: max(int(np.argmax(misfits <= max(limit, misfits[-1]))), 2)]
    return replace(model, future=-int(needed.min()), past=model.past if poles else int(needed.max()) + 1)


def _coarse_poles(model: _ModelFilter, folded: _Folded, misfit: float, limit: float) -> _ModelFilter:
    """The model with its poles rounded as far as its `misfit` may grow to `limit`.

    The FIR taps are the same for every trial, so they are projected out once, and each trial fits the rest.
    """
    basis = np.linalg.qr(folded.columns(folded.taps(model.fir_positions)))[0]
    goal = folded.goal - basis @ (basis.T @ folded.goal)

    def good(poles: tuple[complex, ...], done: float) -> bool:
        columns = replace(model, poles=poles).section_columns(folded)
        fit = LeastSquares(columns - basis @ (basis.T @ columns), goal, folded.floor)
        return fit.misfit <= misfit + done * (limit - misfit)

    return replace(model, poles=coarsen(model.poles, good))


def _realise(request: Request, expansion: int) -> Realisation | None:
    """The interpolated FIR with this expansion factor and rounded coefficients, or None if it cannot meet `request`."""
    weighting = request.weighting
    stages = _suppressor(weighting, expansion, budget.IMAGE_SHARE * request.allowance)
    if stages is None:
        return None
    folded = _fold(weighting, expansion, stages)
    model = _shortest_model(request, folded)
    if model is None:
        return None
    if request.lookahead and not model.both_ways:
        folded = _fold(weighting, expansion, stages, request.lookahead)
        future = min(
            (request.lookahead + folded.origin) // expansion, 2 * model.future, weighting.size // expansion // 2 - 1
        )
        if future < 1:
            return None
        model = replace(model, future=future)

    # Rounded first, and so most coarsely: the sections, then the controls with the largest taps.
    columns = model.columns(folded)
    positions = model.fir_positions
    shape, control = np.divmod(np.arange(columns.shape[1]), weighting.controls)
    in_sections = columns.shape[1] // weighting.controls - len(positions)
    place = np.concatenate([np.zeros(in_sections), positions])[shape]
    order = np.lexsort((place, shape < in_sections, np.abs(weighting.taps).max(axis=0)[control]))
    fit = LeastSquares(columns[:, order], folded.goal, folded.floor)
    rounded = fit.rounded(budget.rounding_room(fit.misfit, request.allowance))
    weights = rounded.integers[np.argsort(order)].reshape(-1, weighting.controls)

    banks = []
    for places, backward in model.banks():
        own, weights = np.split(weights, [len(state_poles(model.poles)) * model.loop])
        own = own.reshape(-1, model.loop, weighting.controls)
        banks.append(
            SectionBank(
                model.poles,
                model.loop * expansion,
                backward,
                folded.origin + places * expansion,
                own,
                rounded.frac_bits,
            )
        )
    lags = folded.origin + positions * expansion

    def build(builder: Builder) -> int:
        branches = [builder.sections(bank, request.run_in(bank, 1), spacing=expansion) for bank in banks]
        if weights.any():
            branches.append(builder.taps(lags, weights, rounded.frac_bits, spacing=expansion))
        node = builder.join(branches)
        for index, (taps, distance) in enumerate(stages):
            # Drop samples as soon as no later stage needs them.
            period = gcd(request.decimation, *(later for _, later in stages[index + 1 :]))
            node = _add_moving_sum(builder, node, taps, distance, period)
        return node

    newest = model.future * expansion - folded.origin
    return request.realisation(newest, rounded.misfit, build, banks)


def _add_moving_sum(builder: Builder, source: int, taps: int, distance: int, period: int) -> int:
    """Add a node that sums `taps` values of the node `source`, `distance` samples apart, once in `period` samples.

    The sum is divided by the next power of two.
    """
    node = builder.nodes[source]
    block = ShiftAdd(tuple((0, tap * distance // node.period, 1, 0) for tap in range(taps)))
    return builder.add(block, (source,), node.frac_bits + (taps - 1).bit_length(), period)
