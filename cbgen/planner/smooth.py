"""The structure for a smooth response: one tap in `stride`, then moving averages that fill in the rest.

The sections run with the same stride, which gives their loops that many clocks.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import gcd

import numpy as np

from cbgen.base.arrays import Complexes, Floats, Ints
from cbgen.estimator.post_filter import post_filter_taps
from cbgen.fixedpoint.block import trailing_zeros
from cbgen.planner.builder import Builder
from cbgen.planner.fitting import FIT_SHARE, Fit, real_rows, rounding_room
from cbgen.planner.poles import LOOP_CLOCKS, Bank, coarsen, section_poles, state_poles
from cbgen.planner.sketch import Request, Sketch
from cbgen.planner.target import Target

_IMAGE_SHARE = 0.12
_MAX_ORDER = 24
_MAX_COLUMNS = 2500


def strides(target: Target) -> list[int]:
    """Those worth a try, the likeliest first: the images lie about four band edges apart at best."""
    best = 0.13 / target.band[1]
    possible = [base << power for base in (2, 3) for power in range(10) if base << power <= 1.5 * best]
    return sorted(possible, key=lambda stride: abs(np.log(stride / best)) + 0.15 * (stride % 3 == 0))[:3]


@dataclass(frozen=True)
class _Folded:
    """The fit seen through a smoother. What lies before it is periodic in frequency, so one period says it all."""

    stages: tuple[tuple[int, int], ...]  # taps and their distance
    stride: int
    origin: int  # the lag of position 0; position a lies at origin + a * stride
    delays: Complexes  # one position's delay at each frequency
    root: Complexes
    goal: Floats
    floor: float

    def columns(self, shapes: Complexes) -> Floats:
        """For each of the (frequency, shape) `shapes`, one column for each control."""
        columns = self.root[:, :, None, :] * shapes[:, None, :, None]
        return real_rows(columns.reshape(self.root.shape[0] * self.root.shape[1], -1))

    def taps(self, positions: Ints) -> Complexes:
        return self.delays[:, None] ** positions

    def sections(self, poles: Sequence[complex], positions: Ints, backward: bool) -> Complexes:
        """The response from each state's input at each of `positions`; the loop spans as many."""
        loop = self.delays ** (-len(positions) if backward else len(positions))
        shapes = []
        for pole in poles:
            one, mirrored = 1 / (1 - pole * loop), 1 / (1 - pole.conjugate() * loop)
            shapes += [(one + mirrored) / 2, (mirrored - one) / 2j][: 2 if pole.imag else 1]
        return np.concatenate([shape[:, None] * self.taps(positions) for shape in shapes], axis=1)


