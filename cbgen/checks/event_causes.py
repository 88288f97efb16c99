"""Whether an event in the prediction error is a glitch or belongs to the input.

Each possible cause is tried, and leaves examples of what it would do to the prediction error:

- The faults are put into pieces of the capture itself. So their examples have both the shape and the size that a lost
  sample, a dropout or a wrong sample has in this converter, under this input.
- The input's events are steps, corners, clicks and bursts of noise, seen through the estimator. They may have any size.

A cause is then taken as a Gaussian process with the covariance of its examples, in white noise. Let that covariance
have the eigenvalues ρ λᵢ σ², where σ² is the variance of the noise and ρ sets the cause's size. Let the event's n
errors e have the components pᵢ along the eigenvectors. The logarithm of the likelihood is then, but for a constant,

    -(|e|² - Σ pᵢ² ρ λᵢ / (1 + ρ λᵢ)) / 2σ² - Σ ln(1 + ρ λᵢ) / 2 - n ln σ.

It is maximised over the time of the event, and over σ from the level of the surrounding noise upwards.
"""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cbgen.analog.system import System
from cbgen.base.arrays import Floats, Words
from cbgen.checks.coarse_estimate import CoarseEstimate
from cbgen.checks.stages import power_gains

_PHASES = 4  # An event is placed to this fraction of a row. Its examples are spread over the time between two places.
_POINTS = 16  # The input's shapes have so many points in a row.
_SPLICES = 24  # A splice gets so many examples at each phase, which is about twice the rank of their covariance.
_RANK = 24  # So many eigenvectors are kept.
_SETTLING = 2.0 ** np.arange(-3, 4)  # The time constants of a step that settles, in rows. A row is half the OSR.
_DECAYS = (1, 3, 9, 27)  # The time constants of a burst, in rows.
_RESOLUTION = 1e-3  # The examples match an event to about this share of its peak, so no noise is taken to be lower.
# How unlikely each cause is beforehand, as -ln of its odds against a fault of one sample or a step of the input. A
# wrong sample is a click of one certain size, so a click must fit clearly better to be preferred. A dropout can look
# just like a step, and then gets no verdict. The values are empirical.
_CLICK_PRIOR, _DROPOUT_PRIOR, _ONSET_PRIOR = 5, 3, 2
# A fault explains an event only if it leaves at most the first multiple of the surrounding noise, or the second share
# of the event's peak. The rms of 60 errors of noise scatters by 9%, so the first is over four standard deviations. The
# second is empirical.
_MOST_LEFT, _MOST_LEFT_OF_PEAK = 1.4, 1 / 12
_LEVELS = 2.0 ** np.arange(
    0, 30, 1.5
)  # The ratios of variances that are tried; a finer grid would gain under 0.1 each.


class Odds(NamedTuple):
    """Logarithms of the odds that a fault caused an event. All are -∞ if no fault explains it.

    `any_fault` compares the likeliest fault with the likeliest event of the input. `one_sample` does so without the
    dropouts, whose many shapes can match a sound by chance. `over_noise` compares a fault of one sample with noise.
    """

    any_fault: float
    one_sample: float
    over_noise: float


class _Cause(NamedTuple):
    """Each row of `examples` is the prediction error that the cause may leave. `prior` is -ln of its prior odds."""

    examples: Floats
    prior: float


