"""Loadable cores, in which every coefficient can be replaced.

Such a core is a direct-form FIR. All that it remembers is control bits, ahead of the coefficients, so each output can
use one set alone. Its response is its taps, so a new set needs no new fit.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cbgen.base.arrays import Floats, Ints
from cbgen.base.errors import CbgenError
from cbgen.base.messages import Option
from cbgen.base.quantisers import Quantisers
from cbgen.fixedpoint.affine import output_models
from cbgen.fixedpoint.block import Block, Context
from cbgen.fixedpoint.blocks.scanned_taps import ScannedTaps
from cbgen.fixedpoint.blocks.taps import Taps
from cbgen.fixedpoint.graph import Node, Plan
from cbgen.fixedpoint.image import WORD_BITS
from cbgen.planner.builder import as_rows
from cbgen.planner.structure import Fitted, Offer, Request
from cbgen.planner.structures.direct import cut_taps, direct_form, round_taps
from cbgen.planner.time_sharing import scans
from cbgen.planner.word_lengths import MAX_WIDTH, join_channels


def offer(requests: Sequence[Request]) -> Offer:
    """The loadable core's one variant, which serves any system."""
    return Offer(0, [_fit])


def _fit(requests: Sequence[Request]) -> Fitted | None:
    """One node for each channel, with taps and words that leave room for the tolerance."""
    fits = [direct_form(request) for request in requests]
    specification, rate = requests[0].specification, requests[0].rate
    period, tolerance = specification.decimation, requests[0].options.tolerance
    # A narrower filter than the nominal one rings for longer.
    future = requests[0].lookahead or int(max(-fit.lags[0] for fit in fits) * (1 + tolerance / 2))
    past = int(max(fit.lags[-1] for fit in fits) * (1 + tolerance / 2))
    lags = np.arange(-min(future, specification.reach), past + 1)
    frac_bits, word, fabric = max(fit.frac_bits for fit in fits), requests[0].weighting.word, requests[0].fabric
    frac_bits = max(frac_bits, word.frac_bits + 1) if word else frac_bits
    quantisers = specification.quantisers
    frac_bits += quantisers.finer_bits
    drop = frac_bits - 1 - word.frac_bits if word else 0
    growth = growth_within(tolerance, specification.order)

    channels, delay = [], rate.end_of_beat(future)
    for request in requests:
        weights = _rounded(cut_taps(request.weighting.taps, specification.band[1], lags), frac_bits, quantisers)
        taps = Taps(tuple((lags + delay).tolist()), as_rows(weights), samples=rate.samples_per_clock)
        peak = (1 << int(_reach(weights, quantisers) * growth + _half_step(drop)).bit_length()) - 1
        choices = [_with_headroom(scan, growth, tolerance) for scan in scans(taps, period, 1, rate, fabric)]
        # One wider entry would double the length of the whole image.
        narrow = [block for block in choices if max(*block.word_widths, peak.bit_length() + 1) <= WORD_BITS]
        choices = narrow or choices
        block = min(choices, key=lambda block: fabric.price(block.cost(Context(peak.bit_length()), fabric)))
        start = block.warm_up + (delay - block.warm_up) % period
        bias = _bias(weights, drop, quantisers)
        channels.append([Node(block, (), bias, drop, start, period, max(peak >> drop, 1), frac_bits - 1 - drop)])
    plan = join_channels(channels, requests[0], delay)
    if plan.widest_word > MAX_WIDTH:
        return None
    return Fitted(plan, output_models(plan), future, max(fit.misfit for fit in fits))


