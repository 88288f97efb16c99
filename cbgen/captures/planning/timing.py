"""Rules for what times the rows, and for what a row is to the converter's ticks."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cbgen.base.arrays import Floats, Words
from cbgen.base.errors import CbgenError, warn
from cbgen.base.messages import Message, Option, Part
from cbgen.captures.capture_options import NONE, CaptureOptions
from cbgen.captures.contents import Dump, Table
from cbgen.captures.parsing.blocks import Block, first_rows
from cbgen.captures.parsing.cells import is_date
from cbgen.captures.parsing.column_names import is_analyser_index, is_time_name, is_window_name, listed, option_name
from cbgen.captures.parsing.units import StatedRate
from cbgen.captures.plan import BreakRule, Counter, RowKind, TablePlan, Timing
from cbgen.captures.planning.choices import Choices
from cbgen.captures.planning.evidence import (
    FEW,
    OVERSAMPLED_HOLDS,
    Survey,
    change_period,
    drift_harmonic,
    rows_a_tick,
    settled_phase,
    surveyed,
    usual_step,
)
from cbgen.captures.reading.gaps import NEIGHBOURHOOD, uneven
from cbgen.captures.reading.rows import Rows, batches
from cbgen.captures.reading.table import picked_rows

_SAME_RATE, _NEAR_RATE = 1e-3, 0.02  # crystals differ by less than the first; past the second, a rate is wrong
_FEWEST_ROWS_A_TICK = 1.98  # resampling needs two, less what two crystals may differ
_REGULAR = 0.1  # up to this share, uneven steps are gaps in a regular record
_NUMBERING = 0.4  # an index that stays the same in a larger share of the rows does not count the rows
_MANY_SKIPS = 8  # an index with fewer skips has lost rows, even where no row repeats the one before
_CLOSE_FIT = 0.7  # changes that keep to another rate this well show a wrong fs, and not controls that settle late
_WRAPS = (1 << 8, 1 << 16, 1 << 32)
_UNITS = (1.0, 1e-3, 1e-6, 1e-9, 1e-12, 1e-15)
_RESAMPLED = (RowKind.OVERSAMPLED, RowKind.CHANGES, RowKind.STEPS)
_EVERY_ROW = Message(Option("time", NONE), " to take each row as a tick")


@dataclass(frozen=True)
class _Axis:
    """What the times of the rows mean."""

    unit: float | None  # in seconds, if the file or the user gives it
    place: Part  # where that is given, or else the second row, for messages
    counted: bool = False  # the times are the numbers of the rows


def with_timing(plan: TablePlan, origin: Table | Dump, choices: Choices) -> TablePlan:
    """`plan` with its counters, its column of times and its `Timing`."""
    plan = _timed(plan, origin, choices)
    if plan.sample_phase is not None and plan.layout.clock is None and plan.timing.tick is None:
        finding = " needs a clock, or several timed rows in a tick, but each row is read as a tick"
        raise CbgenError(Option("sample_phase"), f"{finding}; drop it, or check the rows' rate and ", Option("fs"))
    return plan


def _timed(plan: TablePlan, origin: Table | Dump, choices: Choices) -> TablePlan:
    options, head = choices.options, first_rows(plan.source.blocks())
    counters, timing_index = _counters(plan, head)
    time, axis = _time_axis(plan, origin, head, timing_index, choices)
    plan, rows = replace(plan, counters=counters, time=time), RowKind(options.rows) if options.rows else None
    if rows is RowKind.NUMBERED and time is None:
        raise CbgenError(
            Option("rows", options.rows), " needs the column of the numbers; name it with ", Option("time")
        )
    if axis is None:
        if rows in _RESAMPLED or (options.time_unit and options.time != NONE):
            given = Option("rows", options.rows) if rows in _RESAMPLED else Option("time_unit")
            raise CbgenError(given, " needs the times of the rows; give ", Option("time"), " or ", Option("row_rate"))
        return plan
    if rows is None and time is not None and time == timing_index and plan.layout.clock is None:
        rows = RowKind.NUMBERED if np.mean(np.diff(head.columns[time].astype(float)) == 0) > _NUMBERING else None
    plan = replace(plan, timing=Timing(rows or RowKind.TICKS))
    first_batch = next(batches(picked_rows(plan)), None)
    if first_batch is not None and len(first_batch) > 1:
        times = _Times(plan, axis, first_batch, _is_a_log(origin, plan.layout.time))
        plan = replace(plan, timing=_timing(times, rows, choices))
    if options.rows is None:
        choices.guess("rows", plan.timing.rows.value)
    return plan


def _counters(plan: TablePlan, head: Block) -> tuple[dict[int, Counter], int | None]:
    """The indices that rise with every row, and the one, if any, that says when a row was taken instead."""
    source, layout = plan.source, plan.layout
    moved = np.zeros(len(head.lines) - 1, bool)
    for index in (*layout.controls, *layout.strobes, *layout.other_signals):
        moved |= head.columns[index][1:] != head.columns[index][:-1]
    counters, timing_index = {}, None
    for index in () if source.merged else layout.counters:
        name, steps = source.names[index], np.diff(head.columns[index].astype(float))
        if not len(rises := steps[steps > 0]):
            counters[index] = Counter(1)
            continue
        step = float(np.sort(rises)[(len(rises) - 1) // 2])
        lists_changes = moved[:-1].all() and np.count_nonzero(rises != step) >= _MANY_SKIPS
        # 1. An index that often stays numbers ticks, if the signals change with it. Otherwise it numbers frames.
        if np.mean(steps == 0) > _NUMBERING:
            if np.mean(moved[steps == 0]) < np.mean(moved[steps > 0]) / 2:
                timing_index = index
        # 2. Signal Tap's index is a time, if it was told its sample period.
        elif step != 1 and name.lower().startswith("time unit"):
            timing_index = index
        # 3. An index that often skips gives the analyser's sample numbers in an export of changes.
        elif (lists_changes and not is_analyser_index(name)) or np.mean(rises != step) > 0.3:
            timing_index = index
        # 4. Any other counts the rows, and may wrap at the width of a register.
        else:
            restarts = np.flatnonzero(steps < 0)
            span = step - steps[restarts[0]] if len(restarts) and not is_analyser_index(name) else 0
            counters[index] = Counter(step, is_window_name(name), int(span) if span in _WRAPS else None)
            shown = listed(source.names, [index])
            if span in _WRAPS:
                place = f"{source.place} {head.lines[restarts[0] + 1]}"
                warn(f"{place}: column {shown} starts again after {span:.0f}; it is taken as a counter that wraps")
            if step != 1 and name and layout.clock is None:
                warn(f"column {shown} rises by {step:g} a row; each row is taken as the next sample all the same")
    return counters, timing_index


def _time_axis(
    plan: TablePlan, origin: Table | Dump, head: Block, timing_index: int | None, choices: Choices
) -> tuple[int | None, _Axis | None]:
    """The column that times the rows, or None if their numbers do; and what those times mean, if anything."""
    source, column, options = plan.source, plan.layout.time, choices.options
    rate = None if options.time == NONE else source.rate
    place = f"{source.place} {head.lines[min(1, len(head.lines) - 1)]}"
    if options.row_rate is not None:
        time = column if options.time is not None else timing_index
        if options.time_unit is not None or (
            time is not None and not _may_count(source.names[time], head.columns[time])
        ):
            other = Option("time" if options.time_unit is None else "time_unit")
            raise CbgenError(other, " and ", Option("row_rate"), " both say when the rows are; give only one")
        axis = _Axis(1 / options.row_rate, Option("row_rate"), counted=True)
    elif rate and options.time is None and not options.time_unit and _times_are_rounded(plan, head, rate):
        choices.guess("row_rate", rate.hertz)
        return None, _Axis(1 / rate.hertz, rate.place, counted=True)
    elif column is not None:
        time = column
        axis = _Axis(options.time_unit or _stated_unit(head.columns[time].astype(float), source.time_unit, rate), place)
    elif timing_index is not None:
        time = timing_index
        axis = _Axis(options.time_unit or (rate and 1 / rate.hertz), rate.place if rate else place)
        if rate and not options.time_unit:
            choices.guess("time_unit", axis.unit)
    elif rate and not options.time_unit:
        if _is_the_rate_of_the_samples(rate, plan, head):
            choices.guess("row_rate", hertz := rate.hertz / plan.converter.samples_per_word)
            return None, _Axis(1 / hertz, rate.place, counted=True)
        return None, _Axis(1 / rate.hertz, rate.place, counted=True)
    else:
        return None, None
    is_stated = isinstance(origin, Dump) or time == origin.stated_time or origin.own_times or source.merged
    if time is not None and options.time is None and not is_stated:
        choices.guess("time", option_name(source.names, time))
    return time, axis


def _times_are_rounded(plan: TablePlan, head: Block, rate: StatedRate) -> bool:
    """Whether the times have too few digits to tell the rows apart, and keep to the stated rate but for that."""
    if (time := plan.layout.time) is None or plan.source.merged:
        return False
    unit, count, first = plan.source.time_unit or 1.0, 0, float(head.columns[time][0])
    steps = np.diff(head.columns[time].astype(float))
    if not len(steps) or np.mean(steps == 0) <= 0.5:
        return False
    for block in plan.source.blocks():
        expected = first + np.arange(count, count := count + len(block.lines)) / (rate.hertz * unit)
        if not (np.abs(block.columns[time] - expected) <= 1.01 * steps.max()).all():
            return False
    return True


def _is_the_rate_of_the_samples(rate: StatedRate, plan: TablePlan, head: Block) -> bool:
    """Whether a file that has a new word of several samples in each row states fs, and not the rate of its rows."""
    samples, word_rate = plan.converter.samples_per_word, plan.converter.fs
    if samples == 1 or not word_rate or plan.layout.strobes or abs(rate.hertz / samples / word_rate - 1) > _NEAR_RATE:
        return False
    return len(head.lines) > 1 and np.mean(np.diff(head.columns[plan.layout.controls[0]]) == 0) < OVERSAMPLED_HOLDS


def _is_a_log(origin: Table | Dump, time: int | None) -> bool:
    """Whether a computer stamped the rows as it logged them. It gives microseconds at best, an analyser more digits."""
    first = origin.cells[time][0] if isinstance(origin, Table) and time is not None else ""
    return is_date(first) and not re.search(r"\.\d{7}", first)


def _may_count(name: str, values: Floats) -> bool:
    """Whether a column can be an index of the rows, whose rate the user may then give."""
    return not is_time_name(name) and bool((values == np.rint(values))[np.isfinite(values)].all())


def _stated_unit(times: Floats, unit: float | None, rate: StatedRate | None) -> float | None:
    """The unit of a column of times. sigrok adds up a step that it has rounded, so there the stated rate is better."""
    if rate is None or not (times == np.rint(times)).all() or not (step := usual_step(times)) > 0:
        return unit
    # Every step is then a multiple of the period that is cut to whole units, also where only changes are listed.
    quantum = int(np.gcd.reduce(np.diff(times).astype(np.int64)))
    cut_periods = [int(1 / (each * rate.hertz) + 1e-9) for each in (_UNITS if unit is None else [unit])]
    # True times can be multiples of a short period by chance, so that must be their greatest common divisor.
    if fitting := [cut for cut in cut_periods if 1 < cut == quantum or (cut >= 10 and quantum % cut == 0)]:
        return 1 / (max(fitting) * rate.hertz)
    counts_rows = step == 1 if unit is None else abs(step * unit * rate.hertz - 1) < 1 / step
    return 1 / (step * rate.hertz) if counts_rows and uneven(times, step).mean() < 0.1 else unit


@dataclass(frozen=True)
class _Times:
    """What the times of the picked rows show, each measured when a rule first asks. `head` holds the first rows."""

    plan: TablePlan
    axis: _Axis
    head: Rows
    is_a_log: bool

    @property
    def fs(self) -> float | None:
        return self.plan.converter.fs

    @property
    def clocked(self) -> bool:
        return self.plan.layout.clock is not None

    @property
    def are_cycles(self) -> bool:
        """Whether each row is sure to be a cycle of some clock, so that the times can only cast doubt."""
        return self.clocked or self.is_a_log

    @cached_property
    def step(self) -> float:
        return usual_step(self.head.time, 1 / (self.fs * (self.axis.unit or 1)) if self.fs else None)

    @cached_property
    def survey(self) -> Survey:
        return surveyed(picked_rows(self.plan), self.step, self.tick)

    @cached_property
    def mean_step(self) -> float:
        """The mean of the even steps in the whole file."""
        even = self.survey.steps - self.survey.uneven
        return self.survey.span / even if even else self.step

    @property
    def regular(self) -> bool:
        return self.survey.uneven <= max(_REGULAR * self.survey.steps, 1)

    @property
    def seldom_holds(self) -> bool:
        return self.survey.holds < OVERSAMPLED_HOLDS * self.survey.steps

    @property
    def stalls(self) -> bool:
        return self.survey.first_stall is not None

    @cached_property
    def held(self) -> float | None:
        """For how many rows each sample lasts, if that is clearly more than one."""
        return rows_a_tick(self.head.word[self.head.valid])

    @cached_property
    def _period_and_fit(self) -> tuple[float, float]:
        return change_period(self.head.time[1:][self.head.changes()]) or (0.0, 0.0)

    @property
    def period(self) -> float | None:
        """The tick that the changes of the controls suggest."""
        return self._period_and_fit[0] if self.period_fit > 0.5 else None

    @property
    def period_fit(self) -> float:
        """How well the changes keep to the tick that they suggest, from 0 to 1."""
        return self._period_and_fit[1]

    @cached_property
    def unit(self) -> float | None:
        """Times without a unit are seconds, unless another unit fits fs. Whole numbers that fit none only count."""
        if self.axis.unit is not None or self.plan.timing.rows is RowKind.NUMBERED:
            return self.axis.unit
        for seen in filter(None, (self.step, self.period) if self.fs else ()):
            for unit in _UNITS:
                if abs(seen * unit * (self.fs or 0) - 1) <= _NEAR_RATE and (unit == 1 or seen > 1e-3):
                    if unit < 1 and seen < 1:
                        warn(self.axis.place, f": the times have no unit; they fit fs in units of {unit:g} s")
                    return unit
        return None if (self.head.time == np.rint(self.head.time)).all() else 1.0

    @cached_property
    def tick(self) -> float | None:
        """The converter's tick in the file's unit of time."""
        return 1 / (self.fs * self.unit) if self.fs and self.unit else None

    @property
    def steps_a_tick(self) -> float:
        return self.tick / self.mean_step if self.tick and self.mean_step > 0 else np.inf

    @cached_property
    def rate_doubt(self) -> float:
        """The share by which rounded times can falsify the rate: they can move each end of each unbroken part."""
        roughness = np.quantile(np.abs(np.diff(self.head.time) - self.step), 0.9)
        return min(2 * roughness * (1 + self.survey.uneven) / self.survey.span, 0.1) if self.survey.span > 0 else 0

    @cached_property
    def skips_evenly(self) -> bool:
        """Whether steps of one and two ticks come in a pattern so steady that the times pass for even but rounded."""
        steps = np.diff(self.head.time)
        long_enough = len(steps) > 4 * NEIGHBOURHOOD and steps.min() > 0
        return long_enough and np.mean(steps > 1.9 * steps.min()) > 0.02 and abs(self.steps_a_tick - 1) > _NEAR_RATE

    def at(self, line: int | None) -> str:
        return f"{self.plan.source.place} {line}"


def _timing(times: _Times, rows: RowKind | None, choices: Choices) -> Timing:
    """The timing of rows of the kind `rows`, which the rules choose if it is None."""
    if np.mean((steps := np.diff(times.head.time)) < 0) > 0.5 or not times.step > 0:
        place = times.at(times.head.line[np.argmax(steps <= 0) + 1])
        raise CbgenError(f"{place}: the time goes back, or stands still; sort the rows", _or_every_row(times))
    _warn_of_uneven_rows(times)
    guessed = rows is None
    rows = rows or next(kind for rule in _ROW_RULES if (kind := rule(times)))
    if times.axis.unit is None and times.unit is not None:
        choices.guess("time_unit", times.unit)
    breaks = _break_rule(times, rows)
    if rows not in _RESAMPLED:
        _warn_of_rate(times)
        timed = times.unit is not None and times.mean_step > 0 and rows is RowKind.TICKS and not times.stalls
        return Timing(rows, breaks, times.step, hertz=1 / (times.mean_step * (times.unit or 1)) if timed else None)
    if (tick := times.tick) is None:
        if not guessed or times.unit is not None or times.period is None:
            finding = "only changes are listed" if rows is RowKind.CHANGES else "the rows are not the ticks"
            raise _needs_a_clock(times, finding)
        # Changes whose times have no unit give the tick themselves. The unit is then the one that makes it fit fs.
        fs = times.fs or 1.0
        choices.guess("time_unit", unit := 1 / (fs * times.period))
        if times.fs is None:
            choices.guess("capture_fs", fs * times.plan.converter.samples_per_word)
        tick, place = 1 / (fs * unit), times.at(times.survey.first_uneven or times.head.line[0])
        warn(f"{place}: only changes are listed, and their times have no unit; a tick is taken as {tick:.4g}")
    if rows is RowKind.STEPS and 0 < len(leaps := times.survey.leaps) < FEW:
        warn(f"{times.at(leaps[0])}: the time leaps by more than a tick; the controls are held across it")
    rate_place = times.axis.place if times.axis.counted else None
    timing = Timing(rows, breaks, times.step, tick, times.tick and times.fs, _other_rate(times, tick), rate_place)
    if timing.other_rate is None or times.period_fit < _CLOSE_FIT:
        timing = replace(timing, settled_phase=settled_phase(times.head, tick))
    if times.plan.sample_phase is not None:
        timing = replace(timing, drift_harmonic=drift_harmonic(picked_rows(times.plan), tick))
    return timing


def _cycles_of_a_clock(times: _Times) -> RowKind | None:
    """Each edge of a clock, or each row of a log, is a tick, unless the controls hold for several of them."""
    if not times.are_cycles:
        return None
    if times.stalls or not times.held:
        return RowKind.TICKS
    if times.tick is None:
        raise _held_for_several_rows(times)
    return RowKind.OVERSAMPLED if times.steps_a_tick >= _FEWEST_ROWS_A_TICK else RowKind.TICKS


def _no_row_repeats(times: _Times) -> RowKind | None:
    """A dump lists changes. So does a file with uneven times in which no row, or hardly one, repeats the one before."""
    survey, tick = times.survey, times.tick
    if times.plan.source.lists_changes or (not survey.repeats and times.skips_evenly):
        return RowKind.CHANGES
    place = times.at(survey.first_uneven)
    if not survey.repeats and survey.uneven:
        # A few long steps may as well be lost rows.
        if survey.uneven < FEW and tick is None:
            return RowKind.TICKS
        if survey.uneven < FEW and tick is not None and times.step >= tick / _FEWEST_ROWS_A_TICK:
            warn(f"{place}: a gap is filled with the row before it, as in an export of changes; no row repeats another")
        return RowKind.CHANGES
    if tick and 10 * survey.repeats < survey.uneven and FEW * FEW < survey.uneven:
        warn(f"{place}: {survey.uneven:,} gaps are filled as in an export of changes, since hardly a row repeats")
        return RowKind.CHANGES
    return None


def _flagged_stream(times: _Times) -> RowKind | None:
    """Even rows whose flags fall are the cycles of a stream, at whatever rate."""
    return RowKind.TICKS if times.regular and times.stalls else None


def _unknown_tick(times: _Times) -> RowKind | None:
    """Without fs, or without a unit of time, the rows must be the ticks, and are refused if they seem not to be."""
    if times.tick is not None:
        return None
    if times.regular and times.held:
        raise _held_for_several_rows(times)
    often_holds = times.survey.holds > OVERSAMPLED_HOLDS * times.survey.steps
    if not times.regular and (often_holds or times.period is None or times.period > 1.5 * times.step):
        raise _needs_a_clock(times, "the times are uneven")
    return RowKind.TICKS


def _rows_at_fs(times: _Times) -> RowKind | None:
    """Rows that come at the rate fs are the ticks."""
    fits = abs(times.steps_a_tick - 1) <= _NEAR_RATE + times.rate_doubt
    return RowKind.TICKS if fits and (times.regular or times.seldom_holds) else None


def _even_rows_at_another_rate(times: _Times) -> RowKind | None:
    """Even rows oversample the ticks, if there are at least two a tick and the controls hold as they then must."""
    if not times.regular:
        return None
    too_few = times.steps_a_tick < _FEWEST_ROWS_A_TICK
    if times.held and too_few:
        raise _held_for_several_rows(times)
    if times.held or not (too_few or times.seldom_holds):
        return RowKind.OVERSAMPLED
    if times.fs == 1:  # a system in normalised time gets only a warning
        return RowKind.TICKS
    mismatch = _mismatch(times, times.mean_step, "the rows come")
    raise CbgenError(times.axis.place, ": ", mismatch, ", or use ", _EVERY_ROW)


def _simulator_steps(times: _Times) -> RowKind:
    """Uneven rows that repeat each other are the steps of a circuit simulator."""
    return RowKind.STEPS


# The first rule that gives a kind of row decides. A rule may also refuse the file.
_ROW_RULES: tuple[Callable[[_Times], RowKind | None], ...] = (
    _cycles_of_a_clock,
    _no_row_repeats,
    _flagged_stream,
    _unknown_tick,
    _rows_at_fs,
    _even_rows_at_another_rate,
    _simulator_steps,
)


def _break_rule(times: _Times, rows: RowKind) -> BreakRule:
    """Which steps of the time break a record of this kind of rows."""
    if rows is RowKind.STEPS:  # a simulator takes long steps while nothing happens
        return BreakRule.LEAPING
    if not times.survey.uneven:
        return BreakRule.NEVER
    if rows is RowKind.CHANGES:
        return BreakRule.BACKWARD
    if times.are_cycles and not _clock_is_steady(times):
        return BreakRule.NEVER if times.stalls else BreakRule.BACKWARD
    return BreakRule.HIDING_A_TICK if rows is RowKind.OVERSAMPLED and not times.are_cycles else BreakRule.UNEVEN


def _clock_is_steady(times: _Times) -> bool:
    """Whether a pause of the clock must be a fault. In a dump, or in a clock that comes in bursts, it may be meant."""
    rarely_uneven = times.survey.uneven <= max(times.survey.steps / 200, 2)
    return times.clocked and not times.plan.source.lists_changes and rarely_uneven


def _what_comes(times: _Times) -> str:
    return "the clock ticks" if times.clocked else "the rows come"


def _warn_of_uneven_rows(times: _Times) -> None:
    survey = times.survey
    if times.are_cycles:
        if survey.uneven and not times.stalls and not _clock_is_steady(times):
            finding = f"{times.at(survey.first_uneven)}: {_what_comes(times)} unevenly, in {survey.uneven:,} place(s)"
            warn(f"{finding}; the samples on both sides are joined")
    elif survey.first_drift is not None and times.regular and times.seldom_holds:
        if not times.plan.source.lists_changes:
            warn(f"{times.at(survey.first_drift)}: from about here the rows come at another rate")


def _warn_of_rate(times: _Times) -> None:
    """Compare rows that are taken as the ticks with fs. A stream's rows may be faster, but must not stall at fs."""
    if not times.tick or not times.mean_step > 0 or times.plan.timing.rows is RowKind.NUMBERED:
        return
    bursts = times.are_cycles and times.survey.uneven and not _clock_is_steady(times)
    if times.stalls and (times.are_cycles or times.regular):
        if not bursts and abs(times.mean_step / times.tick - 1) <= _NEAR_RATE:
            place = times.at(times.survey.first_stall)
            warn(f"{place}: the stream stalls although it runs at fs, so the converter's samples may be lost there")
    elif abs(times.steps_a_tick - 1) > _SAME_RATE + times.rate_doubt:
        warn(times.axis.place, ": ", _mismatch(times, times.mean_step, _what_comes(times)))


