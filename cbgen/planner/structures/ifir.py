"""The interpolated FIR (Neuvo, Dong and Mitra, 1984), for a response that is low-pass and falls steeply.

    h(z) = F(z^M) · I(z)

The model filter F has one tap in M, the expansion factor, so its response repeats M times. The image suppressor I, a
chain of moving sums, leaves only the first. F may end in sections, whose loops then have M clocks.
"""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial, reduce
from math import gcd

import numpy as np

from cbgen.base.arrays import Complexes, Floats, Ints
from cbgen.base.factorisations import qr_triangle, solve_upper
from cbgen.base.reproducible import squared, times
from cbgen.fixedpoint.blocks.shift_add import ShiftAdd
from cbgen.fixedpoint.cost import resources
from cbgen.fixedpoint.integers import trailing_zeros
from cbgen.planner import budget
from cbgen.planner.builder import Builder
from cbgen.planner.lattice import last_misfit, project_out, real_vectors, tap_basis, triangle_of
from cbgen.planner.least_squares import RIDGE, LeastSquares, Rounded, ShapedColumns, real_rows
from cbgen.planner.poles import LOOP_CLOCKS, SectionBank, coarsen, section_poles, state_poles
from cbgen.planner.structure import SECTION_DIRECTIONS, Fitted, Offer, Realisation, Request, TooDear, work_to_do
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
# With any expansion factor, the taps must reach at least this part as far as they had to with another.
_REACH_MARGIN = 0.85
# A fit takes long enough to be worth a sketch first if its equations times the square of its unknowns exceed this.
_LONG_FIT = 1e8
# A finished core hardly costs less than this part of its sketch's price.
_SKETCH_MARGIN = 0.9
# The rms error of rounding, as a part of a step's level: 1/√12, less what rounding the steps down saves.
_SKETCH_ERROR = 0.2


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
    least_reach: dict[float, float] = {}
    return Offer(least_price, [partial(_fit, expansion=expansion, least_reach=least_reach) for expansion in likely])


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
    goal: Complexes
    floor: float

    def tap_basis(self, positions: Ints) -> Iterator[Floats]:
        """Orthonormal rows that span the weighted responses of the taps at `positions`, a few taps at a time."""
        return tap_basis(self.root, self.taps(np.array(1)), positions)

    def goal_vector(self) -> Floats:
        """The goal as one row in the form of `real_vectors`."""
        return np.sqrt(2) * self.goal.reshape(1, -1).view(float)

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
    goal = triangles[:, :controls, -1].flatten()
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

    def section_shapes(self, folded: _Folded) -> Complexes:
        """The response from each input of the sections, by frequency and input."""
        shapes = [folded.sections(self.poles, *bank) for bank in self.banks()]
        return np.concatenate([folded.taps(np.zeros(0, int)), *shapes], axis=1)


class _Misfits:
    """The misfits that `model` leaves with all of its FIR taps, and with only the nearest ones."""

    def __init__(self, model: _ModelFilter, folded: _Folded) -> None:
        vectors = np.concatenate([real_vectors(folded.root, model.section_shapes(folded)), folded.goal_vector()])
        self._along_taps = project_out(vectors, folded.tap_basis(model.fir_positions))
        self._beyond_taps = triangle_of(vectors)
        self._floor, self._controls, self._taps = folded.floor, folded.weighting.controls, len(model.fir_positions)
        self.least = self._with_taps(self._taps)

    def fewest_taps(self, limit: float) -> int:
        """The least number of the nearest positions that leaves a misfit within `limit`, or else all of them."""
        return bisect_left(range(self._taps), True, key=lambda taps: self._with_taps(taps) <= limit)

    def section_inputs(self) -> tuple[Floats, Floats]:
        """The best weight of each input of the sections, and the weighted error that a unit step of it must leave."""
        count = len(self._beyond_taps) - 1
        triangle = qr_triangle(self._beyond_taps, np.append(np.full(count, RIDGE), 0))
        return solve_upper(triangle[:count, :count], triangle[:count, count]), np.diag(triangle)[:count]

    def _with_taps(self, taps: int) -> float:
        unused = self._along_taps[taps * self._controls :]
        return self._floor + last_misfit([np.concatenate([self._beyond_taps, unused]).T])


