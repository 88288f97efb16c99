"""What each entry of Gamma adds to the estimate's spectrum. Frequencies are in cycles per sample."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from cbgen.analog.system import System
from cbgen.base.arrays import Complexes, Floats, Words
from cbgen.base.spectrum import hann
from cbgen.estimator.estimator_reference import reference_for

# Taps below this share of the largest may hang over the record's ends: the window is nearly zero there.
_SETTLED = 1e-6
# So many bins on either side of DC and of the tone are left out, as they hold drift and phase noise.
_NOTCH = 3
_HARMONICS = np.arange(2, 10)  # These are the orders that `measure` counts.
_LINE = 1.5  # Under the Hann window, a harmonic's power lies within so many bins of it.
_NEIGHBOURS = 32  # So many bins are kept on either side of a harmonic, for the median that gives its noise floor.
# Harmonics are used up to so many widths of the band above its lower edge. Beyond, conversion noise hides them.
_HARMONIC_REACH = 4


@dataclass(frozen=True, eq=False)
class Contributions:
    """The estimate is linear in Gamma: its spectrum, without DC and the tone, is ``spectra @ Gamma.ravel() + direct``.

    That is because Gamma enters the filter only through Bf and Bb: Section VII-E, (96) and (97). Only a modulator
    has a `direct` part.

    `spectra` has shape (inputs, bins, entries), and `tone` (inputs, states, controls) holds the tone's phasors in the
    same way. `in_band` and `harmonic` mark the bins that are `fitted`. The others only show how much noise surrounds a
    harmonic.
    """

    spectra: Complexes
    direct: Complexes
    tone: Complexes
    in_band: NDArray[np.bool_]
    harmonic: NDArray[np.bool_]

    @property
    def fitted(self) -> NDArray[np.bool_]:
        return self.in_band | self.harmonic


def entry_responses(system: System) -> Floats:
    """The estimate's response to a unit entry of Gamma, with shape (taps, inputs, rows, columns).

    A modulator has one more row, for its direct part. One column stands for all where the pulses are alike.
    """
    unit = np.eye(system.states) / system.per_tick
    if not (system.discrete or system.timing):
        keys = {key: system.to_dict()[key] for key in ("A", "B", "CT", "T", "eta2", "band")}
        return _responses([System(Gamma=unit, **keys)])[:, :, 0, :, None] * system.T
    rows = [np.outer(row, np.ones(system.dacs)) for row in unit]
    if not system.discrete:
        return _responses([system.replace(Gamma=Gamma) for Gamma in rows]) * system.T
    found = _responses([system.replace(Gamma=Gamma) for Gamma in (*rows, -rows[0])])
    direct = (found[:, :, :1] + found[:, :, -1:]) / 2
    return np.concatenate([found[:, :, :-1] - direct, direct], axis=2)


def _responses(systems: Sequence[System]) -> Floats:
    """The estimators' impulse responses, centred and padded alike, with shape (taps, inputs, systems, columns)."""
    found = [reference_for(system, flat=False).level_response for system in systems]
    longest = max(map(len, found))
    return np.stack([np.pad(taps, [((longest - len(taps)) // 2,) * 2, (0, 0), (0, 0)]) for taps in found], axis=2)


def band_gains(responses: Floats, system: System) -> Complexes:
    """The first control's `entry_responses` at 32 frequencies in the band, with shape (frequencies, inputs, states)."""
    frequencies = np.linspace(*system.band, 33)[1:] * system.T
    turns = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(len(responses))))
    return np.asarray(np.tensordot(turns, responses[:, :, : system.states, 0], 1), complex)


def settling(system: System) -> int:
    """How many samples at each end of a record have an estimate that depends on samples beyond it."""
    size = np.abs(reference_for(system).level_response).max(axis=(1, 2))
    return int(np.abs(np.flatnonzero(size > _SETTLED * size.max()) - len(size) // 2).max())


def contributions(words: Words, system: System, responses: Floats, tone: float | None, border: int) -> Contributions:
    """The contributions to the inputs that `responses` holds, from all `words` but `border` samples at each end.

    `responses` come from `entry_responses`. `tone` is the frequency of the sine to take out, if there is one.
    """
    inputs = responses.shape[1]
    length = fft.prev_fast_len(len(words) - 2 * border, real=True)
    first = len(responses) // 2 + border
    padded = fft.next_fast_len(len(words) + len(responses), real=True)
    bins, in_band, harmonic = _choose_bins(length, system, tone or 0)

    # DC and the tone, each with a ramp for drift, are removed by regression: a window alone would leak too much.
    window, ramp = hann(length), np.linspace(-1, 1, length)
    steady = np.ones((1, length))
    if tone:
        phase = 2 * np.pi * tone * np.arange(length)
        steady = np.vstack([np.cos(phase), -np.sin(phase), steady])
    lines = np.vstack([steady, steady * ramp])
    regress = np.linalg.solve((lines * window) @ lines.T, lines * window)

    controls = [fft.rfft(levels, padded) for levels in system.quantisers.each_levels(words)]
    spectra = np.empty((inputs, len(bins), responses.shape[2], system.dacs), complex)
    phasors = np.empty((inputs, responses.shape[2], system.dacs), complex)
    # Filtering comes before the window, which would otherwise mix the controls' noise into the band.
    for channel, state in np.ndindex(responses.shape[1:3]):
        shapes = np.broadcast_to(fft.rfft(responses[:, channel, state].T, padded), (system.dacs, len(controls[0])))
        for control, (signal, response) in enumerate(zip(controls, shapes, strict=True)):
            part = fft.irfft(response * signal, padded)[first : first + length]
            weights = regress @ part
            spectra[channel, :, state, control] = fft.rfft((part - weights @ lines) * window)[bins] / np.sqrt(length)
            phasors[channel, state, control] = complex(*weights[:2]) if tone else 0
    spectra, direct = np.split(spectra, [system.states], axis=2)
    return Contributions(
        spectra.reshape(inputs, len(bins), -1), direct.sum(axis=(2, 3)), phasors[:, : system.states], in_band, harmonic
    )


def joined(parts: Sequence[Contributions]) -> Contributions:
    """The contributions of several stretches as one, with the first stretch's tone.

    Every other stretch is mirrored, so that the noise floor runs on smoothly from one into the next.
    """
    turned = [(part, slice(None, None, (-1) ** index)) for index, part in enumerate(parts)]
    return Contributions(
        np.concatenate([part.spectra[:, way] for part, way in turned], axis=1),
        np.concatenate([part.direct[:, way] for part, way in turned], axis=1),
        parts[0].tone,
        np.concatenate([part.in_band[way] for part, way in turned]),
        np.concatenate([part.harmonic[way] for part, way in turned]),
    )


def _choose_bins(length: int, system: System, tone: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The bins to keep, and the masks of those among them that are in the band and that hold a harmonic.

    Harmonics just above the band are kept too, because a control that repeats with the tone shows nowhere else.
    """
    low, high = (edge * system.T * length for edge in system.band)
    bins = np.arange(_NOTCH + 1, length // 2)
    bins = bins[np.abs(bins - tone * length) > _NOTCH]
    distance = np.full(len(bins), np.inf)
    for line in _HARMONICS * tone * length:
        if 0 < line < low + _HARMONIC_REACH * (high - low):
            distance = np.minimum(distance, np.abs(bins - line))
    in_band = (low <= bins) & (bins <= high)
    kept = in_band | (distance <= _NEIGHBOURS)
    return bins[kept], in_band[kept], distance[kept] <= _LINE
