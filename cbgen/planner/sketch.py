"""From one fitted sketch a channel to a plan: the word length of every signal."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from cbgen.fixedpoint.bounds import Behaviour
from cbgen.fixedpoint.cic import Cic
from cbgen.fixedpoint.graph import Node, Plan
from cbgen.fixedpoint.sections import Sections
from cbgen.planner.builder import Builder, Site
from cbgen.planner.poles import Bank
from cbgen.planner.target import Target

_TRUNCATION_SHARE = 0.17
_OUTPUT_SHARE = 0.08
_RUN_IN_SHARE = 0.2
# What may be left of the sections' response after their run-in, in units of the allowed noise amplitude. Going
# backward, only the first few outputs of a block are affected, and the worst case is far from what a converter does.
_FORWARD_TAIL = 0.5
_BACKWARD_TAIL = 12.0
MAX_WIDTH = 63


@dataclass(frozen=True)
class Sketch:
    """A channel's structure with its coefficients. `build` needs a builder whose delay is at least `delay`."""

    lookahead: int
    delay: int
    misfit: float
    build: Callable[[Builder], int]


@dataclass(frozen=True)
class Request:
    """What a fit works to. `allowance` is the misfit that the whole channel may reach."""

    target: Target
    arch: str
    lookahead: int | None
    clocks_per_sample: int
    allowance: float

    @property
    def decimation(self) -> int:
        return self.target.reference.decimation

    def run_in(self, bank: Bank, period: int) -> int:
        if bank.backward and self.lookahead:
            return max(-(-self.lookahead // period), bank.stride, 2)
        amplitude = np.sqrt(self.allowance * self.target.noise_allowance)
        return bank.run_in(amplitude * (_BACKWARD_TAIL if bank.backward else _FORWARD_TAIL))

    def sketch(
        self, newest: int, misfit: float, build: Callable[[Builder], int], banks: Sequence[Bank] = (), period: int = 1
    ) -> Sketch:
        """`newest` is how far ahead the newest FIR tap lies, and `period` that of the sections."""
        for bank in banks:
            if bank.backward:
                run_in = self.run_in(bank, period)
                cut_short = _RUN_IN_SHARE * (bank.tail(run_in) / _BACKWARD_TAIL) ** 2 / self.target.noise_allowance
                delay = max(4 * run_in * period - int(bank.lags.min()), newest)
                return Sketch(max(run_in * period, newest), delay, misfit + cut_short, build)
        lookahead = max(newest, self.lookahead or 0)
        return Sketch(lookahead, lookahead, misfit, build)


def assemble(sketches: Sequence[Sketch], requests: Sequence[Request]) -> tuple[Plan, list[Behaviour]] | None:
    """The plan and the behaviour of its outputs, or None if some word would not fit the model's 64 bits."""
    delay, clocks = max(sketch.delay for sketch in sketches), requests[0].clocks_per_sample
    builders = []
    for sketch, request in zip(sketches, requests, strict=True):
        exact = Builder(delay, clocks)
        sketch.build(exact)
        builders.append(Builder(delay, clocks, _precision(exact, request)))
        sketch.build(builders[-1])
    frac_bits = 1
    while not all(_output_fits(builder, it, frac_bits) for builder, it in zip(builders, requests, strict=True)):
        frac_bits += 1
    for builder in builders:
        builder.finish(frac_bits)
    plan = join_channels([builder.nodes for builder in builders], requests[0].target.controls, clocks, delay)
    if max(_widest(plan, node) for node in plan.nodes) > MAX_WIDTH:
        return None
    return plan, [builder.behaviours[-1] for builder in builders]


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
    """The fraction bits at each site, such that all make about the same noise and together stay within their share."""
    last = len(exact.nodes) - 1
    weights: dict[Site, float] = {}
    for index, source in exact.behaviours[last].disturbances:
        if source.site != "run-in" and (index, source.site) != (last, "output"):
            scale = 4.0 ** (exact.nodes[index].frac_bits - exact.nodes[last].frac_bits)
            weight = request.target.noise_misfit(source.response) * scale * (source.variance or 1 / 12)
            weights[index, source.site] = weights.get((index, source.site), 0.0) + weight
    gains = np.maximum(list(weights.values()), 1e-30)
    each = share = _TRUNCATION_SHARE * request.allowance * request.target.rounding_scale
    while gains @ 4.0 ** -(bits := np.ceil(np.log2(gains / each) / 2)) > share:
        each /= 1.2
    return dict(zip(weights, bits.astype(int).tolist(), strict=True))


def _output_fits(builder: Builder, request: Request, frac_bits: int) -> bool:
    drop = max(builder.nodes[-1].frac_bits - frac_bits, 0)
    noise = 4.0**-frac_bits * (1 - 4.0**-drop) / 12 * request.target.noise_misfit(np.ones(1))
    offset = builder.offset_left(frac_bits) ** 2 / request.target.noise_allowance
    return noise + offset <= _OUTPUT_SHARE * request.allowance * request.target.rounding_scale


def _widest(plan: Plan, node: Node) -> int:
    widths = [node.width + node.drop]
    if isinstance(node.block, Cic):
        widths += node.block.integrator_widths
    if isinstance(node.block, Sections):
        widths += node.block.state_widths([source.peak for source in plan.sources(node)])
    return max(widths)
