"""Measurements of a capture on which the rules of the planning rest. Nothing is decided here."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cbgen.base.arrays import Floats
from cbgen.captures.levels import Levels
from cbgen.captures.parsing.blocks import BLOCK_ROWS, Array, Blocks
from cbgen.captures.plan import TablePlan
from cbgen.captures.reading.gaps import NEIGHBOURHOOD, WINDOW, uneven
from cbgen.captures.reading.recovery import COHERENT, PHASE_GROUP, changes_twice
from cbgen.captures.reading.rows import Rows, batches, with_context
from cbgen.captures.reading.table import before_edge, decided_rows, picked_rows

# At two rows a tick or more, half the rows hold the word of the row before. A converter's own ticks seldom do.
OVERSAMPLED_HOLDS = 0.45
FEW = 4  # this many long steps could as well be lost rows as ticks without a change
_SETTLED = 0.15  # of the swing: a value this near to a level is on it
_SETTLED_TIME = 0.7  # a logic signal is on its levels for longer than this; a sine is for 0.41, a triangle for 0.3
_MOST_DRAWN = 4 * BLOCK_ROWS  # rows in a histogram
_ENOUGH_EDGES = 1000
_ENOUGH_STEPS = 1 << 14
_ENOUGH_CHANGES = 256
_EARLY = 0.01  # of a tick: a change that is listed this much before a tick starts is its first, with a rounded time
_DRIFTING = 0.15  # of a tick, from one end of a record to the other
_DRIFT = 0.05  # rows whose rate changes by more than this share do not come from one clock


@dataclass(frozen=True)
class Histogram:
    """A signal's finite values in rising order, each weighted with the time for which it lasts."""

    values: Floats
    weights: Floats

    @classmethod
    def of(cls, values: Array, weights: Floats) -> "Histogram":
        order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
        order = order[np.isfinite(values[order])]
        return cls(values[order].astype(float), weights[order])

    def quantile(self, share: float, part: slice = slice(None)) -> float:
        total = np.cumsum(self.weights[part])
        return float(self.values[part][np.searchsorted(total, share * total[-1])])

    def either_side(self, middle: float) -> Levels | None:
        """The medians of the values below and above `middle`, if there are both."""
        split = int(np.searchsorted(self.values, middle, "right"))
        if not 0 < split < len(self.values):
            return None
        return Levels(self.quantile(0.5, slice(split)), self.quantile(0.5, slice(split, None)))

    def extremes(self, outliers: float = 0.01) -> Levels | None:
        """The medians in the two halves of the range, which leaves out the share `outliers` at each end."""
        if not len(self.values):
            return None
        return self.either_side((self.quantile(outliers) + self.quantile(1 - outliers)) / 2)

    def two_levels(self, outliers: float = 0.01) -> Levels | None:
        """The `extremes`, if the signal dwells on them as a logic signal does."""
        if (levels := self.extremes(outliers)) is None:
            return None
        distance = np.minimum(np.abs(self.values - levels.low), np.abs(self.values - levels.high))
        settled = self.weights[distance <= _SETTLED * levels.swing].sum()
        return levels if settled >= _SETTLED_TIME * self.weights.sum() else None


def durations(times: Array | None, count: int) -> Floats:
    """The weight of each of `count` rows. A simulator spends most rows on the edges, so rows count by their time."""
    steps = np.zeros(0) if times is None else np.diff(times.astype(float), append=np.nan)
    if not len(forward := steps[steps > 0]):
        return np.ones(count)
    return np.clip(np.nan_to_num(steps), forward.min(), np.quantile(forward, 0.99))


def histograms(blocks: Blocks, columns: Sequence[int], time: int | None) -> dict[int, Histogram]:
    """The histogram of each of the `columns`, from rows drawn at random over the whole file."""
    random, share = np.random.default_rng(0), 1.0
    drawn: list[Array] = []
    for block in blocks() if columns else ():
        rows = np.flatnonzero(random.random(len(block.lines)) < share)
        weights = durations(None if time is None else block.columns[time], len(block.lines))
        drawn.append(np.array([weights[rows], *(block.columns[index][rows] for index in columns)], float))
        if sum(part.shape[1] for part in drawn) > _MOST_DRAWN:
            drawn, share = [part[:, random.random(part.shape[1]) < 0.5] for part in drawn], share / 2
    weights, *values = np.hstack(drawn) if drawn else np.zeros((len(columns) + 1, 0))
    return {index: Histogram.of(column, weights) for index, column in zip(columns, values, strict=True)}


@dataclass
class ClockActivity:
    """Counts over the first rows of a table that has a clock."""

    rows: int = 0
    edges: int = 0  # the clock's active ones
    changes: int = 0  # of the controls
    single_row_words: int = 0  # words that last for only one row


