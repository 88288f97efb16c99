"""Deciding which tick each row belongs to, from the rows' times and the converter's clock rate."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np

from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError, warn
from cbgen.captures.parsing.variables import Array
from cbgen.captures.stages.clocking import OVERSAMPLED_REPEATS
from cbgen.captures.stages.layout import Source
from cbgen.captures.stages.recovery import change_period, resampled, rows_a_tick
from cbgen.captures.stages.rows import Break, Rows, Stream, broken_at, head_of, with_context
from cbgen.captures.stages.steps import NEIGHBOURHOOD, gaps, uneven, usual_step
from cbgen.captures.stages.survey import FEW, Survey, surveyed

_SAME_RATE, _NEAR_RATE = 1e-3, 0.02  # crystals differ by less than the first; past the second, a rate is wrong
_FEWEST_ROWS_A_TICK = 1.98
_REGULAR = 0.1  # the share of uneven steps up to which they are gaps in a regular record
_EVERY_ROW = "--time none to take each row as a tick"


@dataclass(frozen=True)
class Axis:
    """What the rows' times are. `unit` is in seconds, if known. `place` is where the file says so.

    They are `edges` of a clock, or `counted`: the rows' numbers, at a rate that the file states.
    """

    unit: float | None
    place: str
    edges: bool = False
    counted: bool = False


def on_ticks(stream: Stream, source: Source, axis: Axis, fs: float | None) -> Stream:
    """A row for each tick, or for each cycle of a stream, with a new part after each gap."""
    head = head_of(stream)
    return stream if head is None or len(head) < 2 else _Timing(stream, source, axis, fs, head).ticks()


@dataclass(frozen=True)
class _Timing:
    stream: Stream
    source: Source
    axis: Axis
    fs: float | None
    head: Rows

    def ticks(self) -> Stream:
        if np.mean((steps := np.diff(self.head.time)) < 0) > 0.5 or not self.step > 0:
            place = f"{self.source.place} {self.head.line[np.argmax(steps <= 0) + 1]}"
            raise CbgenError(f"{place}: the time goes back, or stands still; sort the rows, or use {_EVERY_ROW}")
        survey = self.survey
        if self.axis.edges or self.source.wall_clock:
            return self._of_sure_samples()
        regular = survey.uneven <= max(_REGULAR * survey.steps, 1)
        seldom_holds = survey.holds < OVERSAMPLED_REPEATS * survey.steps
        if regular and survey.first_drift is not None and not self.source.dump and seldom_holds:
            warn(f"{self.source.place} {survey.first_drift}: from about here the rows come at another rate")
        if self.source.dump or (not survey.repeats and (survey.uneven or self._looks_rounded())):
            return self._of_changes()
        if self.tick and 10 * survey.repeats < survey.uneven and FEW * FEW < survey.uneven:
            place = f"{self.source.place} {survey.first_uneven}"
            warn(f"{place}: {survey.uneven:,} gaps are filled as in an export of changes, since hardly a row repeats")
            return self._of_changes()
        if regular and survey.first_stall is not None:
            return self._of_stream(self._marked(self._gaps))
        if self.tick is None:
            return self._without_rate(regular)
        rows = self.tick / self.mean_step if self.mean_step > 0 else np.inf
        if abs(rows - 1) <= _NEAR_RATE + self._rate_doubt() and (regular or seldom_holds):
            self._warn_of_rate()
            return self._marked(self._gaps)
        if regular and (rows < _FEWEST_ROWS_A_TICK or seldom_holds) and not self.held:
            return self._contradicted()
        if regular and rows < _FEWEST_ROWS_A_TICK:
            self._refuse_held()
        if not regular:
            self._warn_of_lone_leap()
        return self._resampled(self._marked(self._gaps_in_a_tick if regular else self._leaps), self.tick)

    @cached_property
    def step(self) -> float:
        expected = 1 / (self.fs * (self.axis.unit or 1)) if self.fs else None
        return usual_step(self.head.time, expected)

    @cached_property
    def mean_step(self) -> float:
        even = self.survey.steps - self.survey.uneven
        return self.survey.span / even if even else self.step

    @cached_property
    def held(self) -> float | None:
        return rows_a_tick(self.head.word[self.head.valid])

    @cached_property
    def period(self) -> float | None:
        """The tick that the changes of the controls suggest."""
        found = change_period(self.head.time[1:][self.head.changes()])
        return found[0] if found and found[1] > 0.5 else None

    @cached_property
    def unit(self) -> float | None:
        """A time without a unit is in seconds, unless another unit fits fs. Whole numbers may only be counts."""
        if self.axis.unit is not None:
            return self.axis.unit
        for seen in filter(None, (self.step, self.period) if self.fs else ()):
            for unit in (1.0, 1e-3, 1e-6, 1e-9, 1e-12, 1e-15):
                if abs(seen * unit * (self.fs or 0) - 1) <= _NEAR_RATE and (unit == 1 or seen > 1e-3):
                    if unit < 1 and seen < 1:
                        warn(f"{self.axis.place}: the times have no unit; they fit fs in units of {unit:g} s")
                    return unit
        return None if (self.head.time == np.rint(self.head.time)).all() else 1.0

    @cached_property
    def tick(self) -> float | None:
        return 1 / (self.fs * self.unit) if self.fs and self.unit else None

    @cached_property
    def survey(self) -> Survey:
        return surveyed(self.stream, self.step, self.tick)

    def _looks_rounded(self) -> bool:
        """Steps of one and two ticks in a steady pattern, which rounding gives too, but not without a repeated row."""
        steps = np.diff(self.head.time)
        fits = self.tick is not None and abs(self.tick / self.mean_step - 1) <= _NEAR_RATE
        return (
            len(steps) > 4 * NEIGHBOURHOOD
            and np.mean(steps > 1.9 * steps.min()) > 0.02
            and steps.min() > 0
            and not fits
        )

    def _of_sure_samples(self) -> Stream:
        """Each row is a cycle of some clock: the times can only cast doubt, or show that it is a faster one."""
        survey, what = self.survey, "the clock ticks" if self.axis.edges else "the rows come"
        fast = self.tick is not None and self.tick >= _FEWEST_ROWS_A_TICK * self.mean_step
        refused = self.axis.edges and not self.source.dump and survey.uneven <= max(survey.steps / 200, 2)
        if survey.first_stall is not None and survey.uneven and not refused:
            return self.stream
        if survey.uneven and not refused:
            warn(
                f"{self.source.place} {survey.first_uneven}: {what} unevenly, in {survey.uneven:,} place(s); "
                "the samples on both sides are joined"
            )
        stream = self._marked(self._gaps if refused else self._restarts)
        if survey.first_stall is not None:
            return self._of_stream(stream)
        if fast and self.held and self.tick:
            return self._resampled(stream, self.tick)
        if self.held and self.tick is None:
            self._refuse_held()
        self._warn_of_rate(what)
        return stream

    def _of_stream(self, stream: Stream) -> Stream:
        if self.tick and abs(self.mean_step / self.tick - 1) <= _NEAR_RATE:
            place = f"{self.source.place} {self.survey.first_stall}"
            warn(f"{place}: the stream stalls although it runs at fs, so the converter's samples may be lost there")
        return stream

    def _of_changes(self) -> Stream:
        survey, tick = self.survey, self.tick
        place = f"{self.source.place} {survey.first_uneven or self.head.line[0]}"
        few = survey.uneven < FEW and not self.source.dump and not self._looks_rounded()
        if few and (tick is None or self.step < tick / _FEWEST_ROWS_A_TICK):
            return self._marked(self._gaps) if tick is None else self._resampled(self._marked(self._restarts), tick)
        if tick is None and (self.unit is not None or self.period is None):
            raise CbgenError(f"{place}: only changes are listed, so the ticks need a clock; {self._ways_to_a_clock()}")
        if tick is None:
            tick = self.period or 1.0
            warn(f"{place}: only changes are listed, and their times have no unit; a tick is taken as {tick:.4g}")
        elif few:
            warn(f"{place}: a gap is filled with the row before it, as in an export of changes; no row repeats another")
        return self._resampled(self._marked(self._restarts), tick)

    def _without_rate(self, regular: bool) -> Stream:
        if self.held and regular:
            self._refuse_held()
        if regular:
            return self._marked(self._gaps)
        place = f"{self.source.place} {self.survey.first_uneven}"
        if (
            self.survey.holds > OVERSAMPLED_REPEATS * self.survey.steps
            or self.period is None
            or self.period > 1.5 * self.step
        ):
            raise CbgenError(f"{place}: the times are uneven, so the ticks need a clock; {self._ways_to_a_clock()}")
        return self._marked(self._gaps)

    def _ways_to_a_clock(self) -> str:
        rate = self._rate_options(self.period) if self.period and self.unit else "give --fs and the unit of time"
        return f"{rate}, name one with --clock" + ("" if self.source.dump else f", or use {_EVERY_ROW}")

    def _rate_options(self, period: float, digits: int = 4) -> str:
        rate = f"{1 / (period * (self.unit or 1)):.{digits}g}"
        return f"give --fs {rate} (or --capture-fs {rate}, beside a system file or a core)"

    def _refuse_held(self) -> NoReturn:
        held = self.held or 1.0
        rate = self._rate_options(held * self.mean_step) if self.unit else "give --time none with --fs and --row-rate"
        raise CbgenError(f"{self.axis.place}: each sample lasts {held:.3g} rows; {rate}, or use {_EVERY_ROW}")

    def _rate_doubt(self) -> float:
        """Rounding can move each end of each unbroken part, and more steps than the gaps may have been left out."""
        roughness = np.quantile(np.abs(np.diff(self.head.time) - self.step), 0.9)
        return min(2 * roughness * (1 + self.survey.uneven) / self.survey.span, 0.1) if self.survey.span > 0 else 0

    def _mismatch(self, place: str, step: float, what: str) -> str:
        rate = 1 / (step * (self.unit or 1))
        return f"{place}: {what} at {rate:.6g} Hz, but fs is {self.fs:.6g} Hz; {self._rate_options(step, 6)}"

    def _warn_of_rate(self, what: str = "the rows come") -> None:
        if self.tick and self.mean_step > 0 and abs(self.tick / self.mean_step - 1) > _SAME_RATE + self._rate_doubt():
            warn(self._mismatch(self.axis.place, self.mean_step, what))

    def _contradicted(self) -> Stream:
        message = self._mismatch(self.axis.place, self.mean_step, "the rows come")
        if self.fs != 1:
            raise CbgenError(f"{message}, or use {_EVERY_ROW}")
        warn(message)  # a system in normalised time
        return self._marked(self._gaps)

    def _warn_of_lone_leap(self) -> None:
        if 0 < len(leaps := self.survey.leaps) < FEW:
            warn(f"{self.source.place} {leaps[0]}: the time leaps by more than a tick; the controls are held across it")

    def _resampled(self, stream: Stream, tick: float) -> Stream:
        def misfit(line: int) -> NoReturn:
            place = f"{self.source.place} {line}"
            if self.period and self.fs and self.unit and abs(self.period / tick - 1) > 2 * _SAME_RATE:
                place = self.axis.place if self.axis.counted else place
                seen = self.mean_step if abs(self.period / self.mean_step - 1) < _NEAR_RATE else self.period
                message = self._mismatch(place, float(f"{seen:.4g}"), "the controls change")
                twice = abs(2 * seen / tick - 1) < _NEAR_RATE
                raise CbgenError(message + ("; if a column is a clock, name it with --clock" if twice else ""))
            raise CbgenError(
                f"{place}: from here the controls change at no steady point of the tick; check --fs, and that no "
                "column is a clock, or name that with --clock"
            )

        return lambda: resampled(stream, tick, self.source.place, misfit)

    def _marked(self, rule: Callable[[Rows, Floats], Array]) -> Stream:
        def marked() -> Iterator[Rows]:
            part = 0
            for rows, own in with_context(self.stream(), NEIGHBOURHOOD):
                steps = np.diff(rows.time, prepend=rows.time[0] - self.step)[own]
                longer = Break.PAUSE if self.axis.edges else Break.GAP
                kinds = np.select([steps < 0, steps < self.step], [Break.BACK, Break.REPEAT], longer)
                rows = broken_at(rows[own], kinds * rule(rows, np.diff(rows.time, prepend=rows.time[0]))[own], part)
                part = rows.part[-1]
                yield rows

        return marked if self.survey.uneven or rule == self._leaps else self.stream

    def _gaps(self, rows: Rows, steps: Floats) -> Array:
        return gaps(rows.time, self.step)

    def _restarts(self, rows: Rows, steps: Floats) -> Array:
        return (steps < 0) & uneven(rows.time, self.step)

    def _gaps_in_a_tick(self, rows: Rows, steps: Floats) -> Array:
        """With several rows a tick, a gap matters if it can hide the middle of one."""
        return self._gaps(rows, steps) & ((steps < 0) | (steps > max(0.51 * (self.tick or 0), self.step)))

    def _leaps(self, rows: Rows, steps: Floats) -> Array:
        """A simulator takes long steps while nothing happens, so those are gaps only if a control has moved."""
        return (steps < 0) | ((steps > 1.5 * (self.tick or 0)) & np.append(False, rows.changes()))
