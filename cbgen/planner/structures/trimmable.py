"""Trimmable cores: cascades whose mix can be replaced.

The controls' gains enter the response only through the mix, so the low-pass behind it stays as it is. A new set is the
least-squares mix for that low-pass.

The nominal converter often needs fewer taps than its units do. A textbook modulator's gains put the poles of its noise
transfer at zero, and other gains move them, which adds terms to the mix. So the mix's length and its words are sized
for units at the corners of the tolerance. Where those poles lie near the band, the nominal low-pass has taken in zeros
that no short mix can move, and the cascade is fitted again with only what all units have in common in its low-pass.

Within the band, neighbouring lags of a control are nearly the same signal, so one weight can make up for the rounding
of the next. Only one weight of each control therefore needs the finest step, and the low bits of the others are not
stored. That saves about a third of the mix's bits.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from cbgen.base.arrays import Floats, Ints
from cbgen.base.errors import CbgenError
from cbgen.fixedpoint.affine import AffineModel, block_model, node_models, output_models
from cbgen.fixedpoint.block import Context
from cbgen.fixedpoint.blocks.scanned_taps import ScannedTaps
from cbgen.fixedpoint.blocks.taps import Taps
from cbgen.fixedpoint.graph import Plan
from cbgen.planner import budget
from cbgen.planner.builder import Builder, as_rows
from cbgen.planner.cascade_fit import Coefficients
from cbgen.planner.mix_fit import MixFit
from cbgen.planner.structure import Fitted, Fitter, Offer, Request
from cbgen.planner.structures import cascade
from cbgen.planner.structures.loadable import check_words, growth_within, too_large, with_room
from cbgen.planner.time_sharing import scans
from cbgen.planner.weighting import Weighting

# Only some corners are tried, so a weight gets room to move this many times as far as it does at any of them.
_MOVE_MARGIN = 2
# A weight keeps at least so many bits, as a step near the size of its room would make its neighbours' rooms larger.
_LEAST_BITS = 4


def offer(requests: Sequence[Request]) -> Offer:
    """The cascade's variants, each with a writable mix that is sized for the tolerance."""
    request = requests[0]
    add_mix = partial(_add_mix, request.options.tolerance, request.specification.order)
    return Offer(0, [partial(_fit, fitter) for fitter in cascade.offer(requests, add_mix, _for_all_units).fitters])


def retrimmed(plan: Plan, weightings: Sequence[Weighting], gains: Callable[[Floats], Floats] | None = None) -> Plan:
    """`plan` with new mixes for the references of `weightings`, once it is proved that they overflow no word.

    There is one weighting for each channel. The low-pass cannot follow a converter with another passband, so `gains`
    gives, by frequency and channel, the factor that brings the reference's passband back to the low-pass's.
    """
    nodes = list(plan.nodes)
    for channel, (index, weighting) in enumerate(zip(plan.loadable_blocks, weightings, strict=True)):
        node, block = nodes[index], nodes[index].block
        assert isinstance(block, ScannedTaps)
        # A bit is (s + 1) / 2. The weights are even, so that the bias centres their sum exactly.
        quantisers = weighting.quantisers
        shift = quantisers.finer_bits - node.drop - plan.frac_bits
        low_pass = _low_pass(plan, index, plan.outputs[channel]) * 2.0**shift
        spectrum = weighting.exact_spectrum(low_pass, block.lags[0] - plan.delay)
        scale = gains(weighting.frequencies)[:, channel] if gains else None
        fit = MixFit(weighting.slackened, spectrum, len(block.lags), 2.0 ** max(block.word_widths), scale)
        unit_shifts = _exponents(2 * quantisers.spread(np.ones((1, len(quantisers)), np.int64)))
        exponents = np.maximum(block.shift_matrix - unit_shifts, 0)[:, quantisers.highest]
        rounded = fit.least_squares.on_grids(fit.unknowns(exponents))
        weights = 2 * quantisers.spread(fit.taps(rounded.integers << -rounded.frac_bits))
        nodes[index] = replace(node, block=replace(block, weights=as_rows(weights)), bias=quantisers.centring(weights))
        check_words(nodes[index].block, plan.controls)
    plan = replace(plan, nodes=tuple(nodes))
    _check_ranges(plan)
    return plan


def _fit(fitter: Fitter, requests: Sequence[Request]) -> Fitted | None:
    """The cascade that `fitter` gives, holding the very mix that `retrimmed` makes for the nominal converter."""
    if (fitted := fitter(requests)) is None:
        return None
    if fitted.misfit > requests[0].allowance:
        common = fitter([replace(request, common_low_pass=True) for request in requests])
        if common and common.misfit * budget.CORNER_SHARE < fitted.misfit:
            fitted = common
    weightings = [request.weighting.slackened for request in requests]
    units = zip(*(weighting.corners for weighting in weightings), strict=True) if requests[0].options.faithful else ()
    try:
        plan = retrimmed(fitted.plan, weightings)
        corners = [(retrimmed(plan, unit), unit[0].specification.response) for unit in units]
    except CbgenError:  # a mix overflows, which rules out this variant but not the others
        return None
    return replace(fitted, plan=plan, outputs=output_models(plan), corners=corners)