def clock_activity(plan: TablePlan) -> ClockActivity:
    seen = ClockActivity()
    for rows in batches(decided_rows(plan)):
        changed = rows.changes()
        seen.rows += len(rows)
        seen.edges += int(before_edge(rows.clock[rows.clock >= 0], plan.falling_edge).sum())
        seen.changes += int(changed.sum())
        seen.single_row_words += int(np.sum(changed[1:] & changed[:-1]))
        if seen.edges > _ENOUGH_EDGES:
            break
    return seen


def changes_for_each_flag(plan: TablePlan) -> float:
    """How often the controls change for each of the first rows that the flags mark.

    It is 0 if the controls have one value in all other rows, as a bus does that is cleared between its samples.
    """
    rows = next(batches(picked_rows(plan)), None)
    if rows is None or len(np.unique(rows.word[~rows.valid])) < 2:
        return 0.0
    return int(rows.changes().sum()) / (int(rows.valid.sum()) + 1)


def settled_phase(rows: Rows, tick: float) -> float | None:
    """A share of the tick by which the controls have settled, if they change at widely different points of it.

    The ticks start at time 0. It is None unless each control changes once a tick at most, and none near its end.
    """
    changed = np.flatnonzero(rows.changes()) + 1
    ticks, phases = np.divmod(rows.time[changed] / tick + _EARLY, 1)
    if len(changed) < _ENOUGH_CHANGES // 8 or np.ptp(phases) < 0.25 or phases.max() > 0.92:
        return None
    if changes_twice(rows, changed, ticks).mean() > 0.01 or np.mean(np.diff(ticks) == 1) < 0.1:
        return None
    middle = (1 + phases.max() - _EARLY) / 2
    return round(float(middle), 1 if middle < 0.85 else 2)


