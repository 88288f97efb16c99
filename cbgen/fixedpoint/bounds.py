"""What a node's value is for every control sequence: a linear part, a constant, and bounded disturbances.

Decimation only picks instants, so each stream is a filter at the full rate, sampled. Lags here count samples.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context

import numpy as np

from cbgen.base.arrays import Floats
from cbgen.fixedpoint.block import Block, Disturbance, truncation
from cbgen.fixedpoint.graph import Plan

# Covers the rounding of the double-precision sums here, and of the reference itself.
_FLOAT_SLACK = 1e-12
COEFFICIENTS = "coefficients and look-ahead"
OFFSET = "offset"


@dataclass(frozen=True)
class Behaviour:
    """value[t] = sum(response[lag, j] * s_j[t - lag]) + offset + disturbances, in units of the value's last bit.

    The disturbances' means are part of `offset`. Each is paired with the index of the node that causes it.
    """

    response: Floats
    offset: float
    disturbances: tuple[tuple[int, Disturbance], ...]

    @property
    def peak(self) -> int:
        spread = np.abs(self.response).sum() + sum(worst_case(source) for _, source in self.disturbances)
        return int((abs(self.offset) + spread) * (1 + _FLOAT_SLACK))

    def rounded(self, index: int, bias: int, drop: int) -> "Behaviour":
        """The behaviour of ``(value + bias) >> drop``."""
        own = truncation("output", [(1, drop)], np.ones(1))
        scale = 2.0**-drop
        earlier = [(node, replace(source, response=source.response * scale)) for node, source in self.disturbances]
        return Behaviour(self.response * scale, (self.offset + bias) * scale + own.mean, (*earlier, (index, own)))


def worst_case(source: Disturbance) -> float:
    return source.peak * float(np.abs(source.response).sum())


def block_behaviour(index: int, block: Block, inputs: Sequence[Behaviour], period: int) -> Behaviour:
    """The behaviour of `block`, whose inputs (the control bits, if none) have one element in `period` samples."""
    kernels = [_stretch(kernel, period) for kernel in block.kernels()]
    if not inputs:  # a bit is (s + 1) / 2
        response: Floats = np.stack(kernels, axis=1) / 2
        return Behaviour(response, float(response.sum()), ())
    own = block.disturbances([behaviour.peak for behaviour in inputs])
    offset = sum(source.mean * source.response.sum() for source in own)
    sources = {(index, order): replace(it, response=_stretch(it.response, period)) for order, it in enumerate(own)}
    response = inputs[0].response[:0]
    for behaviour, kernel in zip(inputs, kernels, strict=True):
        response = add_padded(response, _convolve(behaviour.response, kernel))
        offset += behaviour.offset * kernel.sum()
        # A disturbance that arrives by two branches is counted in each, which errs on the safe side.
        for node, source in behaviour.disturbances:
            sources[node, len(sources)] = replace(source, response=_convolve(source.response, kernel))
    return Behaviour(response, float(offset), tuple((node, source) for (node, _), source in sources.items()))


def behaviours(plan: Plan) -> list[Behaviour]:
    """Of each channel's output."""
    found: list[Behaviour] = []
    for index, node in enumerate(plan.nodes):
        inputs = [found[source] for source in node.sources]
        raw = block_behaviour(index, node.block, inputs, plan.pace(node).period)
        found.append(raw.rounded(index, node.bias, node.drop))
    return [found[index] for index in plan.outputs]


def response_error(plan: Plan, output: Behaviour, reference: Floats) -> Floats:
    """One channel's response less the centred `reference`, in the units of u; the first row's lag is arbitrary."""
    lead = len(reference) // 2 - plan.delay
    own = np.pad(output.response * 2.0**-plan.frac_bits, ((max(lead, 0), 0), (0, 0)))
    return add_padded(own, -np.pad(reference, ((max(-lead, 0), 0), (0, 0))))


def bound_terms(plan: Plan, output: Behaviour, reference: Floats) -> dict[str, float]:
    """The most by which one channel can differ from `reference`, by cause; they add up to the error bound."""
    unit = 2.0**-plan.frac_bits
    mismatch = np.abs(response_error(plan, output, reference)).sum() + _FLOAT_SLACK * np.abs(reference).sum()
    terms = {COEFFICIENTS: float(mismatch), OFFSET: abs(output.offset) * unit}
    for node, source in output.disturbances:
        if source.peak:
            name = cause(plan, node, source)
            terms[name] = terms.get(name, 0.0) + worst_case(source) * unit
    return terms


def cause(plan: Plan, node: int, source: Disturbance) -> str:
    title = plan.nodes[node].block.describe()[0]
    return f"{title}: {'run-in' if source.site == 'run-in' else 'rounding'}"


def add_padded(a: Floats, b: Floats) -> Floats:
    longer, shorter = (a, b) if len(a) >= len(b) else (b, a)
    total = longer.copy()
    total[: len(shorter)] += shorter
    return total


def _stretch(kernel: Floats, period: int) -> Floats:
    stretched = np.zeros((len(kernel) - 1) * period + 1)
    stretched[::period] = kernel
    return stretched


def _convolve(response: Floats, kernel: Floats) -> Floats:
    length = len(response) + len(kernel) - 1
    lags = np.flatnonzero(kernel)
    if len(lags) > 16:
        size = 1 << length.bit_length()
        return np.fft.irfft(np.fft.rfft(response.T, size) * np.fft.rfft(kernel, size), size).T[:length]
    result = np.zeros((length, *response.shape[1:]))
    for lag in lags:
        result[lag : lag + len(response)] += kernel[lag] * response
    return result


def error_bound(plan: Plan, outputs: Sequence[Behaviour], reference: Floats) -> float:
    """For the worst channel of `reference` (lag, channel, control), rounded up to three digits."""
    worst = max(sum(bound_terms(plan, it, reference[:, channel]).values()) for channel, it in enumerate(outputs))
    return float(Context(3, ROUND_CEILING).create_decimal(worst))
