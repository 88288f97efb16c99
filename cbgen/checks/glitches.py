"""Finding lost, repeated and wrong samples: each is a jump of the states that the controls do not account for.

A linear predictor takes out of the estimate whatever is steady, be it tones, a wideband input or shaped noise. A glitch
is a peak in what is left that neither the input nor mismatch explains.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cbgen.analog.full_scale import input_limit
from cbgen.base.arrays import Complexes, Floats, Words
from cbgen.base.record import Record
from cbgen.base.spectrum import in_band
from cbgen.checks.coarse_estimate import CoarseEstimate
from cbgen.checks.input_shapes import SLOPES, dies_away, is_corner
from cbgen.checks.phase_steps import SPREAD, phase_steps
from cbgen.checks.stages import later_controls, power_gains, stages_of
from cbgen.estimator.design import Estimator

# Lengths are in rows of the coarse estimate.
_BLOCK = 1 << 14
_ORDER = 24
_ROWS_PER_WEIGHT = 5  # with fewer, the predictor would learn the noise
_FIT_ROWS = 2048
_GRID = 128  # the stretch around a peak whose spectrum is taken
_FINER = 16  # places between two rows
_CLEAR = 6  # times the noise: a bin with more power belongs to the event
_THRESHOLD = 8  # standard deviations
_LOCAL_THRESHOLD, _SIDE = 6, 96  # the same against the rows on either side, and their number
_SUSPECT = 4  # standard deviations: such rows are left out of the next fit
_STATE_NOISE = 0.1  # a busy state's variance, in squared steps; it keeps a limit cycle's rare turns from standing out
_IDLE = 0.15  # of that
_SLIP = 4  # times that: when a limit cycle slips, the last state jumps by a whole step
_ROUNDING = 1e-13  # of the mean square: what the normal equations can resolve
_MAX_MISMATCH = 0.2  # of a control's part: an error this large is no mismatch
_MISMATCH_SPREAD = 6  # a burst is not spread over the frequencies as the noise is
_LEAST_TONE = 0.05  # of the input's limit: a smaller line may be a limit cycle's, whose phase slips by itself
_SENSITIVE = 1000  # standard deviations for an impulse: such a predictor misses no lost sample
_BEYOND_BAND = 0.35  # of the band's width, past which a smooth input has nothing
_BURST = 2.5  # times its usual swing and the event's own: there the input itself is out of the ordinary
_SMOOTH = 0.01  # an event with less than this share of an impulse's power beyond the band is the input's
_EVENT_TOLERANCE = 0.15  # of an event's peak: how closely mismatch is expected to explain it


@dataclass(frozen=True)
class _Residue:
    """What the predictor with these `weights` leaves of each row, and its standard deviation.

    `least` is the variance that a busy converter would leave.
    """

    weights: Floats
    errors: Floats
    deviation: float
    least: float

    def beyond(self, deviations: float) -> np.ndarray:
        return np.flatnonzero(np.abs(self.errors) > deviations * self.deviation)

    def deviation_near(self, row: int) -> float:
        """On the noisier side: an idle converter turns busy, and a loud passage is harder to predict."""
        return max([self.deviation, *self._sides(row)])

    def stands_out(self, row: int) -> bool:
        """Against the rows on either side. A converter may idle there, however busy it is in the rest of the block."""
        peak, idle = abs(self.errors[row]), any(side**2 < _IDLE * self.least for side in self._sides(row))
        slips = idle and peak**2 < _THRESHOLD**2 * _SLIP * self.least
        return bool(peak >= _LOCAL_THRESHOLD * self.deviation_near(row) and not slips)

    def _sides(self, row: int) -> list[float]:
        sides = self.errors[max(row - _SIDE, 0) : max(row - _SIDE // 8, 0)], self.errors[row:][_SIDE // 8 : _SIDE]
        return [_deviation(side) for side in sides if len(side) > 2 * _ORDER]


@dataclass(frozen=True)
class _Block:
    """One input's `values` from row `first` on, which come from `words`. Blocks overlap beyond their `own` rows."""

    words: Words
    channel: int
    values: Floats
    residue: _Residue
    first: int
    own: range