@dataclass(frozen=True)
class _Draft:
    """A `model` filter behind the suppressor of `folded`, with exact poles and taps to spare, and its `misfits`."""

    folded: _Folded
    model: _ModelFilter
    misfits: _Misfits

    @property
    def work(self) -> int:
        """The equations of its fit times the square of the unknowns."""
        inputs = len(state_poles(self.model.poles)) * self.model.loop * (1 + self.model.both_ways)
        return 2 * self.folded.goal.size * ((inputs + len(self.model.fir_positions)) * self.folded.root.shape[2]) ** 2

    def needed(self, allowance: float) -> Ints:
        """The positions of the FIR's taps that this `allowance` needs."""
        return self.model.fir_positions[: max(self.misfits.fewest_taps(budget.FIT_SHARE * allowance), 2)]

    def trimmed(self, request: Request) -> tuple[_Folded, _ModelFilter] | None:
        """The fit and the model with only the taps that `request` needs, or None if its look-ahead is too short."""
        folded, model, weighting = self.folded, self.model, request.weighting
        if model.both_ways:
            return folded, model
        needed = self.needed(request.allowance)
        model = replace(model, future=-int(needed.min()), past=model.past if model.poles else int(needed.max()) + 1)
        if not request.lookahead:
            return folded, model
        expansion = folded.expansion
        folded = _fold(weighting, expansion, folded.stages, request.lookahead)
        future = min(
            (request.lookahead + folded.origin) // expansion, 2 * model.future, weighting.size // expansion // 2 - 1
        )
        return (folded, replace(model, future=future)) if future >= 1 else None


