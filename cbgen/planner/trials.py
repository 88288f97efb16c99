"""Judging a plan by what its bit-true model makes of the specification's records."""

from dataclasses import dataclass, replace

import numpy as np

from cbgen.fixedpoint.graph import Plan
from cbgen.fixedpoint.model import Model
from cbgen.planner.specification import ControlRecord, Powers, Specification


@dataclass(frozen=True)
class Accuracy:
    """How a core compares with its reference, in dB.

    `reference_snr` and `core_snr` are measured with one sine, of frequency `tone` in Hz and of full-scale `amplitude`.
    The next three figures are the worst of all test tones: the `loss` of in-band SNR, the `gain_error`, and the
    `whole_band_excess` of noise over the whole output band. `loss` counts the noise of the real converter where the
    core was sized for one. `alias_loss` is what decimation costs the reference itself.
    """

    amplitude: float
    tone: float
    reference_snr: float
    core_snr: float
    loss: float
    gain_error: float
    whole_band_excess: float
    alias_loss: float


def judge(plan: Plan, specification: Specification) -> Accuracy | None:
    """The accuracy of `plan` on the records of `specification`, or None if there are no records.

    `plan` is in the specification's units, and the result is in the user's.
    """
    if not specification.records:
        return None
    within, in_all = (specification.real_noise + rounding for rounding in specification.rounding_noise)
    unrounded = _before_rounding(plan) if specification.word else plan
    cores, losses, excesses, gains = [], [], [], []
    for record in specification.records:
        core, ideal = _core_powers(unrounded, record, specification), record.reference
        cores.append(core)
        losses += list(((core.in_band + within) / (ideal.in_band + within))[record.driven])
        excesses += list(((core.whole_band + in_all) / (ideal.whole_band + in_all))[record.driven])
        gains += list((core.tone / ideal.tone)[record.driven])
    first = specification.records[0]
    lane = first.driven[0]
    return Accuracy(
        amplitude=first.amplitude * 2.0**specification.unit_bits,
        tone=float(f"{first.frequency * specification.clock_hz:.12g}"),
        reference_snr=_snr(first.reference, lane),
        core_snr=_snr(cores[0], lane),
        loss=decibels(max(losses)),
        gain_error=max(abs(decibels(gain)) for gain in gains),
        whole_band_excess=decibels(max(excesses)),
        alias_loss=specification.alias_loss,
    )


def with_steady_snr(accuracy: Accuracy | None, plan: Plan, specification: Specification) -> Accuracy | None:
    """`accuracy` with both SNRs measured on the long record, which is too slow to do for every candidate."""
    if accuracy is None or (record := specification.long_record()) is None:
        return accuracy
    core, lane = _core_powers(plan, record, specification), record.driven[0]
    return replace(accuracy, reference_snr=_snr(record.reference, lane), core_snr=_snr(core, lane))


def _snr(powers: Powers, channel: int) -> float:
    return decibels(powers.tone[channel] / powers.in_band[channel])


def decibels(ratio: float) -> float:
    """A ratio of powers in dB, rounded so that its digits do not depend on the processor."""
    return round(float(10 * np.log10(ratio)), 4) + 0.0  # never -0.0


def _before_rounding(plan: Plan) -> Plan:
    """The plan that keeps all bits of its outputs, and so needs no half step in their bias."""
    nodes = list(plan.nodes)
    for index in plan.outputs:
        node = nodes[index]
        bias, peak = node.bias - (1 << node.drop) // 2, node.peak + 1 << node.drop
        nodes[index] = replace(node, bias=bias, drop=0, peak=peak, frac_bits=node.frac_bits + node.drop)
    return replace(plan, nodes=tuple(nodes), output_bits=None)


def _core_powers(plan: Plan, record: ControlRecord, specification: Specification) -> Powers:
    """The powers in the outputs that the plan's bit-true model gives for `record`."""
    lanes = Model(plan).push(np.concatenate([record.words, np.zeros(plan.delay, record.words.dtype)]))
    values = np.ldexp(lanes, [-plan.nodes[index].frac_bits for index in plan.outputs])
    values = specification.word.clipped(values) if specification.word else values
    return record.measure(values, plan.first_sample, plan.decimation, specification.band)