def _for_all_units(request: Request, found: Coefficients) -> Coefficients:
    """The coefficients with the shortest mix that serves the corners of the tolerance, and with the corners' mixes.

    The added taps come at the end, where they need no look-ahead, and there is at most one more of them than there are
    poles. If even that many miss the limit, the mix is only made long enough to come near what they reach, and the
    misfit of the result says so.
    """
    nominal, largest = request.weighting.slackened, float(np.abs(found.mix).max()) * 2.0**-found.mix_frac_bits

    def fit(weighting: Weighting, length: int) -> MixFit:
        return MixFit(weighting, found.low_pass, length, largest)

    @cache
    def corner_fits(length: int) -> list[MixFit]:
        return [fit(corner, length) for corner in nominal.corners]

    def worst(length: int) -> float:
        return max((corner.least_squares.misfit for corner in corner_fits(length)), default=0)

    def rounded(mix: MixFit) -> Ints:
        return mix.taps(mix.least_squares.on_grid(found.mix_frac_bits).integers)

    lengths = range(len(found.mix), len(found.mix) + request.specification.order + 2)
    limit = budget.CORNER_SHARE * max(request.allowance, found.misfit)
    if worst(lengths[0]) > limit:
        limit = max(limit, budget.CORNER_SHARE * worst(lengths[-1]))
    length = next(length for length in lengths if worst(length) <= limit)
    mix_fit, corner_mixes = fit(nominal, length), tuple(map(rounded, corner_fits(length)))
    misfit = max(found.misfit, worst(length) / budget.CORNER_SHARE)
    return replace(found, mix=rounded(mix_fit), corner_mixes=corner_mixes, mix_fit=mix_fit, misfit=misfit)


def _add_mix(tolerance: float, order: int, builder: Builder, found: Coefficients) -> int:
    """Add the mix as writable tables. They and all later words have room for gains within `tolerance`."""
    samples, growth = builder.rate.samples_per_clock, growth_within(tolerance, order)
    quantisers = builder.quantisers_for(found.mix.shape[1])
    weights, frac_bits = quantisers.spread(2 * found.mix), found.mix_frac_bits + quantisers.finer_bits
    taps = Taps(tuple((found.mix_lags + builder.delay).tolist()), as_rows(weights), samples=samples)
    context = Context(int(np.abs(weights).sum()).bit_length())
    forms = scans(taps, samples, 1, builder.rate, builder.fabric)
    moves = [np.abs(quantisers.spread(2 * mix) - weights) for mix in found.corner_mixes]
    reach = np.abs(weights) + _MOVE_MARGIN * np.max([0 * weights, *moves], axis=0)
    room = np.maximum(_usual_room(weights, growth, tolerance), reach)
    steps, moved = _steps(found, room[:, quantisers.highest] * 2.0 ** -(frac_bits + 1))
    shifts = as_rows(_exponents(quantisers.spread(2 * steps)))
    room = room + quantisers.spread(2 * moved)
    choices = [replace(with_room(form, room), shifts=shifts) for form in forms]
    costs = {choice: choice.cost(context, builder.fabric) for choice in choices}
    # These tables are tiny, and a block RAM would set the clock of the whole core.
    block = min(
        costs, key=lambda form: (bool(builder.fabric.lut_ram and costs[form].rams), builder.fabric.price(costs[form]))
    )
    headroom = max(growth + tolerance, int(reach.sum()) / max(int(np.abs(weights).sum()), 1))
    return builder.add(block, (), frac_bits, samples, quantisers.centring(weights), headroom=headroom)


def _steps(found: Coefficients, room: Floats) -> tuple[Ints, Ints]:
    """The step of each tap of the mix, and how far rounding to those steps can move it, both in the mix's integers.

    `room` is the size that each tap may reach, as a real number.
    """
    fit, problem, frac_bits = found.mix_fit, found.mix_fit.least_squares, found.mix_frac_bits
    coarsest = fit.unknowns(_exponents(room) - _LEAST_BITS)
    exponents = problem.graded_grids(frac_bits, budget.GRADED_ROUNDING, coarsest)
    moved = np.ceil(np.ldexp(problem.rounding_reach(exponents), frac_bits)).astype(np.int64)
    return 1 << fit.taps(exponents + frac_bits), fit.taps(moved)


def _exponents(sizes: Floats | Ints) -> Ints:
    """The exponent of the largest power of two within each of the `sizes`."""
    return np.frexp(sizes)[1].astype(np.int64) - 1


def _usual_room(weights: Ints, growth: float, tolerance: float) -> Floats:
    """How large each weight may become when the stages are off too.

    Beside the `growth` of each weight, leaks, delays and feedback move weight between neighbouring lags and controls.
    """
    sizes = np.pad(np.abs(weights), 1)
    nearby = np.maximum(sizes[:-2], sizes[2:])[:, 1:-1] + sizes.max(axis=0)[:-2] + sizes.max(axis=0)[2:]
    return growth * (np.abs(weights) + 2 * tolerance * nearby) + 2


def _low_pass(plan: Plan, mix: int, output: int) -> Floats:
    """The impulse response from the node `mix` to the node `output`, between which each node feeds the next."""
    model = AffineModel(np.ones((1, 1)), 0.0, ())
    for index in range(mix + 1, output + 1):
        node = plan.nodes[index]
        model = block_model(index, node.block, [model], plan.pace(node).period).rounded(index, 0, node.drop)
    return model.response[:, 0]


def _check_ranges(plan: Plan) -> None:
    """Refuse a plan in which some control sequence can overflow a node's output or a wrapping word within a node."""
    models = node_models(plan)
    for node, model in zip(plan.nodes, models, strict=True):
        inputs, period = [models[source] for source in node.sources], plan.pace(node).period
        words = [(block_model(0, inner, inputs, period), width) for inner, width in node.block.wrapping_words()]
        for word, width in [(model, node.width), *words]:
            if (excess := (word.peak + 1) / 2.0 ** (width - 1)) > 1:
                raise too_large(f"its {node.block.describe()[0]} can give {excess:.2f} times the most that fits")