def with_coefficients(plan: Plan, response: Floats, band_edge: float, quantisers: Quantisers) -> Plan:
    """`plan` with the taps of another system, once it is proved that they overflow none of its words.

    `response` is that system's reference, by lag, channel and control. `band_edge`, in cycles per sample, sets how the
    taps fade out at their ends.
    """
    nodes = []
    for channel, node in enumerate(plan.nodes):
        assert isinstance(node.block, ScannedTaps)
        taps = cut_taps(response[:, channel], band_edge, np.array(node.block.lags) - plan.delay)
        # The adder tree is as wide as any memory contents need. The accumulator wraps, so only its end value counts.
        frac_bits, most = node.frac_bits + node.drop, (node.peak + 1 << node.drop) - 1 - _half_step(node.drop)
        needed = _reach(taps, quantisers) * 2.0 ** (frac_bits + 1)
        if needed <= most:
            weights = _rounded(taps[:, quantisers.highest], frac_bits + 1, quantisers)
            needed = _reach(weights, quantisers)
        if needed > most:
            raise too_large(f"its output can be {needed / most:.2f} times the most that the core's word holds")
        block = replace(node.block, weights=as_rows(weights))
        check_words(block, plan.controls)
        nodes.append(replace(node, block=block, bias=_bias(weights, node.drop, quantisers)))
    return replace(plan, nodes=tuple(nodes))


def growth_within(tolerance: float, order: int) -> float:
    """How many times larger a tap can get when the gains of a converter of `order` are off by `tolerance`.

    A control's taps go with its own gain over the product of the stages' gains before it.
    """
    return (1 + tolerance) / math.prod([1 - tolerance] * order)


def check_words(block: Block, controls: int) -> None:
    """Refuse a loadable `block` if a word of its tables does not fit. `controls` is the number in one sample."""
    assert isinstance(block, ScannedTaps)
    for store in block.stores:
        if not store.span.low <= store.held.min() <= store.held.max() <= store.span.high:
            excess = np.abs(store.held).max() / -store.span.low
            raise too_large(
                f"a word for s{store.controls.start % controls + 1} is {excess:.2f} times the most that fits"
            )


def _half_step(drop: int) -> int:
    """Half a step of what is left once `drop` bits are dropped."""
    return (1 << drop) // 2


def _rounded(taps: Floats, frac_bits: int, quantisers: Quantisers) -> Ints:
    """The controls' weights from the `taps` of each quantiser's highest bit. They halve exactly from bit to bit."""
    return quantisers.spread(round_taps(taps, frac_bits - quantisers.finer_bits))


def _reach(weights: Floats | Ints, quantisers: Quantisers) -> float:
    """The largest magnitude of the centred sum of bits."""
    return (float(np.abs(weights).sum()) + abs(quantisers.offset_of(weights.astype(float)))) / 2


def _bias(weights: Ints, drop: int, quantisers: Quantisers) -> int:
    """The bias that centres the sum of bits, and turns the dropping of `drop` bits into rounding."""
    return quantisers.centring(weights) + _half_step(drop)


def too_large(reason: str) -> CbgenError:
    """The error for a set of coefficients that could overflow the core, for this `reason`."""
    return CbgenError(
        f"the system does not fit the core: {reason}; generate the core with a larger ", Option("tolerance")
    )


def _with_headroom(block: ScannedTaps, growth: float, tolerance: float) -> ScannedTaps:
    """The block with writable memories, each sized for the largest weights near its own.

    Errors in the components make the response grow, and stretch it in time too.
    """
    sizes = np.abs(block.matrix).astype(float)
    centre = int(np.argmax(sizes.sum(axis=1)))
    later = np.maximum.accumulate(sizes[:centre:-1])[::-1]
    envelope = np.concatenate([np.maximum.accumulate(sizes[: centre + 1]), later])
    nearer = np.rint(centre + (np.arange(len(sizes)) - centre) * (1 - tolerance)).astype(int)
    # Leaks and delays mix a little of the neighbouring controls' responses into each.
    padded = np.pad(envelope[nearer], ((0, 0), (1, 1)))
    room = growth * (padded[:, 1:-1] + tolerance * (padded[:, :-2] + padded[:, 2:])) + 2
    return with_room(block, room)


def with_room(block: ScannedTaps, room: Floats) -> ScannedTaps:
    """The block with writable memories, wide enough for weights of either sign up to `room`, by lag and control."""
    roomy = replace(block, weights=as_rows(np.ceil(room).astype(np.int64)))
    return replace(block, word_widths=tuple(store.span.width + 1 for store in roomy.stores))
