"""From voltages to bits: finding a signal's two levels, and deciding each value."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError
from cbgen.captures.parsing.blocks import BLOCK_ROWS, Blocks
from cbgen.captures.parsing.variables import Array
from cbgen.captures.stages.rows import Fault

# As shares of the swing. CMOS inputs are undecided from 30 to 70 % of the supply.
_DECIDED, _SETTLED, _OVERSHOOT = 0.3, 0.15, 0.5
_SETTLED_TIME = 0.7  # a logic signal is settled for longer than this; a sine is for 0.41, a triangle for 0.3
_STUCK_SWING = 0.2  # of the widest; less is noise or crosstalk on a control that does not move
_MOST_SAMPLED = 4 * BLOCK_ROWS


@dataclass(frozen=True)
class Levels:
    low: float = 0.0
    high: float = 1.0
    threshold: float | None = None

    @property
    def swing(self) -> float:
        return self.high - self.low

    def states(self, values: Array) -> Array:
        """0 or 1, or -1 where it is neither."""
        margin = _DECIDED * self.swing
        return 2 * (values >= self.high - margin).astype(np.int8) + (values <= self.low + margin) - 1

    def decide(self, values: Array) -> tuple[Array, Array | None]:
        """The bits, and each one's `Fault` if any has one."""
        bits = values > ((self.low + self.high) / 2 if self.threshold is None else self.threshold)
        if self.threshold is None and ((values == self.low) | (values == self.high)).all():
            return bits, None
        faults = np.zeros(len(values), np.uint8)
        if self.threshold is None:
            faults[self.states(values) < 0] = Fault.BETWEEN
            reach = _OVERSHOOT * self.swing
            faults[(values < self.low - reach) | (values > self.high + reach)] = Fault.OUTSIDE
        else:
            faults[self.states(values) < 0] = Fault.FORCED
            faults[values == self.threshold] = Fault.BETWEEN
        faults[np.isnan(values)] = Fault.UNKNOWN
        return bits, faults


@dataclass(frozen=True)
class Spread:
    """A signal's finite values in rising order, each with the time for which it lasts."""

    values: Floats
    weights: Floats

    @classmethod
    def of(cls, values: Array, weights: Floats) -> "Spread":
        order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
        order = order[np.isfinite(values[order])]
        return cls(values[order].astype(float), weights[order])

    def quantile(self, share: float, part: slice = slice(None)) -> float:
        total = np.cumsum(self.weights[part])
        return float(self.values[part][np.searchsorted(total, share * total[-1])])

    def either_side(self, middle: float) -> Levels | None:
        split = int(np.searchsorted(self.values, middle, "right"))
        if not 0 < split < len(self.values):
            return None
        return Levels(self.quantile(0.5, slice(split)), self.quantile(0.5, slice(split, None)))

    def extremes(self, outliers: float = 0.01) -> Levels | None:
        """The usual values in the lower and upper half of its range, whether or not it dwells there."""
        if not len(self.values):
            return None
        return self.either_side((self.quantile(outliers) + self.quantile(1 - outliers)) / 2)

    def two_levels(self, outliers: float = 0.01) -> Levels | None:
        if (levels := self.extremes(outliers)) is None:
            return None
        distance = np.minimum(np.abs(self.values - levels.low), np.abs(self.values - levels.high))
        settled = self.weights[distance <= _SETTLED * levels.swing].sum()
        return levels if settled >= _SETTLED_TIME * self.weights.sum() else None


def durations(times: Array | None, count: int) -> Floats:
    """What each row weighs. A simulator spends most of its rows on the edges, so they must count by their time."""
    steps = np.zeros(0) if times is None else np.diff(times.astype(float), append=np.nan)
    if not len(forward := steps[steps > 0]):
        return np.ones(count)
    return np.clip(np.nan_to_num(steps), forward.min(), np.quantile(forward, 0.99))


def spreads(blocks: Blocks, columns: Sequence[int], time: int | None) -> dict[int, Spread]:
    """From rows drawn at random over the whole file."""
    random, share = np.random.default_rng(0), 1.0
    drawn: list[Array] = []
    for block in blocks():
        rows = np.flatnonzero(random.random(len(block.lines)) < share)
        weights = durations(None if time is None else block.columns[time], len(block.lines))
        drawn.append(np.array([weights[rows], *(block.columns[index][rows] for index in columns)], float))
        if sum(part.shape[1] for part in drawn) > _MOST_SAMPLED:
            drawn, share = [part[:, random.random(part.shape[1]) < 0.5] for part in drawn], share / 2
    weights, *values = np.hstack(drawn) if drawn else np.zeros((len(columns) + 1, 0))
    return {index: Spread.of(column, weights) for index, column in zip(columns, values, strict=True)}


def control_levels(signals: Mapping[int, Spread], threshold: float | None) -> dict[int, Levels]:
    """Each control may have its own supply. One that never moves has the levels of the widest."""
    if threshold is not None:
        return _around(signals, threshold)
    if logic := _logic_levels(list(signals.values())):
        return dict.fromkeys(signals, logic)
    for outliers in (0.01, 0.0):
        found = {index: levels for index, spread in signals.items() if (levels := spread.two_levels(outliers))}
        if found:
            widest = max(found.values(), key=lambda levels: levels.swing)
            own = {index: levels for index, levels in found.items() if levels.swing >= _STUCK_SWING * widest.swing}
            return {index: own.get(index, widest) for index in signals}
    values = np.concatenate([spread.values for spread in signals.values()])
    raise CbgenError(
        f"the controls have no two levels, but values from {values.min():g} to {values.max():g}; "
        "check --columns and the system's --bits, or give --threshold"
    )


def strobe_levels(signal: Spread, controls: Levels) -> Levels:
    """A clock may be a sine, and a flag may be seldom high, or always."""
    own = _logic_levels([signal]) or signal.two_levels() or signal.extremes(0.0)
    return (
        own
        if own and own.swing >= 0.1 * max(abs(own.low), abs(own.high), 1e-2)
        else Levels(controls.low, controls.high)
    )


def _logic_levels(signals: list[Spread]) -> Levels | None:
    """0/1 or ±1, even if a few values are neither: those get their own error."""
    values = np.concatenate([spread.values for spread in signals])
    ones, zeros, negatives = (np.count_nonzero(values == level) for level in (1, 0, -1))
    lows = max(zeros, negatives)
    return Levels(-1 if negatives > zeros else 0) if len(values) - ones - lows <= 0.1 * min(ones, lows) else None


def _around(signals: Mapping[int, Spread], threshold: float) -> dict[int, Levels]:
    found = {index: spread.either_side(threshold) for index, spread in signals.items()}
    if not (usual := next(filter(None, found.values()), None)):
        raise CbgenError(f"no control ever crosses --threshold {threshold:g}; give a value between the two levels")
    return {index: Levels((levels or usual).low, (levels or usual).high, threshold) for index, levels in found.items()}
