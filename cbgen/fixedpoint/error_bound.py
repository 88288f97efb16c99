"""The most by which a plan's output can differ from a reference, for every control sequence.

|output - reference| ≤ ‖response - reference‖₁ + |offset - the reference's| + Σ peak · ‖response of the noise source‖₁
"""

from collections.abc import Sequence
from decimal import ROUND_CEILING, Context

import numpy as np

from cbgen.base.arrays import Floats
from cbgen.base.quantisers import Quantisers
from cbgen.fixedpoint.affine import FLOAT_SLACK, AffineModel, add_padded
from cbgen.fixedpoint.graph import Plan
from cbgen.fixedpoint.noise import NoiseSource

COEFFICIENTS = "coefficients and look-ahead"
OFFSET = "offset"


def response_error(plan: Plan, output: AffineModel, reference: Floats) -> Floats:
    """One channel's response less the centred `reference`, in the units of u; the first row's lag is arbitrary."""
    lead = len(reference) // 2 - plan.delay
    own = np.pad(output.response * 2.0**-plan.frac_bits, ((max(lead, 0), 0), (0, 0)))
    return add_padded(own, -np.pad(reference, ((max(-lead, 0), 0), (0, 0))))


def bound_terms(
    plan: Plan, output: AffineModel, reference: Floats, quantisers: Quantisers | None = None
) -> dict[str, float]:
    """The most by which one channel can differ from `reference`, by cause; they add up to the error bound."""
    unit = 2.0**-plan.frac_bits
    mismatch = np.abs(response_error(plan, output, reference)).sum() + FLOAT_SLACK * np.abs(reference).sum()
    offset = output.offset * unit - (quantisers.offset_of(reference) if quantisers else 0)
    terms = {COEFFICIENTS: float(mismatch), OFFSET: abs(offset)}
    for node, source in output.noise:
        if source.peak:
            name = term_name(plan, node, source)
            terms[name] = terms.get(name, 0.0) + source.worst_case * unit
    return terms


def term_name(plan: Plan, node: int, source: NoiseSource) -> str:
    """The key in `bound_terms` under which this source of the given node counts."""
    return f"{plan.nodes[node].block.describe()[0]}: {source.cause}"


def error_bound(
    plan: Plan, outputs: Sequence[AffineModel], reference: Floats, quantisers: Quantisers | None = None
) -> float:
    """The bound of the worst channel, rounded up to three digits. `reference` has the axes lag, channel, control."""
    channels = (bound_terms(plan, output, reference[:, channel], quantisers) for channel, output in enumerate(outputs))
    worst = max(sum(terms.values()) for terms in channels)
    return float(Context(3, ROUND_CEILING).create_decimal(worst))