def _longest(weighting: Weighting, expansion: int) -> int:
    """The most taps that a model filter may have to each side. They may not wrap around the grid."""
    return min(int(0.42 * weighting.size / expansion), _MAX_COLUMNS // (2 * weighting.controls))


def _draft(request: Request, folded: _Folded) -> _Draft | None:
    """The draft of a model filter behind the suppressor of `folded`, or None if none meets `request`."""
    weighting, limit = request.weighting, budget.FIT_SHARE * request.allowance
    loop = -(-LOOP_CLOCKS // request.rate.clocks_between(folded.expansion))
    directions = SECTION_DIRECTIONS[request.arch]
    poles = section_poles(request.specification.poles, loop * folded.expansion) if directions else ()
    both_ways = any(directions)
    longest = _longest(weighting, folded.expansion)
    # The first try is generous, and trimmed at the end.
    span = (
        weighting.extent(min(np.sqrt(max(1e-4 * weighting.negligible, 1e-9)), weighting.worst_case)) // folded.expansion
        + 2
    )
    near = request.specification.fir_length // (3 * folded.expansion)
    before = np.inf
    while True:  # Sections need only the few taps `near` the tick, unless poles repeat or a post-filter is merged in.
        span = min(span, longest)
        model = _ModelFilter(near if both_ways else span, near if poles else span, poles, both_ways, loop)
        misfits = _Misfits(model, folded)
        if misfits.least <= (_EXACT_POLES_SHARE if poles else 1) * limit:
            return _Draft(folded, model, misfits)
        stalled = not poles or (not both_ways and misfits.least > 0.95 * before)
        if near >= longest or (span >= longest and stalled):
            return None
        before = misfits.least
        near, span = near + 1 + near // (2 if near < 8 else 4), span + 1 + span // 8


def _coarse_poles(model: _ModelFilter, folded: _Folded, misfit: float, limit: float) -> _ModelFilter:
    """The model with its poles rounded as far as its `misfit` may grow to `limit`.

    The FIR taps are the same for every trial, so they are projected out of each pole's inputs once.
    """
    basis, goal = list(folded.tap_basis(model.fir_positions)), folded.goal_vector()
    project_out(goal, basis)

    @lru_cache(len(model.poles) + 1)
    def beyond_taps(pole: complex) -> Floats:
        vectors = real_vectors(folded.root, replace(model, poles=(pole,)).section_shapes(folded))
        project_out(vectors, basis)
        return vectors

    def good(poles: tuple[complex, ...], done: float) -> bool:
        parts, room = [*map(beyond_taps, poles), goal], misfit + done * (limit - misfit) - folded.floor
        # A part of the equations leaves no more than all of them, and is enough to refuse most trials.
        return all(last_misfit([part[:, ::stride] for part in parts]) <= room for stride in (5, 1))

    return replace(model, poles=coarsen(model.poles, good))


def _fit(requests: Sequence[Request], expansion: int, least_reach: dict[float, float]) -> Fitted | None:
    """The plan with this expansion factor. Before a long fit, a sketch shows whether it can beat the best so far.

    `least_reach` holds, by allowance, how many samples ahead the taps had to reach with other factors. That hardly
    depends on the factor, so a factor whose taps are too few to reach so far is not tried.
    """
    allowance, weighting = requests[0].allowance, requests[0].weighting
    longest = _longest(weighting, expansion)
    capped = longest == _MAX_COLUMNS // (2 * weighting.controls)
    if capped and longest * expansion < least_reach.get(allowance, 0):
        return None
    drafts: dict[Request, _Draft] = {}
    for request in requests:
        if (stages := _suppressor(request.weighting, expansion, budget.IMAGE_SHARE * allowance)) is None:
            return None
        draft = _draft(request, _fold(request.weighting, expansion, stages))
        if capped:
            reach = _REACH_MARGIN * -int(draft.needed(allowance).min(initial=0)) if draft else longest
            least_reach[allowance] = max(least_reach.get(allowance, 0), reach * expansion)
        if draft is None:
            return None
        drafts[request] = draft
    to_beat = requests[0].price_to_beat
    if np.isfinite(to_beat) and sum(draft.work for draft in drafts.values()) > _LONG_FIT:
        sketch = fit_channels(lambda request: _sketch(request, drafts[request]), requests)
        if sketch and (least_price := _SKETCH_MARGIN * resources(sketch.plan).price) > to_beat:
            raise TooDear(least_price)
    return fit_channels(lambda request: _realise(request, drafts[request]), requests)


def _sketch(request: Request, draft: _Draft) -> Realisation | None:
    """A realisation that does not work, but has the blocks of the real one and about its bits, and so its price.

    Its poles are the coarsest that would be tried. Its taps are those of an endless FIR, which can be fitted at each
    frequency by itself, with random errors of the size that rounding makes. As in `LeastSquares.rounded`, a weight's
    step is inversely proportional to its diagonal entry of R. For the taps of one control, those entries tend to the
    geometric mean of their values at each frequency (Szegő's theorem).
    """
    if (trimmed := draft.trimmed(request)) is None:
        return None
    (folded, model), controls = trimmed, request.weighting.controls
    inputs, input_diagonal = draft.misfits.section_inputs()
    level = np.sqrt(12 * request.allowance / (len(inputs) + len(model.fir_positions) * controls))
    order = np.argsort(np.abs(request.weighting.taps).max(axis=0), kind="stable")
    frequencies, back = len(folded.root), np.argsort(order)
    rows = np.concatenate([folded.root[..., order], folded.goal.reshape(frequencies, controls, 1)], axis=2)
    roots, goals = np.split(qr_triangle(rows, RIDGE)[:, :controls], [controls], axis=2)
    errors = level * _SKETCH_ERROR * np.exp(2j * np.pi * np.random.default_rng(0).random(goals.shape))
    spectrum = np.linalg.solve(roots, goals + errors)[:, back, 0]
    taps = (folded.taps(-model.fir_positions).T @ spectrum).real / frequencies
    diagonal = np.sqrt(2 * frequencies) * np.exp(np.log(np.abs(roots.diagonal(axis1=1, axis2=2))).mean(axis=0))[back]
    exponents = np.frexp(level / np.concatenate([input_diagonal, np.tile(diagonal, len(taps))]))[1] - 1
    frac_bits, steps = -int(exponents.min()), np.rint(np.ldexp(np.concatenate([inputs, taps.ravel()]), -exponents))
    weights = np.ldexp(steps, exponents + frac_bits).astype(np.int64)
    model = replace(model, poles=coarsen(model.poles, lambda poles, done: True))
    return _realisation(request, folded, model, Rounded(weights, frac_bits, 0))


def _realise(request: Request, draft: _Draft) -> Realisation | None:
    """The interpolated FIR of `draft` with rounded poles and coefficients, or None if it cannot meet `request`."""
    weighting = request.weighting
    if draft.model.poles:
        limit = _ROUNDED_POLES_SHARE * (budget.FIT_SHARE * request.allowance)
        model = _coarse_poles(draft.model, draft.folded, draft.misfits.least, limit)
        draft = _Draft(draft.folded, model, draft.misfits if model.both_ways else _Misfits(model, draft.folded))
    if (trimmed := draft.trimmed(request)) is None:
        return None
    folded, model = trimmed

    # Rounded first, and so most coarsely: the sections, then the controls with the largest taps.
    positions = model.fir_positions
    shapes = np.hstack([model.section_shapes(folded), folded.taps(positions)])
    shape, control = np.divmod(np.arange(shapes.shape[1] * weighting.controls), weighting.controls)
    in_sections = shapes.shape[1] - len(positions)
    place = np.concatenate([np.zeros(in_sections), positions])[shape]
    order = np.lexsort((place, shape < in_sections, np.abs(weighting.taps).max(axis=0)[control]))
    fit = LeastSquares(
        ShapedColumns(folded.root, shapes, control[order], shape[order]), real_rows(folded.goal), folded.floor
    )
    rounded = fit.rounded(budget.rounding_room(fit.misfit, request.allowance))
    return _realisation(request, folded, model, replace(rounded, integers=rounded.integers[np.argsort(order)]))


def _realisation(request: Request, folded: _Folded, model: _ModelFilter, rounded: Rounded) -> Realisation:
    """The blocks for the `rounded` weights of the sections' inputs and then of the FIR's taps, by control."""
    weighting, expansion, stages, positions = request.weighting, folded.expansion, folded.stages, model.fir_positions
    weights = rounded.integers.reshape(-1, weighting.controls)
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
