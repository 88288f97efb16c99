"""A plan explained to its user: its blocks, and where its error comes from."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from cbgen.fixedpoint.affine import output_models
from cbgen.fixedpoint.error_bound import COEFFICIENTS, OFFSET, bound_terms, term_name
from cbgen.fixedpoint.graph import Plan
from cbgen.planner.search import Search


@dataclass(frozen=True)
class BlockInfo:
    """One block of a core, with a `title` and a line of `detail` for a reader.

    `sources` holds the `index` of each block that feeds it; a block without any reads the controls. It gives one value
    of `width` bits, with `frac_bits` fraction bits, in every `period` samples, towards the output `channel`.
    """

    index: int
    title: str
    detail: str
    sources: tuple[int, ...]
    width: int
    frac_bits: int
    period: int
    channel: int


@dataclass(frozen=True)
class ErrorSource:
    """One cause of error: its part `bound` of the error bound, and the in-band `noise` power that it should add."""

    name: str
    bound: float
    noise: float


def block_list(plan: Plan) -> list[BlockInfo]:
    """The blocks of all channels, each after those that feed it."""
    channels = np.searchsorted(plan.outputs, range(len(plan.nodes))).tolist()
    return [
        BlockInfo(index, *node.block.describe(), node.sources, node.width, node.frac_bits, node.period, channel)
        for index, (node, channel) in enumerate(zip(plan.nodes, channels, strict=True))
    ]


def error_sources(plan: Plan, search: Search) -> list[ErrorSource]:
    """The causes of error in the channel with the largest bound, in the user's units.

    `search` gives the reference and the weights for which `plan` was designed.
    """
    unit_bits, response = search.specification.unit_bits, search.specification.response
    plan, scale = plan.scaled(-unit_bits), 2.0**unit_bits
    channels = zip(output_models(plan), search.weightings, strict=True)
    found = [
        (bound_terms(plan, output, response[:, weighting.channel], weighting.quantisers), output, weighting)
        for output, weighting in channels
    ]
    terms, output, weighting = max(found, key=lambda channel: sum(channel[0].values()))
    unit = 4.0**-plan.frac_bits
    noise: dict[str, float] = defaultdict(float)
    noise[COEFFICIENTS] = weighting.in_band_noise(weighting.error_spectrum(plan, output))
    noise[OFFSET] = (output.offset - weighting.quantisers.offset_of(output.response)) ** 2 * unit
    for node, source in output.noise:
        noise[term_name(plan, node, source)] += source.variance * weighting.in_band_share(source.response) * unit
    return [ErrorSource(name, bound * scale, noise[name] * scale**2) for name, bound in terms.items()]
