"""Recovering the clock from the instants at which the controls change, and taking a sample in the middle of each tick.

A change at time t has the phase 2π·t/tick. The mean phase of the changes nearby says where the ticks begin, so an
analyser whose crystal differs from the converter's loses no tick, however long the record.

With a sample phase X, tick k is instead read at the time (k + X)·tick, plus any drift since the record began.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np

from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError, warn
from cbgen.base.messages import Message, Option
from cbgen.captures.levels import Fault
from cbgen.captures.parsing.blocks import BLOCK_ROWS, Array
from cbgen.captures.plan import RowKind, Timing
from cbgen.captures.reading.rows import Rows, batches, joined

PHASE_GROUP = 64  # changes that share a phase; with this many, the phase follows rates that differ by 0.5 %
_FEWEST = 16  # changes that are needed to tell a common phase from chance
COHERENT = 0.4  # the length of a group's mean phasor is about 0.65 at two rows a tick, and 0.12 by chance
_MID_TICK = 0.42  # a change that is further than this from the start of a tick is too near to the sample
_AT_THE_PHASE = 0.48  # the same for a sample phase, which the user may put close behind the latest change
_ROUNDING = 1e-6  # of a tick: a row that is this little after the instant of a reading is taken to be at it
_LONG_RUN = 64  # ticks; working controls never hold for so long
_LONGEST_RUN = 1 << 28  # ticks; filling in more would exhaust the memory


def resampled(pieces: Iterator[Rows], timing: Timing, place: str, sample_phase: float | None) -> Iterator[Rows]:
    """A row for each tick of `timing`, read at its `sample_phase`. `place` says what the rows' line numbers count."""
    assert timing.tick is not None
    recovery = _Recovery(timing, timing.tick, place, sample_phase)
    for _, part in groupby(_split_at_breaks(pieces), lambda rows: rows.part[0]):
        yield from recovery.ticks_of(map(_without_repeats, part))
    recovery.warn_of_doubts()


def _split_at_breaks(pieces: Iterator[Rows]) -> Iterator[Rows]:
    for rows in filter(len, pieces):
        starts = [0, *(np.flatnonzero(np.diff(rows.part)) + 1)]
        yield from (rows[start:stop] for start, stop in zip(starts, [*starts[1:], len(rows)], strict=True))


def _transitions(rows: Rows) -> Array:
    """For each row but the first, whether a known control or the flags have changed."""
    unknown = rows.fault == Fault.UNKNOWN
    return (rows.changes() & ~unknown[1:] & ~unknown[:-1]) | (rows.valid[1:] != rows.valid[:-1])


def changes_twice(rows: Rows, changed: Array, ticks: Array) -> Array:
    """For each of the rows `changed` but the first, whether it undoes the change before it within the same tick."""
    flipped = rows.word[changed] ^ rows.word[changed - 1]
    return (np.diff(ticks) == 0) & (flipped[1:] & flipped[:-1] != 0)


def _without_repeats(rows: Rows) -> Rows:
    kept = np.ones(len(rows), bool)
    kept[1:-1] = (_transitions(rows) | (rows.fault[1:] != rows.fault[:-1]))[:-1]
    return rows[kept]