def warn_if_oversampled(words: Words, plan: TablePlan, options: CaptureOptions) -> None:
    """Check the plan against the words that it gave, unless the user has said that every row is a tick."""
    if options.time != NONE and (held := rows_a_tick(words)):
        finding = f"each word lasts {held:.3g} samples, as if there were several rows a tick"
        rate = Message(", or give the rate of the rows with ", Option("row_rate")) if plan.layout.time is None else ""
        warn(f"{finding}; check ", Option("fs"), " and ", Option("clock"), rate)


def _give_rate(times: _Times, period: float, digits: int = 4) -> Message:
    """The remedy of giving the rate whose tick is `period` in the file's unit of time."""
    rate = f"{times.plan.converter.samples_per_word / (period * (times.unit or 1)):.{digits}g}"
    fs, capture_fs = (Option(keyword, float(rate), rate) for keyword in ("fs", "capture_fs"))
    return Message("give ", fs, " (or ", capture_fs, ", beside a system file or a core)")


def _mismatch(times: _Times, period: float, what: str) -> Message:
    rate = 1 / (period * (times.unit or 1))
    samples = times.plan.converter.samples_per_word
    of_samples = f", which is {samples * rate:.6g} Hz at {samples} samples a word" if samples > 1 else ""
    finding = f"{what} at {rate:.6g} Hz{of_samples}, but fs is {samples * (times.fs or 0):.6g} Hz"
    return Message(f"{finding}; ", _give_rate(times, period, 6))


