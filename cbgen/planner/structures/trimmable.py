"""A cascade whose mix can be replaced.

The controls' gains enter the response only through the mix, so the low-pass behind it stays as it is. A new set is the
least-squares mix for that low-pass.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from cbgen.base.arrays import Floats, Ints
from cbgen.fixedpoint.affine import AffineModel, block_model, node_models, output_models
from cbgen.fixedpoint.block import Context
from cbgen.fixedpoint.blocks.scanned_taps import ScannedTaps
from cbgen.fixedpoint.blocks.taps import Taps
from cbgen.fixedpoint.graph import Plan
from cbgen.planner.builder import Builder, as_rows
from cbgen.planner.cascade_fit import Coefficients
from cbgen.planner.mix_fit import MixFit
from cbgen.planner.structure import Fitted, Fitter, Offer, Request
from cbgen.planner.structures import cascade
from cbgen.planner.structures.loadable import check_words, growth_within, too_large
from cbgen.planner.time_sharing import scans
from cbgen.planner.weighting import Weighting


def offer(requests: Sequence[Request]) -> Offer:
    request = requests[0]
    add_mix = partial(_add_mix, request.options.tolerance, request.specification.order)
    return Offer(0, [partial(_fit, fitter) for fitter in cascade.offer(requests, add_mix).fitters])


def retrimmed(plan: Plan, weightings: Sequence[Weighting], gains: Callable[[Floats], Floats] | None = None) -> Plan:
    """`plan` with the mixes for these weightings' reference, once it is proved that they overflow no word.

    The low-pass cannot follow a converter with another passband. `gains` gives, by frequency and channel, the factor
    that brings the reference's passband back to the low-pass's.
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
        weights = 2 * quantisers.spread(fit.taps(fit.least_squares.on_grid(0).integers))
        nodes[index] = replace(node, block=replace(block, weights=as_rows(weights)), bias=quantisers.centring(weights))
        check_words(nodes[index].block, plan.controls)
    plan = replace(plan, nodes=tuple(nodes))
    _check_ranges(plan)
    return plan


def _fit(fitter: Fitter, requests: Sequence[Request]) -> Fitted | None:
    if (fitted := fitter(requests)) is None:
        return None
    plan = retrimmed(fitted.plan, [request.weighting for request in requests])
    return replace(fitted, plan=plan, outputs=output_models(plan))


def _add_mix(tolerance: float, order: int, builder: Builder, found: Coefficients) -> int:
    """Writable tables. They and all that follows have room for the gains within `tolerance`."""
    samples, growth = builder.rate.samples_per_clock, growth_within(tolerance, order)
    quantisers = builder.quantisers_for(found.mix.shape[1])
    weights, frac_bits = quantisers.spread(2 * found.mix), found.mix_frac_bits + quantisers.finer_bits
    taps = Taps(tuple((found.mix_lags + builder.delay).tolist()), as_rows(weights), samples=samples)
    context = Context(int(np.abs(weights).sum()).bit_length())
    forms = scans(taps, samples, 1, builder.rate, builder.fabric)
    choices = [_with_headroom(form, weights, growth, tolerance) for form in forms]
    costs = {choice: choice.cost(context, builder.fabric) for choice in choices}
    # These tables are tiny, and a block RAM would set the clock of the whole core.
    block = min(
        costs, key=lambda it: (bool(builder.fabric.lut_ram and costs[it].rams), builder.fabric.price(costs[it]))
    )
    return builder.add(block, (), frac_bits, samples, quantisers.centring(weights), headroom=growth + tolerance)


def _with_headroom(block: ScannedTaps, weights: Ints, growth: float, tolerance: float) -> ScannedTaps:
    """Leaks, delays and feedback move weight between neighbouring lags and controls."""
    sizes = np.pad(np.abs(weights), 1)
    nearby = np.maximum(sizes[:-2], sizes[2:])[:, 1:-1] + sizes.max(axis=0)[:-2] + sizes.max(axis=0)[2:]
    room = growth * (np.abs(weights) + 2 * tolerance * nearby) + 2
    roomy = replace(block, weights=as_rows(np.ceil(room).astype(np.int64)))
    return replace(block, word_widths=tuple(store.span.width + 1 for store in roomy.stores))


def _low_pass(plan: Plan, mix: int, output: int) -> Floats:
    """The response from the mix's node to the output's, which follow each other."""
    model = AffineModel(np.ones((1, 1)), 0.0, ())
    for index in range(mix + 1, output + 1):
        node = plan.nodes[index]
        model = block_model(index, node.block, [model], plan.pace(node).period).rounded(index, 0, node.drop)
    return model.response[:, 0]


def _check_ranges(plan: Plan) -> None:
    models = node_models(plan)
    for node, model in zip(plan.nodes, models, strict=True):
        inputs, period = [models[source] for source in node.sources], plan.pace(node).period
        words = [(block_model(0, inner, inputs, period), width) for inner, width in node.block.wrapping_words()]
        for word, width in [(model, node.width), *words]:
            if (excess := (word.peak + 1) / 2.0 ** (width - 1)) > 1:
                raise too_large(f"its {node.block.describe()[0]} can give {excess:.2f} times the most that fits")
