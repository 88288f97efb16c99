"""The specification of a core: for any reference, and for a converter that can be simulated."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np

from cbgen.analog.full_scale import full_scale, input_limit, largest_input, nominal_full_scale
from cbgen.analog.system import System
from cbgen.base.arrays import Complexes, Floats
from cbgen.base.errors import CbgenError
from cbgen.base.reproducible import settled
from cbgen.estimator.estimator_reference import EstimatorReference
from cbgen.estimator.passband import flat_headroom, passband
from cbgen.estimator.reference import Reference
from cbgen.planner.budget import PRECISION, TOO_FINE
from cbgen.planner.output_word import OutputWord
from cbgen.planner.specification import ControlRecord, Specification
from cbgen.planner.trials import decibels
from cbgen.sizing.control_noise import control_noise
from cbgen.sizing.corners import corners
from cbgen.sizing.noise_model import noise_model
from cbgen.sizing.tones import full_rate_noise, long_record, tone_records

# A converter may have so many times less noise than a simulation with guessed comparators, or than the noise model.
_GUESS_MARGIN = 2
MODEL_MARGIN = 16


def specify(
    reference: EstimatorReference, snr: float | None, simulated: bool = True, bits: int | None = None
) -> Specification:
    """The specification of a core that follows `reference`, from simulated test tones.

    `snr` is what the real converter reaches at full scale, in dB, if that is less than the model does. Unless
    `simulated`, there are no records of tones, as for a loop that runs away. With an output word of so many `bits`, the
    tones stay within it.
    """
    limit = input_limit(reference.system)
    # The planner's tolerances suit a full scale near one.
    unit_bits = 0 if 0.25 < limit < 4 else round(np.log2(limit))
    reference = reference.in_units(2.0**unit_bits)
    system = reference.system
    if snr is None:
        _check_precision(system)
    amplitude, nominal = full_scale(system), nominal_full_scale(system)
    span = largest_input(system, amplitude)
    tested = amplitude and bits and _unclipped(reference, amplitude, OutputWord.spanning(span, bits))
    records, state_density = tone_records(reference, tested or amplitude) if amplitude and simulated else ([], None)

    own_noise = float(records[0].reference.in_band[records[0].driven[0]]) if records else 0.0
    real_noise = added_noise(snr, (amplitude or nominal) ** 2 / 2, own_noise)
    alias_loss = 0.0
    if records and reference.decimation > 1:
        alias_loss = decibels((own_noise + real_noise) / (full_rate_noise(reference, records[0]) + real_noise))
    return replace(
        specification_of(reference, partial(control_noise, system, state_density)),
        records=tuple(records),
        long_record=partial(long_record, reference, records),
        noise_margin=_noise_margin(reference, records),
        full_scale=amplitude,
        real_noise=real_noise,
        alias_loss=alias_loss,
        unit_bits=unit_bits,
        clock_hz=system.fs,
        headroom=partial(flat_headroom, reference) if reference.unity_at_dc else np.zeros_like,
        largest_input=span,
        corners=cache(partial(corners, reference, state_density)),
    )


def specification_of(reference: Reference, noise: Callable[[Floats], Complexes]) -> Specification:
    """The specification for any reference, with a full scale of one, from the `noise` of its controls alone.

    `noise` is the `control_noise` of a `Specification`. There are no records to judge a core on, so it gets a margin.
    """
    return Specification(
        response=reference.response,
        quantisers=reference.quantisers,
        poles=reference.poles,
        fir_length=reference.fir_length,
        band=reference.band,
        decimation=reference.decimation,
        widening=reference.widening,
        unity_at_dc=reference.unity_at_dc,
        control_noise=noise,
        noise_margin=MODEL_MARGIN,
        records=(),
        long_record=lambda: None,
        full_scale=None,
        real_noise=0.0,
        alias_loss=0.0,
        unit_bits=0,
        clock_hz=1.0,
    )


def _unclipped(reference: EstimatorReference, amplitude: float, word: OutputWord) -> float:
    """The amplitude, lowered if the post-filter's ripple would lift it past the word, where it would be clipped."""
    peak = amplitude * 10 ** (passband(reference).top_gain / 20) if reference.post_filter else 0
    return amplitude * np.floor(100 * word.limit / peak).item() / 100 if peak > word.limit else amplitude


def added_noise(snr: float | None, full_power: float, own_noise: float) -> float:
    """The power to add to `own_noise` so that a sine of `full_power` has only this SNR, in dB. None adds nothing."""
    return max(full_power / 10 ** (snr / 10) - own_noise, 0.0) if snr else 0.0


def _noise_margin(reference: EstimatorReference, records: list[ControlRecord]) -> float:
    """The factor by which the real converter may be quieter than the noise that the core is sized for."""
    if not records:
        return MODEL_MARGIN * noise_model(reference).overstatement
    if not reference.system.comparators_in_doubt:
        return 1.0
    # A guess may hold the states far more loosely than the real comparators, as where those are multi-bit.
    modelled = noise_model(reference).power
    least = [
        min(record.reference.in_band[channel] for record in records if channel in record.driven)
        for channel in range(len(modelled))
    ]
    return _GUESS_MARGIN * max(settled(float((least / modelled).max()), 2), 1.0)


def _check_precision(system: System) -> None:
    """Refuse at once, without simulating, where one step of a control is far too small a part of the input."""
    step = np.linalg.norm(system.model.output_steps(system.unit_Gamma))
    if 0 < step < PRECISION * min(np.sqrt(system.eta2), system.gain(system.band[1])[0]):
        raise CbgenError(TOO_FINE)
