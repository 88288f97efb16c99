"""What a node's value is for every control sequence: a linear part, a constant, and bounded noise.

Decimation only picks instants, so each stream is a filter at the full rate, sampled. Lags here count samples.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cbgen.base.arrays import Floats
from cbgen.base.fourier import convolve
from cbgen.fixedpoint.block import Block
from cbgen.fixedpoint.graph import Plan
from cbgen.fixedpoint.noise import OUTPUT, NoiseSource, truncation

# Covers the rounding of the double-precision sums here, and of the reference itself.
FLOAT_SLACK = 1e-12
# Up to this many taps, adding shifted copies is faster than an FFT, and exact for a kernel of powers of two.
_SPARSE_TAPS = 16


@dataclass(frozen=True)
class AffineModel:
    """value[t] = sum(response[lag, j] * s_j[t - lag]) + offset + noise, in units of the value's last bit.

    The noise sources' means are part of `offset`. Each is paired with the index of the node that causes it.
    """

    response: Floats
    offset: float
    noise: tuple[tuple[int, NoiseSource], ...]

    @property
    def peak(self) -> int:
        """A bound on the value's magnitude. With controls of ±1, a filter reaches the ℓ1 norm of its response."""
        spread = np.abs(self.response).sum() + sum(source.worst_case for _, source in self.noise)
        return int((abs(self.offset) + spread) * (1 + FLOAT_SLACK))

    def rounded(self, index: int, bias: int, drop: int) -> "AffineModel":
        """The model of ``(value + bias) >> drop``, whose truncation is charged to the node `index`."""
        own = truncation(OUTPUT, [(1, drop)], np.ones(1))
        scale = 2.0**-drop
        earlier = [(node, replace(source, response=source.response * scale)) for node, source in self.noise]
        return AffineModel(self.response * scale, (self.offset + bias) * scale + own.mean, (*earlier, (index, own)))


def block_model(index: int, block: Block, inputs: Sequence[AffineModel], period: int) -> AffineModel:
    """The model of `block`, whose inputs (the control bits, if none) have one element in `period` samples."""
    kernels = [_stretch(kernel, period) for kernel in block.kernels()]
    if not inputs:  # a bit is (s + 1) / 2
        response: Floats = np.stack(kernels, axis=1) / 2
        return AffineModel(response, float(response.sum()), ())
    own = block.noise_sources([model.peak for model in inputs])
    offset = sum(source.mean * source.response.sum() for source in own)
    noise = [(index, replace(source, response=_stretch(source.response, period))) for source in own]
    response = inputs[0].response[:0]
    for model, kernel in zip(inputs, kernels, strict=True):
        response = add_padded(response, _convolve(model.response, kernel))
        offset += model.offset * kernel.sum()
        # A source that arrives by two branches is counted in each, which errs on the safe side.
        noise += [(node, replace(source, response=_convolve(source.response, kernel))) for node, source in model.noise]
    return AffineModel(response, float(offset), tuple(noise))


def node_models(plan: Plan) -> list[AffineModel]:
    """The model of every node, in the plan's order."""
    found: list[AffineModel] = []
    for index, node in enumerate(plan.nodes):
        inputs = [found[source] for source in node.sources]
        found.append(
            block_model(index, node.block, inputs, plan.pace(node).period).rounded(index, node.bias, node.drop)
        )
    return found


def output_models(plan: Plan) -> list[AffineModel]:
    """The model of each channel's output."""
    found = node_models(plan)
    return [found[index] for index in plan.outputs]


def add_padded(a: Floats, b: Floats) -> Floats:
    """The sum of two responses, with zeros after the end of the shorter."""
    longer, shorter = (a, b) if len(a) >= len(b) else (b, a)
    total = longer.copy()
    total[: len(shorter)] += shorter
    return total


def _stretch(kernel: Floats, period: int) -> Floats:
    """A kernel on elements that are `period` samples apart, as one on samples."""
    stretched = np.zeros((len(kernel) - 1) * period + 1)
    stretched[::period] = kernel
    return stretched


def _convolve(response: Floats, kernel: Floats) -> Floats:
    """The convolution of `response` with `kernel`, along the first axis."""
    length = len(response) + len(kernel) - 1
    lags = np.flatnonzero(kernel)
    if len(lags) > _SPARSE_TAPS:
        return convolve(response, kernel)
    result = np.zeros((length, *response.shape[1:]))
    for lag in lags:
        result[lag : lag + len(response)] += kernel[lag] * response
    return result