def drift_harmonic(pieces: Iterator[Rows], tick: float) -> int | None:
    """The lowest multiple of the tick rate at which the changes keep a phase, if that phase drifts over the record."""
    harmonics = np.arange(1, 4)
    means = []
    for rows in batches(pieces):
        cycles = rows.time[1:][rows.changes()] / tick
        groups = cycles[: len(cycles) // PHASE_GROUP * PHASE_GROUP].reshape(-1, PHASE_GROUP)
        means.append(np.array([np.exp(2j * np.pi * harmonic * groups).mean(axis=1) for harmonic in harmonics]))
    for harmonic, phasors in zip(harmonics.tolist(), np.hstack(means), strict=True):
        if len(phasors) > 1 and np.abs(phasors).min() > COHERENT:
            phases = np.unwrap(np.angle(phasors)) / (2 * np.pi * harmonic)
            # The phase also wanders with the signal, which decides how many changes are late. A drift has a trend.
            trend = np.polyfit(np.linspace(0, 1, len(phases)), phases, 1)[0]
            return harmonic if abs(trend) > _DRIFTING else None
    return None


def usual_step(times: Floats, expected: float | None = None) -> float:
    """The step between rows where nothing is missing. `expected` settles whether rare long steps are rounding."""
    times = times[:_ENOUGH_STEPS]
    steps = np.diff(times)
    if not len(rises := steps[steps > 0]):
        return 0.0
    middle = np.sort(steps)[(len(steps) - 1) // 2]
    plain = float(steps[np.abs(steps - middle) <= 0.51 * middle].mean()) if middle > 0 else 0.0
    window = min(WINDOW, len(steps) // 4)
    if np.mean(steps == 0) > 0.5:
        return float(rises.sum() / len(steps))
    if window < 8:
        return plain or float(rises.mean())
    spans = times[window:] - times[:-window]
    least, usual, most = np.quantile(spans, [0.1, 0.5, 0.9])
    # Rounding moves a span by one quantum at most, and a lost row moves it by a whole step more.
    quantum = 1.01 * np.quantile(rises, 0.1)
    overall = float(spans[np.abs(spans - usual) <= quantum].mean() / window) if most - least <= quantum else 0.0
    if overall > 0 and (abs(overall - plain) > 0.05 * plain or (expected and abs(overall / expected - 1) < 0.002)):
        return overall
    plain, averaged = plain or float(rises.mean()), float(usual / window)
    if abs(averaged - plain) < 0.005 * plain:
        return averaged
    # Lost rows leave whole multiples of the step. Times that lose digits as they grow do not.
    multiples = steps / plain
    if averaged <= 0 or np.mean(np.abs(multiples - np.maximum(np.rint(multiples), 1)) < 0.1) > 0.98:
        return plain
    return averaged if uneven(times, averaged).sum() < uneven(times, plain).sum() / 10 else plain


def change_period(times: Floats) -> tuple[float, float] | None:
    """The tick that changes at these `times` suggest, and how well they keep to it, from 0 to 1."""
    times = times[:_ENOUGH_CHANGES]
    gaps = np.sort(np.diff(times))
    gaps = gaps[gaps > 0]
    if len(gaps := gaps[: len(gaps) - len(gaps) // 20]) < 4:
        return None
    # Weighing the gaps by their length passes over the skew between controls, and most other gaps are single ticks.
    rough = gaps[np.searchsorted(np.cumsum(gaps), gaps.sum() / 5)]
    rates = np.linspace(0.65, 1.45, 4001) / rough
    fits = np.abs(np.exp(2j * np.pi * np.outer(rates, times - times[0])).mean(axis=1))
    return float(1 / rates[fits.argmax()]), float(fits.max())


def rows_a_tick(words: Array) -> float | None:
    """For how many rows each sample lasts, if that is clearly more than one."""
    changes = np.zeros(0, np.int64)
    for start in range(0, len(words), BLOCK_ROWS):
        block = words[start : start + BLOCK_ROWS + 1]
        changes = np.append(changes, start + 1 + np.flatnonzero(block[1:] != block[:-1]))[:_ENOUGH_CHANGES]
        if len(changes) == _ENOUGH_CHANGES:
            break
    if len(changes) < _ENOUGH_CHANGES // 8 or np.mean(np.diff(changes)) < 1.8:
        return None
    if not (found := change_period(changes.astype(float))):
        return None
    period, fit = found
    ticks = np.rint(np.diff(changes) / period)
    held = words[changes].tolist()
    # An idle tone or an overload repeats itself slowly too, but always in the same order.
    varied = len(set(zip(held, held[1:], strict=False))) > len(set(held)) or np.mean(ticks == 2) > 0.05
    return period if period > 1.95 and fit > 0.6 and np.mean(ticks == 1) > 0.3 and varied else None


@dataclass
class Survey:
    """Counts over the steps from row to row of a whole file, and the lines at which things first happen."""

    steps: int = 0
    holds: int = 0  # steps in which no control changes
    repeats: int = 0  # steps in which no signal at all changes
    uneven: int = 0
    span: float = 0.0  # the sum of the even steps
    first_uneven: int = 0
    first_stall: int | None = None  # where a flag first falls
    first_drift: int | None = None  # where the rows first come at another rate
    leaps: tuple[int, ...] = ()  # the first few rows that hold although they come ticks after the row before


def surveyed(pieces: Iterator[Rows], step: float, tick: float | None) -> Survey:
    """The survey of rows that usually lie `step` apart. `tick` is the converter's, in the same unit, if known."""
    survey, last_repeats, first_pace = Survey(), False, 0.0
    for rows, own in with_context(pieces, NEIGHBOURHOOD):
        later = slice(max(own.start, 1), own.stop)
        lines, odd, steps = rows.line[later], uneven(rows.time, step)[later], np.diff(rows.time, prepend=0)[later]
        holds = np.append(False, ~rows.changes())[later]
        repeats = holds & ~rows.others_changed[later] & np.append(False, rows.fault[1:] == rows.fault[:-1])[later]
        if odd.any() and not survey.uneven:
            survey.first_uneven = lines[odd.argmax()]
        if survey.first_stall is None and (stalls := rows.valid[:-1] & ~rows.valid[1:]).any():
            survey.first_stall = rows.line[stalls.argmax() + 1]
        paces = _paces(steps, odd)
        first_pace = first_pace or next(iter(paces[paces > 0]), 0.0)
        if survey.first_drift is None and (drifts := np.abs(paces - first_pace) > _DRIFT * first_pace).any():
            survey.first_drift = lines[drifts.argmax() * NEIGHBOURHOOD]
        if tick:
            survey.leaps = (*survey.leaps, *lines[holds & (steps > 1.5 * tick)][:FEW])[:FEW]
        survey.steps += len(steps)
        survey.holds += int(holds.sum())
        survey.repeats += int(repeats.sum())
        survey.uneven += int(odd.sum())
        survey.span += steps[~odd].sum()
        last_repeats = bool(repeats[-1])
    survey.repeats -= last_repeats  # an export of changes may mark its end with one more row
    return survey


def _paces(steps: Array, odd: Array) -> Array:
    """The mean step in each stretch of rows, or NaN for a stretch that has an uneven step."""
    stretches = np.where(odd | (steps <= 0), np.nan, steps)[: len(steps) // NEIGHBOURHOOD * NEIGHBOURHOOD]
    return stretches.reshape(-1, NEIGHBOURHOOD).mean(axis=1)
