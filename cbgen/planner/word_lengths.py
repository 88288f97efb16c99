"""Choosing the word length of every signal, which turns the realisations of the channels into a plan."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from cbgen.base.arrays import Floats
from cbgen.fixedpoint.graph import Node, Plan
from cbgen.fixedpoint.noise import OUTPUT
from cbgen.planner import budget
from cbgen.planner.balance import balanced
from cbgen.planner.builder import Builder, Site
from cbgen.planner.structure import Fitted, Realisation, Request

# The widest word that a plan may have, since the models compute in signed 64-bit integers.
MAX_WIDTH = 63
# The most fraction bits that the last nodes may gain for the sake of the offset. Each halves what can be left of it.
_MOST_FINER_BITS = 6


def fit_channels(realise: Callable[[Request], Realisation | None], requests: Sequence[Request]) -> Fitted | None:
    """The plan in which `realise` gives the structure for each channel's request.

    The result is None if a channel cannot be realised, or if some word would be too wide.
    """
    realisations = []
    for request in requests:
        if (realisation := realise(request)) is None:
            return None
        realisations.append(realisation)
    delay = requests[0].rate.end_of_beat(max(realisation.delay for realisation in realisations))
    word = requests[0].weighting.word
    builders = [
        _sized(realisation, request, delay) for realisation, request in zip(realisations, requests, strict=True)
    ]
    frac_bits = word.frac_bits if word else 1
    while not word and not all(
        _output_fits(builder, request, frac_bits) for builder, request in zip(builders, requests, strict=True)
    ):
        frac_bits += 1
    for builder in builders:
        builder.finish(frac_bits)
    plan = join_channels([builder.nodes for builder in builders], requests[0], delay)
    if plan.widest_word > MAX_WIDTH:
        return None
    lookahead = max(realisation.lookahead for realisation in realisations)
    misfit = max(realisation.misfit for realisation in realisations)
    return Fitted(plan, [builder.models[-1] for builder in builders], lookahead, misfit)


def join_channels(channels: Sequence[Sequence[Node]], request: Request, delay: int) -> Plan:
    """One plan from the nodes of each channel, whose outputs all start at the same sample, `delay` or later."""
    start = max(delay, *(channel[-1].start for channel in channels))
    nodes: list[Node] = []
    outputs = []
    for channel in channels:
        base = len(nodes)
        nodes += [replace(node, sources=tuple(base + source for source in node.sources)) for node in channel]
        nodes[-1] = replace(nodes[-1], start=start)
        outputs.append(len(nodes) - 1)
    controls, output_bits = request.specification.controls, request.options.output_bits
    plan = Plan(controls, request.rate, delay, tuple(outputs), tuple(nodes), output_bits, request.fabric)
    return balanced(plan, request.options)


def _sized(realisation: Realisation, request: Request, delay: int) -> Builder:
    """The builder that holds a channel's nodes with their word lengths, all but that of the output."""

    def built(precision: dict[Site, int] | None) -> Builder:
        builder = Builder(delay, request.rate, precision, request.fabric, request.weighting.quantisers)
        realisation.build(builder)
        return builder

    exact = built(None)
    precision, word = _precision(exact, request), request.weighting.word
    # The bias cancels the offset only to half a bit of the last node, and a given output word cannot grow to make that
    # bit finer. So the last few nodes keep more.
    for finer in range(_MOST_FINER_BITS + 1):
        kept = {
            site: bits + max(finer + site[0] + 2 - len(exact.nodes), 0) * bool(finer)
            for site, bits in precision.items()
        }
        builder = built(kept)
        if not word or _offset_fits(builder, request, word.frac_bits):
            break
    return builder


def _precision(exact: Builder, request: Request) -> dict[Site, int]:
    """The fraction bits at each site, such that together they stay within their share.

    Site i with b bits adds the misfit gain[i] · 4^-b. The sum of the b is least when all add the same, which is
    Hogenauer's rule for pruning a CIC. That part is lowered until the whole numbers of bits fit. A faithful output
    asks the same of the worst case, gain[i] · 2^-b.
    """
    last, weighting = len(exact.nodes) - 1, request.weighting
    noise: dict[Site, float] = defaultdict(float)
    worst: dict[Site, float] = defaultdict(float)
    for index, source in exact.models[last].noise:
        if source.cause == "rounding" and (index, source.site) != (last, OUTPUT):
            scale = 2.0 ** (exact.nodes[index].frac_bits - exact.nodes[last].frac_bits)
            noise[index, source.site] += (
                weighting.noise_misfit(source.response) * scale**2 * (source.variance or 1 / 12)
            )
            worst[index, source.site] += float(np.abs(source.response).sum()) * scale * (source.peak or 1 / 2)
    share = budget.TRUNCATION_SHARE * request.allowance * weighting.rounding_scale
    if request.fabric.policy.has_memories:
        bits = _equal_parts(noise.values(), 2, share)
    else:
        bits = _priced_parts(list(noise.values()), share, [exact.bit_price(site) for site in noise])
    if request.options.faithful:
        bits = np.maximum(bits, _equal_parts(worst.values(), 1, budget.WORST_TRUNCATION_SHARE * weighting.worst_case))
    return dict(zip(noise, bits.astype(int).tolist(), strict=True))


def _equal_parts(weights: Iterable[float], power: int, share: float, prices: Sequence[int] = (1,)) -> Floats:
    """The bits b for each of the `weights`, with Σ weight · 2^(-power · b) ≤ share and each term by its price."""
    gains, each = np.maximum(list(weights), 1e-30), share
    while gains @ 2.0 ** -(power * (bits := np.ceil(np.log2(gains / prices / each) / power))) > share:
        each /= 1.2
    return bits


def _priced_parts(weights: Sequence[float], share: float, prices: Sequence[int]) -> Floats:
    """The bits b for each of the `weights`, with Σ weight · 4^-b ≤ share, where a bit costs its entry of `prices`.

    The cost is least when each term is in proportion to its price. What the whole numbers leave of the share then saves
    one more bit at each site that it suffices for, the dearest first.
    """
    bits = _equal_parts(weights, 2, share, prices)
    for site in sorted(range(len(bits)), key=lambda site: -prices[site]):
        bits[site] -= 1
        bits[site] += float((np.array(weights) * 4.0**-bits).sum()) > share
    return bits


def _offset_fits(builder: Builder, request: Request, frac_bits: int) -> bool:
    """Whether an output with `frac_bits` leaves a constant error within its share, as noise and in the worst case."""
    weighting, offset = request.weighting, builder.offset_left(frac_bits)
    as_noise = offset**2 <= budget.OUTPUT_SHARE * request.allowance * weighting.noise_allowance
    return as_noise and offset <= budget.WORST_OFFSET_SHARE * weighting.worst_case


def _output_fits(builder: Builder, request: Request, frac_bits: int) -> bool:
    """Whether the rounding noise and the constant error of an output with `frac_bits` stay within their share."""
    weighting, drop = request.weighting, max(builder.nodes[-1].frac_bits - frac_bits, 0)
    noise = 4.0**-frac_bits * (1 - 4.0**-drop) / 12 * weighting.noise_misfit(np.ones(1))
    offset = builder.offset_left(frac_bits) ** 2 / weighting.noise_allowance
    return noise + offset <= budget.OUTPUT_SHARE * request.allowance * weighting.rounding_scale
