"""Judging a plan by what its bit-true model makes of the specification's records."""

from dataclasses import dataclass

import numpy as np

from cbgen.fixedpoint.graph import Plan
from cbgen.fixedpoint.model import Model
from cbgen.planner.specification import ControlRecord, Powers, Specification, measure_powers


@dataclass(frozen=True)
class Accuracy:
    """A core against its reference, in dB. The SNRs are those of one `tone` (Hz) of full-scale `amplitude`.

    The other figures are the worst of all test tones. `loss` counts the noise of the real converter where the core
    was sized for one; `alias_loss` is what decimation costs the reference itself.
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
    """`plan` is in the specification's units, and the result in the user's. None if there are no records."""
    if not specification.records:
        return None
    real = specification.real_noise
    cores, losses, excesses, gains = [], [], [], []
    for record in specification.records:
        core, ideal = _core_powers(plan, record, specification.band), record.reference
        cores.append(core)
        losses += list(((core.in_band + real) / (ideal.in_band + real))[record.driven])
        excesses += list(((core.whole_band + real) / (ideal.whole_band + real))[record.driven])
        gains += list((core.tone / ideal.tone)[record.driven])
    first = specification.records[0]
    lane = first.driven[0]
    return Accuracy(
        amplitude=first.amplitude * 2.0**specification.unit_bits,
        tone=float(f"{first.frequency * specification.clock_hz:.12g}"),
        reference_snr=decibels(first.reference.tone[lane] / first.reference.in_band[lane]),
        core_snr=decibels(cores[0].tone[lane] / cores[0].in_band[lane]),
        loss=decibels(max(losses)),
        gain_error=max(abs(decibels(gain)) for gain in gains),
        whole_band_excess=decibels(max(excesses)),
        alias_loss=specification.alias_loss,
    )


def decibels(ratio: float) -> float:
    return round(float(10 * np.log10(ratio)), 4)


def _core_powers(plan: Plan, record: ControlRecord, band: tuple[float, float]) -> Powers:
    lanes = Model(plan).push(np.concatenate([record.words, np.zeros(plan.delay, record.words.dtype)]))
    values = lanes * 2.0**-plan.frac_bits
    return measure_powers(values, plan.first_sample, plan.decimation, record.window, record.frequency, band)