class GlitchFinder:
    """An event stirs the predictor for up to `reach` samples."""

    def __init__(self, estimator: Estimator) -> None:
        self._estimator, self._estimate = estimator, CoarseEstimate(estimator)
        system, step = estimator.system, self._estimate.decimation
        # With zeros on the estimator's poles, a glitch and the ends of a record ring only as long as this filter is.
        poles = estimator.poles**step
        one_way = np.atleast_1d(np.poly(poles[np.abs(poles) > _ROUNDING]).real)
        self._damper = np.convolve(one_way, one_way[::-1])
        self._ringing, self.reach = len(one_way), (_ORDER + len(one_way)) * step
        frequencies = np.abs(np.fft.fftfreq(_GRID * step)) + 0.01 / (_GRID * step)  # beside an integrator's pole
        near = frequencies < system.band[1] * system.T + 4 / step
        gains = np.zeros((2, len(frequencies), system.inputs))
        gains[:, near] = power_gains(system, frequencies[near])
        damping = np.abs(np.fft.fft(self._damper, _GRID))[:, None] ** 2
        self._impulse, noise = gains.reshape(2, step, _GRID, -1).mean(axis=1) * damping
        sloped = np.array([gains[0] * frequencies[:, None] ** slope for slope in SLOPES])
        self._shapes = sloped.reshape(len(SLOPES), step, _GRID, -1).mean(axis=1) * damping
        self._impulse_energy = (self._impulse / damping).mean(axis=0)
        self._noise_correlation = _STATE_NOISE * np.fft.ifft(noise, axis=0).real
        self._band = low, high = system.band[0] * system.T * step, system.band[1] * system.T * step
        margin = _BEYOND_BAND * (high - low)
        self._outside = ~in_band(np.arange(_GRID) / _GRID, (low - margin, high + margin))
        self._input_limit = input_limit(system)
        self._window = np.kaiser(_GRID, 14)

    def find(self, words: Record) -> list[int]:
        """The sample near which each glitch lies."""
        step, found = self._estimate.decimation, []
        for block in self._blocks(words):
            events = list(self._events(block.residue, block.values, block.words, block.channel))
            if self._impulse_in_deviations(block) < _SENSITIVE:
                slips, blur = phase_steps(block.values, self._band, step, self._least_tone)
                events += [slip for slip in slips if all(abs(slip - row) > SPREAD * blur for row in events)]
            places = (block.first + row for row in events)
            found += [round(place * step) for place in places if block.own.start - 2 <= place < block.own.stop + 2]
        found = sorted(min(max(at, 0), len(words) - 1) for at in found)
        return [at for before, at in pairwise([-self.reach, *found]) if at - before > _ORDER * step]

    def surprise(self, words: Record, points: int) -> tuple[Floats, Floats]:
        """The middles of up to `points` stretches, and each one's largest prediction error in standard deviations."""
        step = self._estimate.decimation
        size = max(-(-len(words) // step // points), 4)
        largest = np.zeros(len(words) // step // size + 1)
        for block in self._blocks(words):
            errors = np.abs(block.residue.errors) / block.residue.deviation
            np.maximum.at(largest, (block.first + np.arange(len(errors))) // size, errors)
        seen = np.flatnonzero(largest)[1:-1]
        return (seen + 0.5) * size * step, largest[seen]

    def _blocks(self, words: Record) -> Iterator[_Block]:
        step, lap = self._estimate.decimation, self._ringing + _GRID
        if (rows := len(words) // step) < 2 * self._ringing + 4 * _ROWS_PER_WEIGHT:
            return
        size = max(_BLOCK * 16 // max(step, 16), 8 * lap)
        weights: dict[int, Floats] = {}
        for start, stop in pairwise(np.linspace(0, rows, -(-rows // size) + 1).astype(int).tolist()):
            first = max(start - lap, 0)
            part = words[first * step : (stop + lap) * step]
            for channel, values in enumerate(map(self._damped, self._estimate(part).T)):
                residue = self._residue(values, weights[channel], channel) if channel in weights else None
                if residue is None or len(residue.beyond(_THRESHOLD)) or self._is_stale(residue, values, channel):
                    residue = self._fitted(values, channel)
                weights[channel] = residue.weights
                yield _Block(part, channel, values, residue, first + self._ringing, range(start, stop))

    def _impulse_in_deviations(self, block: _Block) -> float:
        """How far an input at its limit for one tick would stand out."""
        power = np.abs(np.fft.fft(block.residue.weights, _GRID)) ** 2 @ self._impulse[:, block.channel] / _GRID
        return float(self._input_limit * np.sqrt(power / self._estimate.decimation) / block.residue.deviation)

    def _least_tone(self, frequency: float) -> float:
        gain = abs(self._damper @ np.exp(2j * np.pi * frequency * np.arange(len(self._damper))))
        return float(_LEAST_TONE * self._input_limit * gain)

    def _damped(self, estimate: Floats) -> Floats:
        """Without its mean, and without `_ringing` rows at each end."""
        values = np.convolve(estimate[1:-1], self._damper, "valid")
        return values - values.mean()

    def _residue(self, values: Floats, weights: Floats, channel: int) -> _Residue:
        errors = _whitened(values, weights)
        least = float(weights @ self._prior(len(weights), values, channel) @ weights)
        seen = _deviation(errors) ** 2
        variance = _SLIP * least if seen < _IDLE * least else max(seen, least) + least
        return _Residue(weights, errors, float(np.sqrt(variance)), least)

    def _prior(self, size: int, values: Floats, channel: int) -> Floats:
        lags = np.abs(np.arange(size) - np.arange(size)[:, None])
        return self._noise_correlation[lags, channel] + _ROUNDING * (values @ values) / len(values) * np.eye(size)

    def _solved(self, rows: Floats, values: Floats, channel: int) -> Floats:
        """The weights, the first being 1, that leave the least of `rows`, forwards and backwards."""
        gram = rows.T @ rows / len(rows)
        gram = (gram + gram[::-1, ::-1]) / 2 + self._prior(len(gram), values, channel)
        return np.append(1, -np.linalg.solve(gram[1:, 1:], gram[1:, 0]))

    def _is_stale(self, residue: _Residue, values: Floats, channel: int) -> bool:
        """Whether the input has changed since the predictor was fitted, so that a new one would see more."""
        rows = sliding_window_view(values, len(residue.weights))
        rows = rows[:: len(rows) // (_FIT_ROWS // 4) + 1].copy()
        fresh = self._solved(rows, values, channel)
        return bool(np.std(rows @ residue.weights[::-1]) > 2 * np.std(rows @ fresh[::-1]) + residue.deviation / 2)

    def _fitted(self, values: Floats, channel: int) -> _Residue:
        order = min(_ORDER, len(values) // _ROWS_PER_WEIGHT)
        rows = sliding_window_view(values, order + 1)
        usable = np.ones(len(rows), bool)
        for _ in range(4):
            chosen = np.flatnonzero(usable)
            weights = self._solved(rows[chosen[:: len(chosen) // _FIT_ROWS + 1]], values, channel)
            residue = self._residue(values, weights, channel)
            suspect = np.zeros(len(values))
            suspect[residue.beyond(_SUSPECT)] = 1
            previous, usable = usable, np.convolve(suspect, np.ones(order + 1), "valid") == 0
            if usable.sum() < 3 * order or np.array_equal(previous, usable):
                break
        return residue

    def _events(self, residue: _Residue, values: Floats, words: Words, channel: int) -> Iterator[float]:
        """The rows of the glitches among the residue's peaks."""
        peaks = residue.beyond(_THRESHOLD)
        if not len(peaks):
            return
        predictor = np.fft.fft(residue.weights, _GRID)
        impulse = np.abs(predictor) ** 2 * self._impulse[:, channel]
        noise = residue.deviation * np.linalg.norm(self._window)
        undamped = np.fft.irfft(np.fft.rfft(values) / np.abs(np.fft.rfft(self._damper, len(values))), len(values))
        swing = np.abs(undamped - np.median(undamped))
        usual = np.median(np.maximum.reduceat(swing, np.arange(0, len(swing), _ORDER)))
        for group in np.split(peaks, np.flatnonzero(np.diff(peaks) > _ORDER) + 1):
            top = int(group[np.abs(residue.errors[group]).argmax()])
            if not residue.stands_out(top):
                continue
            stretch = residue.errors[max(top - _GRID // 2, 0) : top + _GRID // 2]
            stretch = np.pad(stretch, (max(_GRID // 2 - top, 0), _GRID))[:_GRID]
            spectrum = np.fft.fft(stretch * self._window) / noise
            # The impulse that the event amounts to, squared: where it is clear of the noise, and beyond the band.
            power = np.abs(spectrum) ** 2
            clear = power >= min(_CLEAR, power.max())
            size = np.median(power[clear] / impulse[clear])
            beyond = power[self._outside].sum() / impulse[self._outside].sum() if self._outside.any() else size
            height = noise * np.sqrt(min(size, beyond) * self._impulse_energy[channel])
            loudest = swing[_around(top, _ORDER)].max()
            in_a_burst = loudest > _BURST * max(usual, height)
            around = undamped[_around(top, 2 * _ORDER)] / noise
            # Where noise is all there is beyond the band, only the band itself can show that a pulse is smooth.
            buried = power[self._outside].sum() < _CLEAR / 2 * self._outside.sum()
            a_pulse = buried and loudest > _BURST * usual and dies_away(power, impulse, size)
            smooth = beyond <= _SMOOTH * size or a_pulse
            of_the_input = smooth or in_a_burst or self._is_corner(power, predictor, around, channel)
            if not of_the_input and not self._is_mismatch(residue, top, words, channel):
                counted = self._outside if 2 * clear[self._outside].sum() > self._outside.sum() else 1
                backwards = top < len(residue.weights) - 1
                yield top + _offset(spectrum * counted, predictor if backwards else predictor.conj())

    def _is_corner(self, power: Floats, predictor: Complexes, around: Floats, channel: int) -> bool:
        """`power` and the estimate `around` the event are in units of the noise."""
        step = self._estimate.decimation
        # A change Δ of the slope has the spectrum Δ / (2πf)², and a row's is that over √step in `_shapes`.
        bend = np.quantile(np.abs(np.diff(around, 2)), 0.9) / step**2 / (np.sqrt(step) * (2 * np.pi) ** 2)
        return is_corner(power, np.abs(predictor) * np.sqrt(self._shapes[..., channel]), bend)

    def _is_mismatch(self, residue: _Residue, top: int, words: Words, channel: int) -> bool:
        """Mismatch lets a share of each control's own bursts through."""
        rows, step = _around(top, _GRID), self._estimate.decimation
        near = words[rows.start * step : (rows.stop + 2 * self._ringing) * step]

        def whitened(part: CoarseEstimate) -> Floats:
            errors = _whitened(self._damped(part(near)[:, channel]), residue.weights)
            return errors - np.median(errors)  # the predictor cancels only the whole block's own mean

        parts = list(map(whitened, self._cancelling_parts))
        event, peak, deviation = (
            _around(top - rows.start, _ORDER),
            abs(residue.errors[top]),
            residue.deviation_near(top),
        )
        # Where the controls are busy, the noise at other times tells that share.
        shares = (min(_MAX_MISMATCH, _MISMATCH_SPREAD * deviation / max(_deviation(part), 1e-300)) for part in parts)
        if any(peak < share * np.abs(part[event]).max() for share, part in zip(shares, parts, strict=True)):
            return True
        # In a limit cycle the predictor hides it, so it is fitted. But between two levels a first stage's finer bits
        # repeat the whole stage, and with them the parts would add up to the estimate itself, glitch and all.
        for stage, finer in self._first_quantisers:
            whole = whitened(stage)
            for place in finer:
                parts[place] = parts[place] - whole * (whole @ parts[place]) / (whole @ whole + 1e-300)
        tolerances = np.full(len(residue.errors[rows]), deviation)
        tolerances[event] = max(deviation, _EVENT_TOLERANCE * peak)  # else a large event would overrule those times
        return bool(parts) and np.abs(_unexplained(residue.errors[rows], parts, tolerances)[event]).max() < peak / 2

    @cached_property
    def _cancelling_controls(self) -> list[int]:
        """All but those that carry the inputs."""
        system = self._estimator.system
        if system.is_delta_sigma:
            return later_controls(system)
        return [it for stage in stages_of(system) for it in stage.controls[stage.first :]] + system.reference_controls

    @cached_property
    def _cancelling_parts(self) -> list[CoarseEstimate]:
        return [CoarseEstimate(self._estimator, [it]) for it in self._cancelling_controls]

    @cached_property
    def _first_quantisers(self) -> list[tuple[CoarseEstimate, list[int]]]:
        """The part of each first stage of several bits, and the places of its finer bits among the cancelling parts."""
        system = self._estimator.system
        stages = (it.controls for it in stages_of(system) if it.first and it.controls[1:] and not system.is_delta_sigma)
        place = self._cancelling_controls.index
        return [(CoarseEstimate(self._estimator, it), list(map(place, it[1:]))) for it in stages]


def _unexplained(errors: Floats, parts: list[Floats], tolerances: Floats) -> Floats:
    """What is left of `errors` by the best mix of `parts` that mismatch could make."""
    from scipy.optimize import lsq_linear

    columns = np.transpose(parts)
    fit = lsq_linear(columns / tolerances[:, None], errors / tolerances, (-_MAX_MISMATCH, _MAX_MISMATCH), "bvls")
    return np.asarray(errors - columns @ fit.x)


def _around(row: int, reach: int) -> slice:
    return slice(max(row - reach, 0), row + reach)


def _whitened(values: Floats, weights: Floats) -> Floats:
    """Each row less its prediction from the past or, for the first rows, from the future."""
    order = len(weights) - 1
    return np.append(np.correlate(values[: 2 * order], weights, "valid"), np.convolve(values, weights, "valid"))


def _deviation(errors: Floats) -> float:
    """From the median, which a few glitches do not move: that of a normal variable's size is 0.6745 σ."""
    return float(np.median(np.abs(errors[:: len(errors) // _FIT_ROWS + 1]))) / 0.6745


def _offset(spectrum: Complexes, undoing: Complexes) -> float:
    """How many rows after the middle of its stretch an event lies, from the slope of its phase.

    `undoing` has the phase that takes out the predictor's delay. All bins above the noise count alike.
    """
    power = np.abs(spectrum) ** 2
    turned = np.exp(1j * np.angle(spectrum * undoing)) * power / (power + _CLEAR)
    envelope = np.abs(np.fft.ifft(turned[: _GRID // 2], _FINER * _GRID))
    offsets = np.arange(len(envelope)) / _FINER - _GRID // 2
    envelope[np.abs(offsets) > _ORDER] = 0
    # A step in a tone's phase gives two lobes, one on either side.
    return float(np.average(offsets, weights=np.maximum(envelope - envelope.max() / 2, 0)))