def _fold(target: Target, stride: int, stages: Sequence[tuple[int, int]], lookahead: int | None = None) -> _Folded:
    z = np.exp(-2j * np.pi * target.frequencies)
    origin = -(sum((taps - 1) * distance for taps, distance in stages) // 2)
    if lookahead:
        origin -= (origin + lookahead) % stride
    smoother = z**origin
    for taps, distance in set(stages):
        stage = sum(z ** (tap * distance) for tap in range(taps)) / 2 ** (taps - 1).bit_length()
        smoother = smoother * stage ** stages.count((taps, distance))
    controls, kept = target.controls, target.size // stride // 2
    rows = np.concatenate([target.root * smoother[:, None, None], target.goal[..., None]], axis=2)
    rows = rows.reshape(stride, -1, controls, controls + 1)[:, :kept].transpose(1, 0, 2, 3)
    triangles = np.asarray(np.linalg.qr(rows.reshape(kept, stride * controls, controls + 1), mode="r"))
    floor = 2 * float((np.abs(triangles[:, -1, -1]) ** 2).sum())
    goal = real_rows(triangles[:, :controls, -1].ravel())
    return _Folded(tuple(stages), stride, origin, z[:kept] ** stride, triangles[:, :controls, :controls], goal, floor)


def _smoother(target: Target, stride: int, limit: float) -> list[tuple[int, int]] | None:
    """The fewest stages that keep the images within `limit`, short distances first."""
    factors = [3] * (stride % 3 == 0) + [2] * trailing_zeros(stride)
    kinds = [(taps, int(np.prod(factors[:index]))) for index, taps in enumerate(factors)]
    # What one stage leaves of the nearest image that it is there to remove, in nepers.
    depths = np.array([-np.log(np.sin(np.pi * target.band[1] * distance * taps / 2)) for taps, distance in kinds])

    def stages(orders: Sequence[int]) -> list[tuple[int, int]]:
        return [kind for kind, order in zip(kinds, orders, strict=True) for _ in range(order)]

    for order in range(max(int(np.log(target.noise_allowance) / -3 / depths[-1]), 1), _MAX_ORDER):
        orders = np.ceil(order * depths[-1] / depths).astype(int).tolist()
        if _fold(target, stride, stages(orders)).floor <= limit:
            break
    else:
        return None
    for index in range(len(orders) - 1):
        fewer = [order - (place == index) for place, order in enumerate(orders)]
        if fewer[index] and _fold(target, stride, stages(fewer)).floor <= limit:
            orders = fewer
    return stages(orders)


@dataclass(frozen=True)
class _Layout:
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
        """Nearest first, so that one factorisation tells how far the taps must go."""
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
        return np.hstack([self.section_columns(folded), folded.columns(folded.taps(self.fir_positions))])

    def fit(self, folded: _Folded) -> Fit:
        return Fit(self.columns(folded), folded.goal, folded.floor)


def _lay_out(request: Request, folded: _Folded) -> _Layout | None:
    """The shortest layout that fits, with the coarsest poles."""
    target, limit = request.target, FIT_SHARE * request.allowance
    loop = -(-LOOP_CLOCKS // (folded.stride * request.clocks_per_sample))
    poles = section_poles(target.reference.estimator, loop * folded.stride) if request.arch != "fir" else ()
    both_ways = request.arch == "batch"
    longest = min(int(0.42 * target.size / folded.stride), _MAX_COLUMNS // (2 * target.controls))
    span = target.extent(np.sqrt(max(1e-4 * np.sqrt(target.noise_allowance), 1e-9))) // folded.stride + 2
    near = int(target.reference.post_filter) * len(post_filter_taps(target.reference.system)) // (3 * folded.stride)
    before = np.inf
    while True:  # Sections need only the few taps `near` the tick, unless poles repeat or a post-filter is merged in.
        span = min(span, longest)
        layout = _Layout(near if both_ways else span, near if poles else span, poles, both_ways, loop)
        fit = layout.fit(folded)
        if fit.misfit <= (0.6 if poles else 1) * limit:
            break
        if near >= longest or (span >= longest and (not poles or (not both_ways and fit.misfit > 0.95 * before))):
            return None
        before = fit.misfit
        near, span = near + 1 + near // (2 if near < 8 else 4), span + 1 + span // 8
    if poles:
        layout = _coarse_poles(layout, folded, fit.misfit, 0.75 * limit)
        fit = layout.fit(folded)
    if both_ways:
        return layout
    positions = layout.fir_positions
    misfits = fit.misfits[len(fit.misfits) - 1 - len(positions) * target.controls :: target.controls]
    needed = positions[: max(int(np.argmax(misfits <= max(limit, misfits[-1]))), 2)]
    return replace(layout, future=-int(needed.min()), past=layout.past if poles else int(needed.max()) + 1)


def _coarse_poles(layout: _Layout, folded: _Folded, misfit: float, limit: float) -> _Layout:
    basis = np.linalg.qr(folded.columns(folded.taps(layout.fir_positions)))[0]
    goal = folded.goal - basis @ (basis.T @ folded.goal)

    def good(poles: tuple[complex, ...], done: float) -> bool:
        columns = replace(layout, poles=poles).section_columns(folded)
        return Fit(columns - basis @ (basis.T @ columns), goal, folded.floor).misfit <= misfit + done * (limit - misfit)

    return replace(layout, poles=coarsen(layout.poles, good))


def sketch_smooth(request: Request, stride: int) -> Sketch | None:
    target = request.target
    stages = _smoother(target, stride, _IMAGE_SHARE * request.allowance)
    if stages is None:
        return None
    folded = _fold(target, stride, stages)
    layout = _lay_out(request, folded)
    if layout is None:
        return None
    if request.lookahead and not layout.both_ways:
        folded = _fold(target, stride, stages, request.lookahead)
        future = min((request.lookahead + folded.origin) // stride, 2 * layout.future, target.size // stride // 2 - 1)
        if future < 1:
            return None
        layout = replace(layout, future=future)

    # Rounded first, and so most coarsely: the sections, then the controls with the largest taps.
    columns = layout.columns(folded)
    positions = layout.fir_positions
    shape, control = np.divmod(np.arange(columns.shape[1]), target.controls)
    in_sections = columns.shape[1] // target.controls - len(positions)
    place = np.concatenate([np.zeros(in_sections), positions])[shape]
    order = np.lexsort((place, shape < in_sections, np.abs(target.taps).max(axis=0)[control]))
    fit = Fit(columns[:, order], folded.goal, folded.floor)
    rounded = fit.rounded(rounding_room(fit.misfit, request.allowance))
    weights = rounded.integers[np.argsort(order)].reshape(-1, target.controls)

    banks = []
    for places, backward in layout.banks():
        own, weights = np.split(weights, [len(state_poles(layout.poles)) * layout.loop])
        own = own.reshape(-1, layout.loop, target.controls)
        banks.append(
            Bank(layout.poles, layout.loop * stride, backward, folded.origin + places * stride, own, rounded.frac_bits)
        )
    lags = folded.origin + positions * stride

    def build(builder: Builder) -> int:
        branches = [builder.sections(bank, request.run_in(bank, 1), spacing=stride) for bank in banks]
        if weights.any():
            branches.append(builder.taps(lags, weights, rounded.frac_bits, spacing=stride))
        node = builder.join(branches)
        for index, (taps, distance) in enumerate(stages):
            # Drop samples as soon as no later stage needs them.
            period = gcd(request.decimation, *(later for _, later in stages[index + 1 :]))
            node = builder.smooth(node, taps, distance, period)
        return node

    newest = layout.future * stride - folded.origin
    return request.sketch(newest, rounded.misfit, build, banks)
