"""A plan explained: its blocks, and where its error comes from."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from cbgen.fixedpoint import bounds
from cbgen.fixedpoint.graph import Plan
from cbgen.planner.search import Search


@dataclass(frozen=True)
class BlockInfo:
    """With no `sources`, a block reads the controls. It gives one value in `period` samples."""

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
    """A part of the error bound, and the in-band noise power that it is predicted to add."""

    name: str
    bound: float
    noise: float


def block_list(plan: Plan) -> list[BlockInfo]:
    channels = np.searchsorted(plan.outputs, range(len(plan.nodes))).tolist()
    return [
        BlockInfo(index, *node.block.describe(), node.sources, node.width, node.frac_bits, node.period, channel)
        for index, (node, channel) in enumerate(zip(plan.nodes, channels, strict=True))
    ]


def error_sources(plan: Plan, search: Search) -> list[ErrorSource]:
    """For the channel with the largest bound."""
    plan, scale = plan.scaled(-search.unit_bits), 2.0**search.unit_bits
    channels = zip(bounds.behaviours(plan), search.targets, strict=True)
    found = [(bounds.bound_terms(plan, output, target.taps), output, target) for output, target in channels]
    terms, output, target = max(found, key=lambda channel: sum(channel[0].values()))
    unit = 4.0**-plan.frac_bits
    noise: dict[str, float] = defaultdict(float)
    noise[bounds.COEFFICIENTS] = target.in_band_noise(target.spectrum(bounds.response_error(plan, output, target.taps)))
    noise[bounds.OFFSET] = output.offset**2 * unit
    for node, source in output.disturbances:
        noise[bounds.cause(plan, node, source)] += source.variance * target.in_band_share(source.response) * unit
    return [ErrorSource(name, bound * scale, noise[name] * scale**2) for name, bound in terms.items()]