def _other_rate(times: _Times, tick: float) -> Message | None:
    """What to say if resampling at `tick` fails, where the changes of the controls suggest another rate."""
    period = times.period
    if not (period and times.fs and times.unit) or abs(period / tick - 1) <= 2 * _SAME_RATE:
        return None
    seen = times.mean_step if times.regular and abs(period / times.mean_step - 1) < _NEAR_RATE else period
    mismatch = _mismatch(times, float(f"{seen:.4g}"), "the controls change")
    if abs(2 * seen / tick - 1) < _NEAR_RATE:
        return Message(mismatch, "; if a column is a clock, name it with ", Option("clock"))
    return mismatch


def _needs_a_clock(times: _Times, finding: str) -> CbgenError:
    if times.period and times.unit:
        rate = _give_rate(times, times.period)
    else:
        rate = Message("give ", Option("fs"), " and ", Option("time_unit"))
    place = times.at(times.survey.first_uneven or times.head.line[0])
    may_be_ticks = times.seldom_holds and times.plan.timing.rows is RowKind.TICKS
    remedies = Message(rate, ", name one with ", Option("clock"), _or_every_row(times) if may_be_ticks else "")
    return CbgenError(f"{place}: {finding}, so the ticks need a clock; ", remedies)


def _or_every_row(times: _Times) -> Part:
    """The last remedy of an error, unless the file is known to list only changes, whose rows are no ticks."""
    return "" if times.plan.source.lists_changes else Message(", or use ", _EVERY_ROW)


def _held_for_several_rows(times: _Times) -> CbgenError:
    held = times.held or 1.0
    if times.unit:
        rate = _give_rate(times, held * times.mean_step)
    elif times.plan.source.lists_changes:
        rate = Message("give ", Option("fs"), " and ", Option("time_unit"))
    else:
        rate = Message("give ", Option("time", NONE), " with ", Option("fs"), " and ", Option("row_rate"))
    return CbgenError(times.axis.place, f": each sample lasts {held:.3g} rows; ", rate, _or_every_row(times))
