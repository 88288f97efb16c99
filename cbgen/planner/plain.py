"""The structure that serves any system: the reference's own taps, cut off and rounded, and sections for the tails."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from cbgen.base.arrays import Floats, Ints
from cbgen.estimator.reference import Reference
from cbgen.planner.builder import Builder
from cbgen.planner.fitting import COEFFICIENT_SHARE, FIT_SHARE
from cbgen.planner.poles import LOOP_CLOCKS, Bank, coarsen, section_poles
from cbgen.planner.sketch import Request, Sketch
from cbgen.planner.target import Target

_MAX_FRAC_BITS = 58


def cut_taps(reference: Reference, channel: int, lags: Ints, fade: tuple[bool, bool] = (True, True)) -> Floats:
    """The taps at the consecutive `lags`. They `fade` out at the ends: a sudden end leaks noise from out of band."""
    inside = np.abs(lags) <= reference.reach
    taps = np.zeros((len(lags), reference.system.controls))
    taps[inside] = reference.response[lags[inside] + reference.reach, channel]
    for end, extent, fades in zip((taps, taps[::-1]), (-lags[:1].sum(), lags[-1:].sum()), fade, strict=True):
        length = max(min(int(0.25 / (reference.system.band[1] * reference.system.T)), extent // 4), 0) * fades
        end[:length] *= np.sin(np.pi / 2 * (np.arange(length)[:, None] + 1) / (length + 1)) ** 2
    return taps


def round_taps(taps: Floats, frac_bits: int) -> Ints:
    """The nearest integers whose sum is even, so that the offset of the bits from ±1 cancels exactly."""
    scaled = taps.ravel() * 2.0**frac_bits
    integers = np.rint(scaled).astype(np.int64)
    if integers.sum() % 2:
        worst = np.argmax(np.abs(scaled - integers))
        integers[worst] += 1 if scaled[worst] > integers[worst] else -1
    return integers.reshape(taps.shape)


def fewest(good: Callable[[int], bool], low: int, high: int) -> int:
    """The least number from `low` to `high` that is `good`, as far as bisection finds it; else `high`."""
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if good(middle) else (middle + 1, high)
    return low


@dataclass(frozen=True)
class _Side:
    """One direction of time from the tick: `length` FIR taps, then sections whose loop spans `span` samples."""

    target: Target
    backward: bool
    length: int
    poles: tuple[complex, ...] = ()
    span: int = 1

    def _tail(self) -> Floats:
        """The reference beyond the FIR taps, by loop and then by sample and control."""
        reach = len(self.target.taps) // 2
        tail = (self.target.taps[reach - 1 :: -1] if self.backward else self.target.taps[reach:])[self.length :]
        return np.pad(tail, ((0, self.span - len(tail) % self.span), (0, 0))).reshape(-1, self.span * tail.shape[1])

    def _decays(self, loops: int) -> Floats:
        powers = [(pole ** np.arange(loops), pole) for pole in self.poles]
        return np.stack([part for it, pole in powers for part in (it.real, -it.imag)[: 2 if pole.imag else 1]], axis=1)

    def inputs(self) -> Floats:
        tail = self._tail()
        return np.linalg.lstsq(self._decays(len(tail)), tail, rcond=1e-7)[0]

    def misfit(self, inputs: Floats | None = None) -> float:
        tail = self._tail()
        error = self._decays(len(tail)) @ (self.inputs() if inputs is None else inputs) - tail
        error = error.reshape(-1, self.target.controls)
        return self.target.misfit(self.target.spectrum(error[::-1] if self.backward else error))


def _bank(request: Request, backward: bool, share: float) -> tuple[int, Bank, float]:
    """The FIR taps that one side needs, the sections that follow them, and their misfit."""
    target, period = request.target, request.decimation
    loop = -(-LOOP_CLOCKS // (period * request.clocks_per_sample))
    poles = section_poles(target.reference.estimator, loop * period)
    side = _Side(target, backward, 0, poles, loop * period)
    while side.misfit() > share / 4 and side.length < len(target.taps) // 2:
        side = replace(side, length=side.length + 1 + side.length // 8)
    side = replace(
        side, poles=coarsen(poles, lambda it, done: replace(side, poles=it).misfit() <= share * (1 + done) / 4)
    )
    inputs = side.inputs()
    bits = fewest(lambda bits: side.misfit(np.rint(inputs * 2.0**bits) / 2.0**bits) <= share, 1, _MAX_FRAC_BITS)
    weights = np.rint(inputs * 2.0**bits)
    lags = side.length + np.arange(side.span)
    integers = weights.astype(np.int64).reshape(len(weights), side.span, -1)
    bank = Bank(side.poles, loop, backward, -1 - lags if backward else lags, integers, bits)
    return side.length, bank, side.misfit(weights / 2.0**bits)


@dataclass(frozen=True)
class PlainFit:
    lags: Ints
    weights: Ints
    frac_bits: int
    banks: list[Bank]
    misfit: float


def fit_plain(request: Request) -> PlainFit:
    target, reach = request.target, len(request.target.taps) // 2
    directions = {"fir": (), "hybrid": (False,), "batch": (False, True)}[request.arch]
    share = COEFFICIENT_SHARE * request.allowance / (len(directions) + 1)
    sides = {backward: _bank(request, backward, share) for backward in directions}
    fade = (True not in sides, False not in sides)

    def lags_for(future: int, past: int) -> Ints:
        return np.arange(-sides[True][0] if True in sides else -future, sides[False][0] if False in sides else past + 1)

    def misfit(lags: Ints, taps: Floats) -> float:
        """Of the FIR part; the tails that sections take over are left out."""
        error = -target.taps
        if len(lags):
            inside = np.abs(lags) <= reach
            error[lags[inside] + reach] += taps[inside]
        error[: max(reach - sides[True][0], 0) if True in sides else 0] = 0
        error[reach + sides[False][0] if False in sides else len(error) :] = 0
        return target.misfit(target.spectrum(error, -reach))

    def cut(lags: Ints) -> Floats:
        return cut_taps(target.reference, target.channel, lags, fade)

    cut_share = share * FIT_SHARE / COEFFICIENT_SHARE
    extent = fewest(lambda it: misfit(lags_for(it, it), cut(lags_for(it, it))) <= cut_share, 1, reach)
    lags = lags_for(min(request.lookahead or extent, reach), extent)
    taps = cut(lags)
    limit = max(share, misfit(lags, taps) + share - cut_share)
    bits = fewest(lambda bits: misfit(lags, round_taps(taps, bits) / 2.0**bits) <= limit, 1, _MAX_FRAC_BITS)
    weights = round_taps(taps, bits)
    total = misfit(lags, weights / 2.0**bits) + sum(side[2] for side in sides.values())
    return PlainFit(lags, weights, bits, [side[1] for side in sides.values()], total)


def sketch_plain(request: Request) -> Sketch:
    fit, period = fit_plain(request), request.decimation

    def build(builder: Builder) -> int:
        branches = [builder.sections(bank, request.run_in(bank, period), period) for bank in fit.banks]
        if len(fit.lags):
            branches.append(builder.taps(fit.lags, fit.weights, fit.frac_bits, period))
        return builder.join(branches)

    return request.sketch(-int(fit.lags.min(initial=0)), fit.misfit, build, fit.banks, period)