class EventCauses:
    """The causes that an event may have in the capture `words`, on the input `channel`.

    `estimate` gives the rows of the estimate. The FIR filters `damper` and `predictor` make errors of them.
    """

    def __init__(self, estimate: CoarseEstimate, channel: int, words: Words, damper: Floats, predictor: Floats) -> None:
        self._estimate, self._channel, self._words, self._step = estimate, channel, words, estimate.decimation
        self._whitener = np.convolve(damper, predictor)
        self._half = len(self._whitener) + 1  # An example is made from so many rows on either side of its time.
        self._length = self._half + 2  # It then has so many errors, which are all that a fault disturbs.
        self._lead = len(damper) // 2 + 2  # So many of them come before its time.

    def odds(self, errors: Floats, top: int, deviation: float) -> Odds:
        """The odds of a fault, for the event that peaks in row `top` of the prediction `errors`.

        The noise around the event has the standard `deviation`.
        """
        reach, deviation = self._length, max(deviation, _RESOLUTION * abs(errors[top]))
        rows = np.arange(top - reach, top + reach)
        event = errors[np.clip(rows, 0, len(errors) - 1)] / deviation
        event = (event - np.median(event)) * ((rows >= 0) & (rows < len(errors)))
        windows, energy, count = sliding_window_view(event, reach), event @ event, len(event)

        def fitted(vectors: Floats, ratios: Floats) -> tuple[Floats, Floats]:
            """What remains of |e|², and Σ ln(1 + ρ λ), with shape (causes, times, levels), for `ratios` ρ λ."""
            explained = (windows @ vectors) ** 2 @ (ratios / (1 + ratios))
            return energy - explained, np.log1p(ratios).sum(axis=1, keepdims=True)

        vectors, values, priors = self._faults
        rest, volume = fitted(vectors, values[..., None] / deviation**2 / _LEVELS)
        misfits = rest / _LEVELS + volume + count * np.log(_LEVELS) + 2 * priors[:, None, None]
        most_left = max(_MOST_LEFT, _MOST_LEFT_OF_PEAK * np.abs(event).max())
        if rest.flat[misfits.argmin()] > count * most_left**2:
            return Odds(-np.inf, -np.inf, -np.inf)
        of_fault, of_one_sample = float(misfits.min()), float(misfits[priors == 0].min())

        vectors, values, priors = self._input_events
        rest, volume = fitted(vectors, (values / values[:, :1])[..., None] * 4 * _LEVELS)
        noise = np.maximum(rest / count, 1)
        of_input = (rest / noise + volume + count * np.log(noise) + 2 * priors[:, None, None]).min()
        of_input = min(float(of_input), _louder_noise(event) + 2 * _ONSET_PRIOR)
        return Odds((of_input - of_fault) / 2, (of_input - of_one_sample) / 2, float(energy - of_one_sample) / 2)

    @cached_property
    def _faults(self) -> tuple[Floats, Floats, Floats]:
        return _principal_components([cause for ticks in self._phases() for cause in self._fault_examples(ticks)])

    @cached_property
    def _input_events(self) -> tuple[Floats, Floats, Floats]:
        shapes = _input_shapes(self._estimate.system, self._channel, self._step, self._half)
        rows = shapes.shape[-1] // 2 + np.arange(-self._half, self._half) * _POINTS

        def examples(shape: Floats, delays: np.ndarray) -> Floats:
            return self._whitened(shape[:, rows - delays[:, None]].reshape(-1, len(rows)))

        span = _POINTS // _PHASES
        # Neighbouring time constants form one cause, whose examples then span the time constants between them too.
        kinds = [*shapes[:3], *(np.concatenate(shapes[first : first + 3]) for first in range(3, len(shapes) - 2, 2))]
        causes = [
            _Cause(examples(kind, np.arange(span + 1) + span * phase), 0 if index else _CLICK_PRIOR)
            for index, kind in enumerate(kinds)
            for phase in range(_PHASES)
        ]
        # A burst is a run of clicks, or of steps, with random sizes. It has died away after four time constants.
        delays = np.arange(0, 4 * _DECAYS[1] * _POINTS, _POINTS // 2)
        envelopes = [np.exp(-delays / _POINTS / decay)[:, None] for decay in _DECAYS[:2]]
        causes += [
            _Cause(examples(shape, delays) * each, _CLICK_PRIOR) for shape in shapes[:2, :1] for each in envelopes
        ]
        return _principal_components(causes)

    def _phases(self) -> list[np.ndarray]:
        """For each phase of a row, up to three ticks that span it."""
        groups = np.array_split(np.arange(self._step), min(_PHASES, self._step))
        return [np.unique(group[[0, len(group) // 2, -1]]) for group in groups]

    def _fault_examples(self, ticks: np.ndarray) -> Iterator[_Cause]:
        """The examples of each kind of fault, if it happens so many `ticks` after the start of a row."""
        words, controls, size = self._words, self._estimate.system.controls, 2 * self._half * self._step
        places, middle = np.arange(size), size // 2
        # The estimate is linear in the controls, so a wrong sample has the same effect in any capture.
        wrong = (places == middle + ticks[:, None]) << np.arange(controls)[:, None, None]
        flips = self._errors(wrong.reshape(-1, size)) - self._errors(np.zeros((1, size), int))
        yield from (_Cause(examples, 0) for examples in flips.reshape(controls, len(ticks), -1))
        yield _Cause(flips * np.sqrt(controls / 2), 0)  # In a wrong word, half of the controls are wrong.

        starts = np.linspace(0, max(len(words) - size - 1, 0), _SPLICES).astype(int)[:, None]
        before = words.take(starts + places, mode="wrap")
        is_after, errors_before = places >= middle + np.resize(ticks, (_SPLICES, 1)), self._errors(before)
        elsewhere = np.roll(starts, _SPLICES // 3) + np.arange(_SPLICES)[:, None]
        # A repeated sample has the effect of a lost one with the other sign, and so the same covariance.
        for later_starts, prior in ((starts + 1, 0), (elsewhere, _DROPOUT_PRIOR)):
            after = words.take(later_starts + places, mode="wrap")
            # What the two pieces leave on their own is noise, and no part of the fault.
            own = np.where(np.arange(self._length) < self._lead, errors_before, self._errors(after))
            yield _Cause(self._errors(np.where(is_after, after, before)) - own, prior)

    def _errors(self, pieces: np.ndarray) -> Floats:
        """The prediction errors around the middle of each row of `pieces`, which are words."""
        rows = self._estimate(pieces.ravel().astype(self._words.dtype))[:, self._channel]
        return self._whitened(rows.reshape(len(pieces), -1))

    def _whitened(self, rows: Floats) -> Floats:
        return sliding_window_view(rows, len(self._whitener), axis=1) @ self._whitener[::-1]


@lru_cache(maxsize=4)
def _input_shapes(system: System, channel: int, step: int, half: int) -> Floats:
    """The estimates of a click, a step, a corner and steps that settle, with shape (shapes, carriers, points).

    Each begins in the middle, and has `_POINTS` points for each row of `step` ticks. It has 2 `half` rows on either
    side, which keeps the FFT's wrap-around far from the middle. A band-pass has them on a cosine and on a sine.
    """
    points = _points_per_row(system, step)
    length = 4 * half * points
    frequencies = (np.fft.rfftfreq(length) + 0.001 / length) * points / step  # The offset avoids an integrator's pole.
    low, high = (edge * system.T for edge in system.band)
    near, stf = (low - 4 / step < frequencies) & (frequencies < min(high + 4 / step, 0.5)), np.zeros(len(frequencies))
    stf[near] = np.sqrt(power_gains(system, frequencies[near])[0][:, channel])
    age = np.arange(-length // 2, length // 2) / points
    after = np.maximum(age, 0)
    shapes = np.array([age == 0, age >= 0, after, *(np.expm1(-after / settling) for settling in _SETTLING)])
    carrier = np.exp(1j * np.pi * (low + high) * step * age)
    carriers = np.array([carrier.real, carrier.imag] if low else [np.ones(length)])
    return np.fft.irfft(np.fft.rfft(shapes[:, None] * carriers) * stf, length)[..., :: points // _POINTS]


def _points_per_row(system: System, step: int) -> int:
    """The least multiple of `_POINTS` that samples the band and its surroundings without aliases."""
    return _POINTS * int(np.ceil(2 * (system.band[1] * system.T * step + 4) / _POINTS))


def _principal_components(causes: list[_Cause]) -> tuple[Floats, Floats, Floats]:
    """The eigenvectors (causes, rows, rank) and eigenvalues (causes, rank), largest first, and the causes' priors."""
    vectors, values = np.zeros((len(causes), causes[0].examples.shape[1], _RANK)), np.zeros((len(causes), _RANK))
    for index, (examples, _) in enumerate(causes):
        _, sizes, directions = np.linalg.svd(examples, full_matrices=False)
        rank = min(len(sizes), _RANK)
        vectors[index, :, :rank], values[index, :rank] = directions[:rank].T, sizes[:rank] ** 2 / len(examples)
    return vectors, values + 1e-300, np.array([cause.prior for cause in causes])


def _louder_noise(event: Floats) -> float:
    """-2 ln of the likelihood that `event` is white noise which grows louder at once near its middle, and then decays.

    That is what a predictor leaves of a sound that begins, such as a consonant, a pulse of the voice or a note.
    """
    age = np.arange(len(event)) - len(event) // 2 + np.arange(12)[:, None]
    envelopes = np.concatenate([(age >= 0) * np.exp(-2 * np.abs(age) / decay) for decay in _DECAYS])
    variances = 1 + envelopes * (event**2).max() * np.array([1, 1 / 3, 1 / 10])[:, None, None]
    return float((event**2 / variances + np.log(variances)).sum(axis=2).min())