@dataclass
class _Recovery:
    """Resamples the parts of one record, and collects what should be said about them at the end."""

    timing: Timing
    tick: float
    place: str
    sample_phase: float | None
    first_phase: float | None = None  # of the changes at the start of the record, from which a drift counts
    lost_pulse_line: int | None = None
    counted_ticks: int = 0  # between the first and the last change, as the recovered clock counts them
    nominal_ticks: float = 0.0  # the same, as the file's times count them
    mid_tick_line: int | None = None
    # The length and the line of the two longest runs without a change.
    long_runs: list[tuple[int, int]] = field(default_factory=lambda: [(0, 0), (0, 0)])

    def ticks_of(self, part: Iterator[Rows]) -> Iterator[Rows]:
        """A row for each tick of one unbroken part."""
        last: Rows | None = None
        origin = phase = position = 0.0
        following = 0  # the next tick to sample
        # The first and the last tick count if the file holds the instant at which they are read, or comes this near.
        early, late = 0.1, 0.25
        if self.sample_phase is not None:
            early, late = 0, self.timing.step / self.tick - 1e-3 if self.timing.rows is RowKind.OVERSAMPLED else 0
        for batch in batches(part):
            rows = batch if last is None else joined([last, batch])
            if last is None:
                origin = self._origin(rows.time[0])
            cycles = np.maximum.accumulate(rows.time - origin) / self.tick
            changes = np.flatnonzero(_transitions(rows)) + 1
            if (runs := np.diff(cycles)).max(initial=0) > _LONGEST_RUN:
                raise CbgenError(
                    f"{self.place} {rows.line[runs.argmax() + 1]} comes {runs.max():.3g} ticks after the one before; "
                    "correct its time, or check ",
                    Option("fs"),
                )
            positions = cycles - phase
            if len(changes) and (self.sample_phase is None or self.timing.drift_harmonic):
                centres, phases = self._phases(cycles[changes], rows.line[changes], phase)
                positions, phase = cycles - np.interp(cycles, centres, phases), phases[-1]
            if len(changes):
                self._check_changes(positions[changes], cycles[changes], rows.line[changes])
                self._note_lost_pulses(rows, changes, positions[changes])
            # Tick k is sampled at the position k + 1/2, in the last row before that.
            firsts = np.ceil(positions - 0.5).astype(np.int64)
            firsts[0] = np.ceil(positions[0] - 0.5 - early) if last is None else following
            firsts = np.maximum.accumulate(firsts)
            yield from self._repeated(rows, np.diff(firsts))
            following, last = firsts[-1], rows[-1:]
            # The last tick also counts if the file holds the change with which it starts.
            position = max(positions[-1] - 0.5 + late, np.rint(positions[changes[-1]]) if len(changes) else -np.inf)
        if last is not None:
            yield from self._repeated(last, np.array([max(int(np.floor(position)) + 1 - following, 0)]))

    def _origin(self, first_time: float) -> float:
        """The time from which the positions of a part count. A sample phase puts each reading at a position k + 1/2."""
        if self.sample_phase is None:
            return first_time
        return (np.floor(first_time / self.tick) + self.sample_phase - 0.5 + _ROUNDING) * self.tick

    @property
    def _later_phase(self) -> Message:
        """The advice to read each tick after its controls have settled, if there is such a time and it is not used."""
        if self.timing.settled_phase is None or self.timing.settled_phase == self.sample_phase:
            return Message()
        return Message(
            "; the controls settle late in some ticks, so use ", Option("sample_phase", self.timing.settled_phase)
        )

    def warn_of_doubts(self) -> None:
        if self.mid_tick_line is not None:
            when = "in the middle of a tick" if self.sample_phase is None else "just when a tick is read"
            finding = f"a control changes {when}, so that sample may be wrong"
            warn(f"{self.place} {self.mid_tick_line}: {finding}", self._later_phase)
        elif self.lost_pulse_line is not None:
            warn(f"{self.place} {self.lost_pulse_line}: a control changes twice between two samples", self._later_phase)
        (second, _), (longest, line) = self.long_runs
        if longest > _LONG_RUN or longest > 4 * max(second, 2):
            place = f"{self.place} {line}"
            warn(f"{place}: no control changes for {longest:,} ticks; they are filled in, but rows may be missing")
        nominal = self.nominal_ticks
        if nominal > 1000 and abs(excess := self.counted_ticks / nominal - 1) > 1e-3 + 2 / nominal:
            finding = f"the controls change at a rate {100 * excess:+.2f} % from fs"
            warn(f"{finding}; the ticks follow them, but check ", Option("fs"))

    def _phases(self, cycles: Floats, lines: Array, before: float) -> tuple[Floats, Floats]:
        """The middle of each group of changes and its phase, both in ticks. The phases continue from `before`."""
        groups = max(len(cycles) // PHASE_GROUP, 1)
        after_pauses = np.flatnonzero(np.diff(cycles) > 4 * PHASE_GROUP) + 1
        starts = np.union1d(np.arange(groups) * len(cycles) // groups, after_pauses)
        sizes = np.diff(starts, append=len(cycles))
        harmonic = self.timing.drift_harmonic or 1
        means = np.add.reduceat(np.exp(2j * np.pi * harmonic * cycles), starts) / sizes
        if (scattered := (np.abs(means) < COHERENT) & (sizes >= _FEWEST)).any():
            raise self._wrong_tick(lines[starts[scattered.argmax()]])
        phases = np.angle(means) / (2 * np.pi * harmonic)
        if self.sample_phase is not None:
            self.first_phase = phases[0] if self.first_phase is None else self.first_phase
            phases -= self.first_phase
        phases = np.unwrap(np.append(before, phases), period=1 / harmonic)[1:]
        return np.add.reduceat(cycles, starts) / sizes, phases

    def _check_changes(self, positions: Floats, cycles: Floats, lines: Array) -> None:
        """Refuse a wrong tick that fits the phases of the changes all the same, and note changes in mid-tick."""
        ticks = np.rint(positions).astype(np.int64)
        runs = np.diff(ticks)
        runs = runs[runs > 0]
        # A multiple of the true rate fits every change too, but leaves no run of a single tick.
        if len(runs) >= _FEWEST and np.mean(runs == 1) < 0.01 and np.median(runs) < _LONG_RUN * 16:
            shortest = np.quantile(runs, 0.1, method="lower")
            if np.mean(runs % shortest == 0) > 0.9 or not (runs == 1).any():
                raise self._wrong_tick(lines[0])
        # A far slower rate fits as well, because it puts all the changes into a few ticks.
        if len(ticks) >= _FEWEST and len(runs) < len(ticks) / 16:
            raise self._wrong_tick(lines[0])
        # Without a recovered clock, a wrong rate shows in changes at every point of the tick.
        if self.sample_phase is not None and len(ticks) >= 4 * PHASE_GROUP:
            if np.histogram(positions - ticks, 20, (-0.5, 0.5))[0].min() > len(ticks) / 100:
                raise self._wrong_tick(lines[0])
        too_near = _MID_TICK if self.sample_phase is None else _AT_THE_PHASE
        if self.mid_tick_line is None and (late := np.abs(positions - ticks) > too_near).any():
            self.mid_tick_line = lines[late.argmax()]
        self.counted_ticks += ticks[-1] - ticks[0]
        self.nominal_ticks += cycles[-1] - cycles[0]

    def _note_lost_pulses(self, rows: Rows, changes: Array, positions: Floats) -> None:
        """Note a pulse that falls between two samples, if reading each tick later would see them all."""
        if self._later_phase and self.lost_pulse_line is None:
            if (twice := changes_twice(rows, changes, np.rint(positions))).sum() > len(changes) / 100:
                self.lost_pulse_line = rows.line[changes[twice.argmax() + 1]]

    def _wrong_tick(self, line: int) -> CbgenError:
        """The error for changes that do not keep to the tick from `line` on."""
        place = f"{self.place} {line}"
        finding = f"{place}: from here the controls change at no steady point of the tick"
        if self._later_phase:
            return CbgenError(finding, self._later_phase)
        if self.timing.other_rate:
            return CbgenError(self.timing.rate_place or place, ": ", self.timing.other_rate)
        remedy = Message(Option("fs"), ", and that no column is a clock, or name that with ", Option("clock"))
        if self.sample_phase is None:
            remedy = Message(remedy, "; for controls that settle late, give ", Option("sample_phase"))
        return CbgenError(f"{finding}; check ", remedy)

    def _repeated(self, rows: Rows, counts: Array) -> Iterator[Rows]:
        """Each row as many times as `counts` says, in blocks of bounded size."""
        if not counts.any():
            return
        known = np.where(rows.fault[: len(counts)] == Fault.UNKNOWN, 0, counts)
        longest = [(int(known[at]), int(rows.line[at])) for at in np.argsort(known)[-2:]]
        self.long_runs = sorted([*self.long_runs, *longest])[-2:]
        ends = np.cumsum(counts)
        for start in range(0, ends[-1], BLOCK_ROWS):
            yield rows[np.searchsorted(ends, np.arange(start, min(start + BLOCK_ROWS, ends[-1])), "right")]
