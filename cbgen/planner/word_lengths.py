"""From one realisation a channel to a plan: the word length of every signal."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from cbgen.fixedpoint.graph import Node, Plan
from cbgen.fixedpoint.noise import OUTPUT
from cbgen.planner import budget
from cbgen.planner.builder import Builder, Site
from cbgen.planner.structure import Fitted, Realisation, Request

# The models compute in 64-bit integers.
_MAX_WIDTH = 63


def fit_channels(realise: Callable[[Request], Realisation | None], requests: Sequence[Request]) -> Fitted | None:
    """Realise each channel and choose the word lengths; None if a channel fails, or some word would be too wide."""
    realisations = []
    for request in requests:
        if (realisation := realise(request)) is None:
            return None
        realisations.append(realisation)
    delay, clocks = max(it.delay for it in realisations), requests[0].clocks_per_sample
    builders = []
    for realisation, request in zip(realisations, requests, strict=True):
        exact = Builder(delay, clocks)
        realisation.build(exact)
        builders.append(Builder(delay, clocks, _precision(exact, request)))
        realisation.build(builders[-1])
    frac_bits = 1
    while not all(_output_fits(builder, it, frac_bits) for builder, it in zip(builders, requests, strict=True)):
        frac_bits += 1
    for builder in builders:
        builder.finish(frac_bits)
    plan = join_channels([builder.nodes for builder in builders], requests[0].specification.controls, clocks, delay)
    if max(_widest(plan, node) for node in plan.nodes) > _MAX_WIDTH:
        return None
    lookahead, misfit = max(it.lookahead for it in realisations), max(it.misfit for it in realisations)
    return Fitted(plan, [builder.models[-1] for builder in builders], lookahead, misfit)


def join_channels(channels: Sequence[Sequence[Node]], controls: int, clocks: int, delay: int) -> Plan:
    start = max(delay, *(channel[-1].start for channel in channels))
    nodes: list[Node] = []
    outputs = []
    for channel in channels:
        base = len(nodes)
        nodes += [replace(node, sources=tuple(base + source for source in node.sources)) for node in channel]
        nodes[-1] = replace(nodes[-1], start=start)
        outputs.append(len(nodes) - 1)
    return Plan(controls, clocks, delay, tuple(outputs), tuple(nodes))


def _precision(exact: Builder, request: Request) -> dict[Site, int]:
    """The fraction bits at each site, such that together they stay within their share.

    Site i with b bits adds the misfit gain[i] · 4^-b. The sum of the b is least when all add the same, which is
    Hogenauer's rule for pruning a CIC. That part is lowered until the whole numbers of bits fit.
    """
    last = len(exact.nodes) - 1
    weights: dict[Site, float] = {}
    for index, source in exact.models[last].noise:
        if source.cause == "rounding" and (index, source.site) != (last, OUTPUT):
            scale = 4.0 ** (exact.nodes[index].frac_bits - exact.nodes[last].frac_bits)
            weight = request.weighting.noise_misfit(source.response) * scale * (source.variance or 1 / 12)
            weights[index, source.site] = weights.get((index, source.site), 0.0) + weight
    gains = np.maximum(list(weights.values()), 1e-30)
    each = share = budget.TRUNCATION_SHARE * request.allowance * request.weighting.rounding_scale
    while gains @ 4.0 ** -(bits := np.ceil(np.log2(gains / each) / 2)) > share:
        each /= 1.2
    return dict(zip(weights, bits.astype(int).tolist(), strict=True))


def _output_fits(builder: Builder, request: Request, frac_bits: int) -> bool:
    weighting, drop = request.weighting, max(builder.nodes[-1].frac_bits - frac_bits, 0)
    noise = 4.0**-frac_bits * (1 - 4.0**-drop) / 12 * weighting.noise_misfit(np.ones(1))
    offset = builder.offset_left(frac_bits) ** 2 / weighting.noise_allowance
    return noise + offset <= budget.OUTPUT_SHARE * request.allowance * weighting.rounding_scale


def _widest(plan: Plan, node: Node) -> int:
    context = plan.context(node)
    return max([context.width, *node.block.inner_widths(context.input_peaks)])
