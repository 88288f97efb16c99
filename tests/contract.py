"""The accuracy contract, measured with other tones and other code than the planner uses."""

import numpy as np
from scipy import signal

import cbgen


def outputs_and_reference(core, words):
    """Both in the units of u, over the ticks that the ends of the record do not reach."""
    values = core.run(words) * 2.0**-core.output_frac_bits
    interpolation = core.reference.interpolation
    reference = cbgen.estimate(
        core.system, words, post_filter=core.reference.post_filter, interpolate=interpolation, flat=core.flat
    )
    if core.output_bits:
        limit = 2.0 ** (core.output_bits - 1 - core.output_frac_bits)
        reference = reference.clip(-limit, limit - 2.0**-core.output_frac_bits)
    ticks = core.first_sample + core.decimation * np.arange(len(values))
    inner = (ticks >= core.reference.reach) & (ticks < len(words) - core.reference.reach)
    return values[inner], reference.reshape(len(words), -1)[ticks[inner]]


def tone_and_noise(samples, system, tone_hz, decimation):
    """The tone's amplitude, the noise in the band (DC and harmonics included), and all the noise."""
    phase = 2 * np.pi * tone_hz * system.T * decimation * np.arange(len(samples))
    basis, window = np.stack([np.cos(phase), np.sin(phase)], axis=1), signal.windows.hann(len(samples))
    parts = np.linalg.lstsq(basis * window[:, None], samples * window)[0]
    frequencies, density = signal.periodogram(samples - basis @ parts, system.fs / decimation, window, detrend=False)
    power = density * frequencies[1]
    images = (
        np.arange(decimation + 1)[:, None] * system.fs / decimation
    )  # where a band-pass's band may have folded from
    origins = np.vstack([images + frequencies, images - frequencies])
    band = ((origins >= system.band[0]) & (origins <= system.band[1])).any(axis=0)
    return np.hypot(*parts), power[band].sum(), power.sum()


def sine_record(core, place, part, input=0):
    low, high = core.system.band
    tone = cbgen.Sine(low + place * (high - low), part * core.accuracy.amplitude, 1.0, input)
    samples = int(2048 * max(core.system.osr, 16)) + 2 * core.reference.reach + core.delay
    return tone.frequency_hz, cbgen.simulate(core.system, samples, tone).words


def breaches(core, max_loss=0.5):
    found = []
    for index, (place, part) in enumerate([(0.113, 0.95), (0.481, 0.7), (0.987, 0.4)]):
        lane = index % core.system.inputs
        tone_hz, words = sine_record(core, place, part, lane)
        values, reference = outputs_and_reference(core, words)
        figures = [("error", np.abs(values - reference).max(), core.error_bound)]
        if core.output_bits:
            reference = np.rint(reference * 2.0**core.output_frac_bits) / 2.0**core.output_frac_bits
        for channel in range(lane, core.channels, core.system.inputs):
            own, ideal = (
                tone_and_noise(it[:, channel], core.system, tone_hz, core.decimation) for it in (values, reference)
            )
            gain, loss, excess = 10 * np.log10(np.divide(own, ideal))
            figures += [("gain error", abs(2 * gain), 0.01), ("loss", loss, max_loss), ("excess noise", excess, 3)]
        found += [f"{name} {value:.3g} at {tone_hz:.4g} Hz" for name, value, most in figures if not value <= most]
    return found


def assert_keeps_contract(core, max_loss=0.5):
    found = breaches(core, max_loss)
    assert not found, found
