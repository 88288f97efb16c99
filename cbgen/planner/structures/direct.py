"""The direct form, which serves any system: the reference's own taps, cut off and rounded, and sections for the tails.

It is the paper's FIR version (79), its mixed version (78), or its fully parallel version (80) to (82).
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cbgen.base.arrays import Floats, Ints
from cbgen.base.factorisations import svd
from cbgen.base.reproducible import phasor, powers, product
from cbgen.planner import budget
from cbgen.planner.builder import Builder
from cbgen.planner.poles import LOOP_CLOCKS, SectionBank, coarsen, section_poles
from cbgen.planner.structure import SECTION_DIRECTIONS, Fitted, Offer, Realisation, Request, work_to_do
from cbgen.planner.weighting import Weighting
from cbgen.planner.word_lengths import fit_channels

# With this many fraction bits, sums of weights still fit the model's 64 bits.
_MAX_FRAC_BITS = 58
# Poles whose decays differ by less than this cannot be told apart, and would get huge inputs that cancel.
_DISTINCT_DECAYS = 1e-7


def offer(requests: Sequence[Request]) -> Offer:
    """The direct form's one variant. A tap takes about 3 LUTs if it has a clock to itself, and a state at least 60."""
    taps, states = work_to_do(requests)
    return Offer(3 * taps / requests[0].clocks_per_output + 60 * states, [_fit])


