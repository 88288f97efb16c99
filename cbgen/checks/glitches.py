"""The test for glitches: lost, repeated and wrong samples.

Each is a jump of the states that the recorded controls do not account for. It is found in these steps:

1. The estimate is computed at a low rate. Its values are called rows here.
2. A short FIR filter cancels the estimator's poles, so that a jump does not ring for long.
3. A linear predictor is fitted to the rows. It foresees whatever is steady, be it tones, a wideband input or shaped
   noise. What it leaves is the residual.
4. Each peak of the residual beyond `_THRESHOLD` standard deviations is an event.
5. Quick tests drop the events that are plainly the input's: smooth pulses, bursts and corners (`input_shapes.py`).
6. An event is a glitch if a fault explains it, and does so better than a step, a click or the onset of a sound
   (`event_causes.py`), and if mismatch does not explain it. A fainter peak, or one that step 5 would drop, is a glitch
   too if the evidence for a fault is far stronger.

Where noise leaves the predictor too weak to see a lost sample, `phase_steps.py` looks for one too. A capture passes if
neither finds a glitch.

"Empirical" marks a value that has no derivation. It was chosen by trial, and its only evidence is the simulated
captures of `benchmarks/checks.py`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cbgen.analog.full_scale import input_limit
from cbgen.base.arrays import Complexes, Floats, Words
from cbgen.base.record import Record
from cbgen.base.spectrum import in_band
from cbgen.checks.coarse_estimate import CoarseEstimate
from cbgen.checks.event_causes import EventCauses, Odds
from cbgen.checks.input_shapes import SLOPES, dies_away, is_corner
from cbgen.checks.phase_steps import SPREAD, phase_steps
from cbgen.checks.stages import later_controls, power_gains, stages_of
from cbgen.estimator.design import Estimator

# The predictor. Lengths are in rows.
_BLOCK = 1 << 14  # A predictor serves about so many rows, and is then fitted anew if the input has changed.
_ORDER = 24  # Empirical. A row is predicted from so many before it.
_ROWS_PER_WEIGHT = 5  # A short record gets a lower order: with fewer rows for each weight, it would learn the noise.
_FIT_ROWS = 2048  # A fit or a median takes at most so many evenly spaced rows, to be quick.
_OUTLIER = 4  # Rows beyond so many standard deviations are left out of the next fit. Of Gaussian noise, 6e-5 are.
_ROUNDING = 1e-13  # The normal equations resolve this share of the mean square, in doubles.

# What counts as an event. Gaussian noise passes 8 standard deviations once in 1e15 rows. Conversion noise is not
# Gaussian, so that margin is empirical, as are the other values here.
_THRESHOLD = 8
_LOCAL_THRESHOLD, _SIDE = 6, 96  # A peak must also be so many standard deviations of so many rows on either side.
# A busy state has about this variance, in squared steps. So much noise is always assumed, or else the rare turns of a
# limit cycle would stand out.
_STATE_NOISE = 0.1
_IDLE = 0.15  # With less than this share of that noise, the converter is taken to be in a limit cycle.
_SLIP = 4  # So many times that noise is then assumed: when a limit cycle slips, the last state jumps by a whole step.

# An event's spectrum.
_GRID = 128  # It is taken over so many rows around the peak.
_FINER = 16  # The event is placed to this fraction of a row.
_CLEAR = 6  # A bin with so many times the noise's power belongs to the event. Noise gets there in e⁻⁶ of the bins.

# When the input explains an event. All are empirical.
_BEYOND_BAND = 0.35  # A smooth input has no power further from the band than this share of the band's width.
_SMOOTH = 0.01  # An event is smooth if it has less than this share of an impulse's power out there.
_BURST = 2.5  # The input has a burst where it swings so many times as far as usual, and as the event itself.

# When an event is a glitch although it is faint, or seems to be the input's. Sizes are in standard deviations and odds
# are logarithms. A fault of one sample must beat noise as a peak of `_THRESHOLD` does, by half its square. The rest is
# empirical.
_FAINT = 5  # No smaller peak is looked at.
_CERTAIN = 4  # A fault of one sample needs these odds against the input, and half of them if it is sudden.
_NO_CLICK = -50  # If its odds are lower than this, a dropout needs `_CERTAIN` odds too.
_REPEATED = 2  # With so many peaks of the input that are at least half as large, every event needs `_CERTAIN` odds.
_SAME_SIZE = 1.25  # A huge event gets no verdict if so many of them have its size to within this factor.
_LARGE = 15  # An event that seems to be the input's is tried from this size on.
_HUGE, _OVERWHELMING = 50, 10  # It is taken for a dropout only from this size on, and with these odds.

# When mismatch explains an event. All are empirical.
_MAX_MISMATCH = 0.2  # Mismatch lets at most this share of a control's part through.
_MISMATCH_SPREAD = 6  # The share may be so many times what the steady noise suggests, as a burst has another spectrum.
_EVENT_TOLERANCE = 0.15  # A fit of the controls' parts is expected to match an event to this share of its peak.

# When a tone's phase is followed too. Both are empirical.
_SENSITIVE = 1000  # There is no need if a full impulse would be so many standard deviations.
_LEAST_TONE = 0.05  # A line below this share of the input's limit may be a limit cycle's, whose phase slips by itself.


@dataclass(frozen=True)
class _Residual:
    """The `errors` that the predictor with these `weights` leaves in each row.

    `deviation` is the standard deviation that peaks are judged against. It includes `busy_variance`, the variance that
    the conversion noise of a busy converter would leave.
    """

    weights: Floats
    errors: Floats
    deviation: float
    busy_variance: float

    def beyond(self, deviations: float) -> np.ndarray:
        """The rows whose error exceeds so many standard deviations."""
        return np.flatnonzero(np.abs(self.errors) > deviations * self.deviation)

    def deviation_near(self, row: int) -> float:
        """The standard deviation on the noisier side of `row`, and at least the whole block's.

        It varies within a block: an idle converter turns busy, and a loud passage is harder to predict.
        """
        return max([self.deviation, *self._sides(row)])

    def may_be_slip(self, row: int) -> bool:
        """Whether the converter is idle beside `row`, and the error there is no larger than a limit cycle's slip."""
        idle = any(side**2 < _IDLE * self.busy_variance for side in self._sides(row))
        return bool(idle and self.errors[row] ** 2 < _THRESHOLD**2 * _SLIP * self.busy_variance)

    def _sides(self, row: int) -> list[float]:
        """The standard deviations before and after `row`, where there are enough rows to take them."""
        sides = self.errors[max(row - _SIDE, 0) : max(row - _SIDE // 8, 0)], self.errors[row:][_SIDE // 8 : _SIDE]
        return [_deviation(side) for side in sides if len(side) > 2 * _ORDER]


@dataclass(frozen=True)
class _Block:
    """A piece of the record, for the input `channel`.

    `values` are the damped estimate of `words`, and begin at row `first` of the record. Blocks overlap, so each reports
    only the glitches in its `own` rows.
    """

    words: Words
    channel: int
    values: Floats
    residual: _Residual
    first: int
    own: range
    damper: Floats

    @cached_property
    def swing(self) -> Floats:
        """The input's own swing about its median, which is the `values` with the FIR filter `damper` undone."""
        count = len(self.values)
        undamped = np.fft.irfft(np.fft.rfft(self.values) / np.abs(np.fft.rfft(self.damper, count)), count)
        return undamped - np.median(undamped)

    @cached_property
    def usual_swing(self) -> float:
        """How large the swing usually gets within the predictor's length."""
        return float(np.median(np.maximum.reduceat(np.abs(self.swing), np.arange(0, len(self.swing), _ORDER))))


class _Event(NamedTuple):
    """A jump near `row`. If it `is_input`, the test of a tone's phase must not call it a glitch either."""

    row: float
    is_glitch: bool
    is_input: bool = False


class Jumps(NamedTuple):
    """The samples near which the estimate jumps, in rising order.

    `sudden` has every jump that is neither plainly the input's nor due to mismatch. Overload and wrong wiring cause
    such jumps too. `glitches` has those that a lost, repeated or wrong sample explains best.
    """

    sudden: list[int]
    glitches: list[int]


class GlitchFinder:
    """Finds the glitches in captures of the converter that `estimator` is for.

    One event disturbs the residual for up to `reach` samples.
    """

    def __init__(self, estimator: Estimator) -> None:
        self._estimator, self._estimate = estimator, CoarseEstimate(estimator)
        system, step = estimator.system, self._estimate.decimation
        # With zeros on the estimator's poles, a glitch and the ends of a record ring only as long as this filter is.
        poles = estimator.poles**step
        one_way = np.atleast_1d(np.poly(poles[np.abs(poles) > _ROUNDING]).real)
        self._damper = np.convolve(one_way, one_way[::-1])
        self._ringing, self.reach = len(one_way), (_ORDER + len(one_way)) * step
        # The power spectra that an impulse, the conversion noise and each of the `SLOPES` have in the damped rows, with
        # their aliases folded in. The small offset keeps the frequencies off an integrator's pole.
        frequencies = np.abs(np.fft.fftfreq(_GRID * step)) + 0.01 / (_GRID * step)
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

    def find(self, words: Record) -> Jumps:
        """The jumps in the estimate of `words`."""
        step, jumps, glitches = self._estimate.decimation, [], []
        for block in self._blocks(words):
            events = list(self._events(block))
            if self._impulse_in_deviations(block) < _SENSITIVE:
                slips, blur = phase_steps(block.values, self._band, step, self._least_tone)
                decided = [event.row for event in events if event.is_glitch or event.is_input]
                events += [_Event(at, True) for at in slips if all(abs(at - row) > SPREAD * blur for row in decided)]
            for event in events:
                if block.own.start - 2 <= (place := block.first + event.row) < block.own.stop + 2:
                    jumps.append(at := min(max(round(place * step), 0), len(words) - 1))
                    glitches += [at] if event.is_glitch else []
        return Jumps(self._distinct(jumps), self._distinct(glitches))

    def _distinct(self, samples: list[int]) -> list[int]:
        """The `samples` in rising order, without those that closely follow another."""
        pairs = pairwise([-self.reach, *sorted(samples)])
        return [at for before, at in pairs if at - before > _ORDER * self._estimate.decimation]

    def prediction_errors(self, words: Record, points: int) -> tuple[Floats, Floats]:
        """The residual for a plot, in up to `points` stretches.

        Returns the sample in the middle of each stretch, and the stretch's largest error in standard deviations.
        """
        step = self._estimate.decimation
        size = max(-(-len(words) // step // points), 4)
        largest = np.zeros(len(words) // step // size + 1)
        for block in self._blocks(words):
            errors = np.abs(block.residual.errors) / block.residual.deviation
            np.maximum.at(largest, (block.first + np.arange(len(errors))) // size, errors)
        seen = np.flatnonzero(largest)[1:-1]
        return (seen + 0.5) * size * step, largest[seen]

    def _blocks(self, words: Record) -> Iterator[_Block]:
        """Each block of each input, with its residual. A block keeps the last one's predictor if that still fits."""
        step, lap = self._estimate.decimation, self._ringing + _GRID
        if (rows := len(words) // step) < 2 * self._ringing + 4 * _ROWS_PER_WEIGHT:
            return
        size = max(_BLOCK * 16 // max(step, 16), 8 * lap)
        weights: dict[int, Floats] = {}
        for start, stop in pairwise(np.linspace(0, rows, -(-rows // size) + 1).astype(int).tolist()):
            first = max(start - lap, 0)
            part = words[first * step : (stop + lap) * step]
            for channel, values in enumerate(map(self._damped, self._estimate(part).T)):
                residual = self._residual(values, weights[channel], channel) if channel in weights else None
                if residual is None or len(residual.beyond(_THRESHOLD)) or self._is_stale(residual, values, channel):
                    residual = self._fitted(values, channel)
                weights[channel] = residual.weights
                yield _Block(part, channel, values, residual, first + self._ringing, range(start, stop), self._damper)

    def _impulse_in_deviations(self, block: _Block) -> float:
        """The residual, in standard deviations, of an input that is at its limit for one tick."""
        power = np.abs(np.fft.fft(block.residual.weights, _GRID)) ** 2 @ self._impulse[:, block.channel] / _GRID
        return float(self._input_limit * np.sqrt(power / self._estimate.decimation) / block.residual.deviation)

    def _least_tone(self, frequency: float) -> float:
        """The amplitude that a tone needs in the damped rows for its phase to be followed."""
        gain = abs(self._damper @ np.exp(2j * np.pi * frequency * np.arange(len(self._damper))))
        return float(_LEAST_TONE * self._input_limit * gain)

    def _damped(self, estimate: Floats) -> Floats:
        """The estimate with its poles cancelled and its mean removed. It loses `_ringing` rows at each end."""
        values = np.convolve(estimate[1:-1], self._damper, "valid")
        return values - values.mean()

    def _residual(self, values: Floats, weights: Floats, channel: int) -> _Residual:
        errors = _whitened(values, weights)
        busy_variance = float(weights @ self._assumed_noise(len(weights), values, channel) @ weights)
        seen = _deviation(errors) ** 2
        variance = _SLIP * busy_variance if seen < _IDLE * busy_variance else max(seen, busy_variance) + busy_variance
        return _Residual(weights, errors, float(np.sqrt(variance)), busy_variance)

    def _assumed_noise(self, size: int, values: Floats, channel: int) -> Floats:
        """The covariance matrix of `size` neighbouring rows of a busy converter's noise, plus that of rounding."""
        lags = np.abs(np.arange(size) - np.arange(size)[:, None])
        return self._noise_correlation[lags, channel] + _ROUNDING * (values @ values) / len(values) * np.eye(size)

    def _best_weights(self, rows: Floats, values: Floats, channel: int) -> Floats:
        """The prediction-error filter for `rows`, each of which is a window of `values`. Its first weight is 1.

        This is forward-backward least squares, regularised by the assumed noise.
        """
        gram = rows.T @ rows / len(rows)
        gram = (gram + gram[::-1, ::-1]) / 2 + self._assumed_noise(len(gram), values, channel)
        return np.append(1, -np.linalg.solve(gram[1:, 1:], gram[1:, 0]))

    def _is_stale(self, residual: _Residual, values: Floats, channel: int) -> bool:
        """Whether the input has changed so much that a new predictor would leave less than half the residual."""
        rows = sliding_window_view(values, len(residual.weights))
        rows = rows[:: len(rows) // (_FIT_ROWS // 4) + 1].copy()
        fresh = self._best_weights(rows, values, channel)
        return bool(np.std(rows @ residual.weights[::-1]) > 2 * np.std(rows @ fresh[::-1]) + residual.deviation / 2)

    def _fitted(self, values: Floats, channel: int) -> _Residual:
        """Fit a predictor to `values`, and again without the outliers, so that it does not learn a glitch."""
        order = min(_ORDER, len(values) // _ROWS_PER_WEIGHT)
        rows = sliding_window_view(values, order + 1)
        usable = np.ones(len(rows), bool)
        for _ in range(4):
            chosen = np.flatnonzero(usable)
            weights = self._best_weights(rows[chosen[:: len(chosen) // _FIT_ROWS + 1]], values, channel)
            residual = self._residual(values, weights, channel)
            outliers = np.zeros(len(values))
            outliers[residual.beyond(_OUTLIER)] = 1
            previous, usable = usable, np.convolve(outliers, np.ones(order + 1), "valid") == 0
            if usable.sum() < 3 * order or np.array_equal(previous, usable):
                break
        return residual

    def _events(self, block: _Block) -> Iterator[_Event]:
        """The residual's peaks that are glitches, or are sudden and not due to mismatch."""
        residual = block.residual
        peaks = residual.beyond(_FAINT)
        if not len(peaks):
            return
        causes = EventCauses(self._estimate, block.channel, block.words, self._damper, residual.weights)
        clear = residual.beyond(_THRESHOLD)
        # A faint peak must stand alone, or else many of them could join two events into one.
        groups = [*_groups(clear), *(group for group in _groups(peaks) if not np.isin(group, clear).any())]
        tried, sizes_of_input = [], []
        for group in groups:
            top = int(group[np.abs(residual.errors[group]).argmax()])
            deviation = residual.deviation_near(top)
            size = abs(residual.errors[top]) / deviation
            if size < _FAINT or residual.may_be_slip(top):
                continue
            row, is_plainly_input = self._placed(block, top)
            is_sudden, is_glitch = size >= _LOCAL_THRESHOLD and top in clear and not is_plainly_input, False
            if not is_plainly_input or size >= _LARGE:
                odds = causes.odds(residual.errors, top, deviation)
                is_glitch = _is_glitch(odds, size, is_sudden=is_sudden)
                tried.append((top, row, size, odds, is_sudden, is_glitch))
            if not is_glitch:
                sizes_of_input.append(size)
        for top, row, size, odds, is_sudden, seems_glitch in tried:
            has_no_power = _resembles_input(odds, size, np.array(sizes_of_input), self._estimator.system.states)
            is_glitch = seems_glitch and not has_no_power
            if (is_sudden or is_glitch) and not self._is_mismatch(residual, top, block.words, block.channel):
                yield _Event(row, is_glitch, has_no_power or odds.any_fault < -_OVERWHELMING)

    def _placed(self, block: _Block, top: int) -> tuple[float, bool]:
        """The row of the event that peaks in row `top`, and whether its spectrum or size is plainly the input's."""
        residual, channel = block.residual, block.channel
        predictor = np.fft.fft(residual.weights, _GRID)
        impulse = np.abs(predictor) ** 2 * self._impulse[:, channel]
        noise = residual.deviation * np.linalg.norm(self._window)
        stretch = residual.errors[max(top - _GRID // 2, 0) : top + _GRID // 2]
        stretch = np.pad(stretch, (max(_GRID // 2 - top, 0), _GRID))[:_GRID]
        spectrum = np.fft.fft(stretch * self._window) / noise
        # The squared size of the impulse that would give this spectrum: `size` from the bins that are clear of the
        # noise, and `beyond` from those beyond the band. For a glitch the two are alike.
        power = np.abs(spectrum) ** 2
        clear = power >= min(_CLEAR, power.max())
        size = np.median(power[clear] / impulse[clear])
        beyond = power[self._outside].sum() / impulse[self._outside].sum() if self._outside.any() else size
        height = noise * np.sqrt(min(size, beyond) * self._impulse_energy[channel])
        loudest = np.abs(block.swing[_around(top, _ORDER)]).max()
        in_a_burst = loudest > _BURST * max(block.usual_swing, height)
        # Where noise is all there is beyond the band, only the band itself can show that a pulse is smooth.
        buried = power[self._outside].sum() < _CLEAR / 2 * self._outside.sum()
        a_pulse = buried and loudest > _BURST * block.usual_swing and dies_away(power, impulse, size)
        smooth = beyond <= _SMOOTH * size or a_pulse
        around = block.swing[_around(top, 2 * _ORDER)] / noise
        is_plainly_input = smooth or in_a_burst or self._is_corner(power, predictor, around, channel)
        # The bins beyond the band place a glitch best, as the input has no part in them.
        counted = self._outside if 2 * clear[self._outside].sum() > self._outside.sum() else 1
        backwards = top < len(residual.weights) - 1
        return top + _offset(spectrum * counted, predictor if backwards else predictor.conj()), bool(is_plainly_input)

    def _is_corner(self, power: Floats, predictor: Complexes, around: Floats, channel: int) -> bool:
        """Whether an event is a corner of the input.

        Its spectrum `power` and the estimate `around` it are in units of the noise. `predictor` is the frequency
        response of the prediction-error filter.
        """
        step = self._estimate.decimation
        # A change Δ of the slope has the spectrum Δ / (2πf)², and a row's is that over √step in `_shapes`.
        bend = np.quantile(np.abs(np.diff(around, 2)), 0.9) / step**2 / (np.sqrt(step) * (2 * np.pi) ** 2)
        return is_corner(power, np.abs(predictor) * np.sqrt(self._shapes[..., channel]), bend)

    def _is_mismatch(self, residual: _Residual, top: int, words: Words, channel: int) -> bool:
        """Whether small errors in the controls' gains would explain the peak in row `top`.

        Each control's part of the estimate has bursts of its own, which the other controls cancel. Mismatch lets a
        share of them through. So the peak is compared with each part alone, and then with the best mix of all parts,
        which must explain half of it.
        """
        rows, step = _around(top, _GRID), self._estimate.decimation
        near = words[rows.start * step : (rows.stop + 2 * self._ringing) * step]

        def whitened(part: CoarseEstimate) -> Floats:
            errors = _whitened(self._damped(part(near)[:, channel]), residual.weights)
            return errors - np.median(errors)  # The predictor cancels only the whole block's own mean.

        parts = list(map(whitened, self._cancelling_parts))
        event = _around(top - rows.start, _ORDER)
        peak, deviation = abs(residual.errors[top]), residual.deviation_near(top)
        # Where a control is busy, the residual at other times bounds the share of its part that gets through.
        shares = (min(_MAX_MISMATCH, _MISMATCH_SPREAD * deviation / max(_deviation(part), 1e-300)) for part in parts)
        if any(peak < share * np.abs(part[event]).max() for share, part in zip(shares, parts, strict=True)):
            return True
        # In a limit cycle the predictor hides that share, so it must be fitted. But between two levels, a first stage's
        # finer bits repeat the whole stage. With them the parts would add up to the estimate itself, glitch and all,
        # so the whole stage is projected out of them.
        for stage, finer in self._first_quantisers:
            whole = whitened(stage)
            for place in finer:
                parts[place] = parts[place] - whole * (whole @ parts[place]) / (whole @ whole + 1e-300)
        tolerances = np.full(len(residual.errors[rows]), deviation)
        # Without a wider tolerance, a large event would overrule all other rows in the fit.
        tolerances[event] = max(deviation, _EVENT_TOLERANCE * peak)
        return bool(parts) and np.abs(_unexplained(residual.errors[rows], parts, tolerances)[event]).max() < peak / 2

    @cached_property
    def _cancelling_controls(self) -> list[int]:
        """The controls that only cancel noise. That is all of them but the top bit of each first stage."""
        system = self._estimator.system
        if system.is_delta_sigma:
            return later_controls(system)
        by_stage = (stage.controls[1:] if stage.first else stage.controls for stage in stages_of(system))
        return [control for controls in by_stage for control in controls] + system.reference_controls

    @cached_property
    def _cancelling_parts(self) -> list[CoarseEstimate]:
        return [CoarseEstimate(self._estimator, [control]) for control in self._cancelling_controls]

    @cached_property
    def _first_quantisers(self) -> list[tuple[CoarseEstimate, list[int]]]:
        """For each first stage of several bits: its part of the estimate, and its finer bits' places in the parts."""
        system = self._estimator.system
        if system.is_delta_sigma:
            return []
        codes = [stage.controls for stage in stages_of(system) if stage.first and len(stage.controls) > 1]
        place = self._cancelling_controls.index
        return [(CoarseEstimate(self._estimator, code), list(map(place, code[1:]))) for code in codes]


def _unexplained(errors: Floats, parts: list[Floats], tolerances: Floats) -> Floats:
    """What remains of `errors` after the best mix of `parts` with weights that mismatch could have."""
    from scipy.optimize import lsq_linear

    columns = np.transpose(parts)
    fit = lsq_linear(columns / tolerances[:, None], errors / tolerances, (-_MAX_MISMATCH, _MAX_MISMATCH), "bvls")
    return np.asarray(errors - columns @ fit.x)


def _is_certain(odds: Odds) -> bool:
    """Whether a fault of one sample explains an event clearly better than both the input and the noise do."""
    return odds.one_sample > _CERTAIN and odds.over_noise > _THRESHOLD**2 / 2


def _is_glitch(odds: Odds, size: float, *, is_sudden: bool) -> bool:
    """The verdict on an event of `size` standard deviations. If it `is_sudden`, the quick tests took it for a fault."""
    if _is_certain(odds):
        return True
    if not is_sudden:
        return size > _HUGE and odds.any_fault > _OVERWHELMING
    if odds.one_sample >= odds.any_fault:
        return odds.one_sample > _CERTAIN / 2
    # An event that is nothing like a click is mainly a step, and a dropout can have the shape of any step.
    return odds.any_fault > (_CERTAIN if odds.one_sample < _NO_CLICK else 0)


def _resembles_input(odds: Odds, size: float, sizes_of_input: Floats, states: int) -> bool:
    """Whether the input makes so many peaks like this one, of `size` deviations, that its `odds` prove nothing.

    `sizes_of_input` are the sizes of the block's peaks that are no glitches. With only one of the converter's `states`,
    a glitch has exactly the shape of a click, so it is never certain among such peaks.
    """
    if odds.any_fault > _OVERWHELMING and size > _LARGE:
        return False
    if size > _HUGE and np.count_nonzero(np.abs(np.log(sizes_of_input / size)) < np.log(_SAME_SIZE)) >= _REPEATED:
        return True
    is_certain = states > 1 and _is_certain(odds)
    return not is_certain and bool(np.count_nonzero(sizes_of_input > size / 2) >= _REPEATED)


def _groups(peaks: np.ndarray) -> list[np.ndarray]:
    """The rows `peaks`, split where they are further apart than the predictor is long."""
    return np.split(peaks, np.flatnonzero(np.diff(peaks) > _ORDER) + 1) if len(peaks) else []


def _around(row: int, reach: int) -> slice:
    return slice(max(row - reach, 0), row + reach)


def _whitened(values: Floats, weights: Floats) -> Floats:
    """The prediction error of each row. The first rows have no past, so they are predicted from the future."""
    order = len(weights) - 1
    return np.append(np.correlate(values[: 2 * order], weights, "valid"), np.convolve(values, weights, "valid"))


def _deviation(errors: Floats) -> float:
    """The standard deviation from the median size, which is 0.6745 σ for a normal variable and ignores glitches."""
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