def cut_taps(taps: Floats, band_edge: float, lags: Ints, *, fade_future: bool = True, fade_past: bool = True) -> Floats:
    """The rows of the centred response `taps` at the consecutive `lags`.

    A sudden end leaks noise from out of band, so each end fades out unless `fade_future` or `fade_past` is false. The
    fade takes a quarter period of the frequency `band_edge`, and at most a quarter of that side's taps.
    """
    reach = len(taps) // 2
    inside = np.abs(lags) <= reach
    cut = np.zeros((len(lags), taps.shape[1]))
    cut[inside] = taps[lags[inside] + reach]
    for end, extent, fades in ((cut, -lags[:1].sum(), fade_future), (cut[::-1], lags[-1:].sum(), fade_past)):
        length = max(min(int(0.25 / band_edge), extent // 4), 0) if fades else 0
        end[:length] *= phasor((np.arange(length)[:, None] + 1) / (4 * (length + 1))).imag ** 2
    return cut


def round_taps(taps: Floats, frac_bits: int) -> Ints:
    """The taps as the nearest integers with `frac_bits` fraction bits whose sum is even.

    The gateware adds bits of 0 and 1 in place of ±1, and only an even sum lets a whole bias cancel that offset.
    """
    scaled = taps.ravel() * 2.0**frac_bits
    integers = np.rint(scaled).astype(np.int64)
    if integers.sum() % 2:
        worst = np.argmax(np.abs(scaled - integers))
        integers[worst] += 1 if scaled[worst] > integers[worst] else -1
    return integers.reshape(taps.shape)


def _fewest(good: Callable[[int], bool], most: int) -> int:
    """The least number from 1 to `most` that is `good`, as far as bisection finds it; else `most`."""
    return bisect_left(range(most), True, lo=1, key=good)


@dataclass(frozen=True)
class _Side:
    """One direction of time from the tick: `length` FIR taps, then sections whose loop spans `span` samples.

    Sample j of loop i beyond the taps gets Σ over the states of decay[i, state] · input[state, j], with the decays
    Re(pole^i) and -Im(pole^i). The inputs are the least-squares solution of that.
    """

    weighting: Weighting
    backward: bool
    length: int
    poles: tuple[complex, ...]
    span: int

    def _tail(self) -> Floats:
        """The reference beyond the FIR taps, by loop and then by sample and control."""
        taps, reach = self.weighting.taps, self.weighting.specification.reach
        tail = (taps[reach - 1 :: -1] if self.backward else taps[reach:])[self.length :]
        return np.pad(tail, ((0, self.span - len(tail) % self.span), (0, 0))).reshape(-1, self.span * tail.shape[1])

    def _decays(self, loops: int) -> Floats:
        """The response of each state over so many `loops`, by loop and state."""
        columns = []
        for pole in self.poles:
            decay = powers(pole, loops)
            columns += [decay.real, -decay.imag] if pole.imag else [decay.real]
        return np.stack(columns, axis=1)

    def inputs(self) -> Floats:
        """The best input weights in floating point, by state and then by sample and control."""
        tail = self._tail()
        U, sizes, VT = svd(self._decays(len(tail)))
        kept = sizes > _DISTINCT_DECAYS * sizes[0]
        return product(VT[kept].T / sizes[kept], product(U[:, kept].T, tail))

    def misfit(self, inputs: Floats | None = None) -> float:
        """The misfit of this side's tail with these `inputs`, or with the best ones."""
        tail = self._tail()
        error = product(self._decays(len(tail)), self.inputs() if inputs is None else inputs) - tail
        error = error.reshape(-1, self.weighting.controls)
        return self.weighting.misfit(self.weighting.spectrum(error[::-1] if self.backward else error))


@dataclass(frozen=True)
class _SectionTail:
    """Sections that take one side over after `fir_taps` taps."""

    fir_taps: int
    bank: SectionBank
    misfit: float


def _section_tail(request: Request, backward: bool, share: float) -> _SectionTail:
    """The sections for the past, or with `backward` for the future, within a misfit of `share`.

    With exact poles the misfit may be a quarter of that, with rounded poles half, and with rounded inputs all of it.
    """
    weighting, period = request.weighting, request.decimation
    loop = -(-LOOP_CLOCKS // request.clocks_per_output)
    poles = section_poles(request.specification.poles, loop * period)
    side = _Side(weighting, backward, 0, poles, loop * period)
    while side.misfit() > share / 4 and side.length < request.specification.reach:
        side = replace(side, length=side.length + 1 + side.length // 8)
    side = replace(
        side, poles=coarsen(poles, lambda trial, done: replace(side, poles=trial).misfit() <= share * (1 + done) / 4)
    )
    inputs = side.inputs()
    bits = _fewest(lambda bits: side.misfit(np.rint(inputs * 2.0**bits) / 2.0**bits) <= share, _MAX_FRAC_BITS)
    weights = np.rint(inputs * 2.0**bits)
    lags = side.length + np.arange(side.span)
    integers = weights.astype(np.int64).reshape(len(weights), side.span, -1)
    bank = SectionBank(side.poles, loop, backward, -1 - lags if backward else lags, integers, bits)
    return _SectionTail(side.length, bank, side.misfit(weights / 2.0**bits))


@dataclass(frozen=True)
class DirectForm:
    """FIR `weights` with `frac_bits` at `lags`, the `banks` of sections beyond them, and the `misfit` of them all."""

    lags: Ints
    weights: Ints
    frac_bits: int
    banks: list[SectionBank]
    misfit: float


def direct_form(request: Request) -> DirectForm:
    """The shortest and coarsest direct form that meets `request`.

    The FIR part and each bank of sections get equal parts of the coefficients' share.
    """
    weighting, reach = request.weighting, request.specification.reach
    directions = SECTION_DIRECTIONS[request.arch]
    share = budget.COEFFICIENT_SHARE * request.allowance / (len(directions) + 1)
    # Forward sections take over the past, and backward ones the future.
    past = _section_tail(request, False, share) if False in directions else None
    future = _section_tail(request, True, share) if True in directions else None

    def lags_within(ahead: int, back: int) -> Ints:
        return np.arange(-future.fir_taps if future else -ahead, past.fir_taps if past else back + 1)

    def misfit(lags: Ints, taps: Floats) -> float:
        """The misfit of the FIR part alone. The tails that sections take over are left out."""
        error = -weighting.taps
        inside = np.abs(lags) <= reach
        error[lags[inside] + reach] += taps[inside]
        if future:
            error[: max(reach - future.fir_taps, 0)] = 0
        if past:
            error[reach + past.fir_taps :] = 0
        return weighting.misfit(weighting.spectrum(error, -reach))

    def cut(lags: Ints) -> Floats:
        return cut_taps(weighting.taps, weighting.band[1], lags, fade_future=not future, fade_past=not past)

    cut_share = share * budget.FIT_SHARE / budget.COEFFICIENT_SHARE
    extent = _fewest(lambda lag: misfit(lags_within(lag, lag), cut(lags_within(lag, lag))) <= cut_share, reach)
    lags = lags_within(min(request.lookahead or extent, reach), extent)
    taps = cut(lags)
    limit = max(share, misfit(lags, taps) + share - cut_share)
    bits = _fewest(lambda bits: misfit(lags, round_taps(taps, bits) / 2.0**bits) <= limit, _MAX_FRAC_BITS)
    weights = round_taps(taps, bits)
    tails = [tail for tail in (past, future) if tail]
    total = misfit(lags, weights / 2.0**bits) + sum(tail.misfit for tail in tails)
    return DirectForm(lags, weights, bits, [tail.bank for tail in tails], total)


def _realise(request: Request) -> Realisation:
    form, period = direct_form(request), request.decimation

    def build(builder: Builder) -> int:
        branches = [builder.sections(bank, request.run_in(bank, period), period) for bank in form.banks]
        if len(form.lags):
            branches.append(builder.taps(form.lags, form.weights, form.frac_bits, period))
        return builder.join(branches)

    return request.realisation(-int(form.lags.min(initial=0)), form.misfit, build, form.banks, period)


def _fit(requests: Sequence[Request]) -> Fitted | None:
    return fit_channels(_realise, requests)
