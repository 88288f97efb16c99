"""Recovering the clock from the instants at which the controls change, and taking a sample in the middle of each tick.

A change at time t has the phase 2π·t/tick. The mean phase of the changes nearby says where the ticks begin, so an
analyser whose crystal differs from the converter's loses no tick, however long the record.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import NoReturn

import numpy as np

from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError, warn
from cbgen.captures.parsing.blocks import BLOCK_ROWS
from cbgen.captures.parsing.variables import Array
from cbgen.captures.stages.rows import Fault, Rows, Stream, batches, joined

_GROUP = 64  # changes that share a phase; it follows rates that differ by 0.5 %
_FEWEST = 16  # changes that tell a common phase from chance
_COHERENT = 0.4  # the mean of their phasors: about 0.65 at two rows a tick, and 0.12 by chance
_MID_TICK = 0.42
_LONG_RUN = 64  # ticks; working controls never hold so long
_LONGEST_RUN = 1 << 28


def change_period(times: Floats) -> tuple[float, float] | None:
    """The tick that changes at these times suggest, and how well they keep to it, from 0 to 1."""
    times = times[: 4 * _GROUP]
    gaps = np.sort(np.diff(times))
    gaps = gaps[gaps > 0]
    if len(gaps := gaps[: len(gaps) - len(gaps) // 20]) < 4:
        return None
    # Weighing by length passes over the skew between controls, and most of the rest are single ticks.
    rough = gaps[np.searchsorted(np.cumsum(gaps), gaps.sum() / 5)]
    rates = np.linspace(0.65, 1.45, 4001) / rough
    fits = np.abs(np.exp(2j * np.pi * np.outer(rates, times - times[0])).mean(axis=1))
    return float(1 / rates[fits.argmax()]), float(fits.max())


def rows_a_tick(words: Array) -> float | None:
    """How many rows each sample lasts, if it is clearly more than one."""
    changes = np.zeros(0, np.int64)
    for start in range(0, len(words), BLOCK_ROWS):
        block = words[start : start + BLOCK_ROWS + 1]
        changes = np.append(changes, start + 1 + np.flatnonzero(block[1:] != block[:-1]))[: 4 * _GROUP]
        if len(changes) == 4 * _GROUP:
            break
    if len(changes) < _GROUP // 2 or np.mean(np.diff(changes)) < 1.8:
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
class _Findings:
    ticks: int = 0
    duration: float = 0.0
    mid_tick: int | None = None
    long_runs: list[tuple[int, int]] = field(default_factory=lambda: [(0, 0), (0, 0)])  # ticks and line of the top two


def resampled(stream: Stream, tick: float, place: str, misfit: Callable[[int], NoReturn]) -> Iterator[Rows]:
    """A row for each tick. `misfit` refuses the file, given a line from which the changes do not keep to `tick`."""
    found = _Findings()
    for _, pieces in groupby(_by_part(stream()), lambda rows: rows.part[0]):
        yield from _part(map(_thinned, pieces), tick, place, misfit, found)
    if found.mid_tick is not None:
        warn(f"{place} {found.mid_tick}: a control changes in the middle of a tick, so that sample may be wrong")
    (second, _), (longest, line) = found.long_runs
    if longest > _LONG_RUN or longest > 4 * max(second, 2):
        warn(f"{place} {line}: no control changes for {longest:,} ticks; they are filled in, but rows may be missing")
    if found.duration > 1000 and abs(ratio := found.ticks / found.duration - 1) > 1e-3 + 2 / found.duration:
        warn(f"the controls change at a rate {100 * ratio:+.2f} % from fs; the ticks follow them, but check --fs")


def _by_part(pieces: Iterator[Rows]) -> Iterator[Rows]:
    for rows in filter(len, pieces):
        starts = [0, *(np.flatnonzero(np.diff(rows.part)) + 1)]
        yield from (rows[start:stop] for start, stop in zip(starts, [*starts[1:], len(rows)], strict=True))


def _moves(rows: Rows) -> Array:
    unknown = rows.fault == Fault.UNKNOWN
    return (rows.changes() & ~unknown[1:] & ~unknown[:-1]) | (rows.valid[1:] != rows.valid[:-1])


def _thinned(rows: Rows) -> Rows:
    kept = np.ones(len(rows), bool)
    kept[1:-1] = (_moves(rows) | (rows.fault[1:] != rows.fault[:-1]))[:-1]
    return rows[kept]


def _part(
    pieces: Iterator[Rows], tick: float, place: str, misfit: Callable[[int], NoReturn], found: _Findings
) -> Iterator[Rows]:
    last: Rows | None = None
    origin = phase = position = 0.0
    following = 0  # the next tick to sample
    for batch in batches(pieces):
        rows = batch if last is None else joined([last, batch])
        origin = rows.time[0] if last is None else origin
        cycles = np.maximum.accumulate(rows.time - origin) / tick
        changes = np.flatnonzero(_moves(rows)) + 1
        if (runs := np.diff(cycles)).max(initial=0) > _LONGEST_RUN:
            raise CbgenError(
                f"{place} {rows.line[runs.argmax() + 1]} comes {runs.max():.3g} ticks after the one before; "
                "correct its time, or check --fs"
            )
        positions = cycles - phase
        if len(changes):
            centres, phases = _phases(cycles[changes], rows.line[changes], phase, misfit)
            positions, phase = cycles - np.interp(cycles, centres, phases), phases[-1]
            _inspect(positions[changes], cycles[changes], rows.line[changes], misfit, found)
        # Tick k is sampled at k + 1/2, in the last row before that.
        firsts = np.ceil(positions - 0.5).astype(np.int64)
        firsts[0] = np.ceil(positions[0] - 0.6) if last is None else following
        firsts = np.maximum.accumulate(firsts)
        yield from _repeated(rows, np.diff(firsts), found)
        following, last = firsts[-1], rows[-1:]
        # A tick at the end counts if a quarter of it is there, or its change.
        position = max(positions[-1] - 0.25, np.rint(positions[changes[-1]]) if len(changes) else -np.inf)
    if last is not None:
        yield from _repeated(last, np.array([max(int(np.floor(position)) + 1 - following, 0)]), found)


def _phases(cycles: Floats, lines: Array, before: float, misfit: Callable[[int], NoReturn]) -> tuple[Floats, Floats]:
    """The middle of each group of changes and its phase, both in ticks."""
    groups = max(len(cycles) // _GROUP, 1)
    starts = np.union1d(np.arange(groups) * len(cycles) // groups, np.flatnonzero(np.diff(cycles) > 4 * _GROUP) + 1)
    sizes = np.diff(starts, append=len(cycles))
    means = np.add.reduceat(np.exp(2j * np.pi * cycles), starts) / sizes
    if (scattered := (np.abs(means) < _COHERENT) & (sizes >= _FEWEST)).any():
        misfit(lines[starts[scattered.argmax()]])
    phases = np.unwrap(np.append(before, np.angle(means) / (2 * np.pi)), period=1)[1:]
    return np.add.reduceat(cycles, starts) / sizes, phases


def _inspect(
    positions: Floats, cycles: Floats, lines: Array, misfit: Callable[[int], NoReturn], found: _Findings
) -> None:
    ticks = np.rint(positions).astype(np.int64)
    runs = np.diff(ticks)
    runs = runs[runs > 0]
    # A multiple of the true rate fits every change too, but leaves no run of a single tick.
    if len(runs) >= _FEWEST and np.mean(runs == 1) < 0.01 and np.median(runs) < _LONG_RUN * 16:
        shortest = np.quantile(runs, 0.1, method="lower")
        if np.mean(runs % shortest == 0) > 0.9 or not (runs == 1).any():
            misfit(lines[0])
    if len(ticks) >= _FEWEST and len(runs) < len(ticks) / 16:  # so does a far slower rate, within a few ticks
        misfit(lines[0])
    if found.mid_tick is None and (late := np.abs(positions - ticks) > _MID_TICK).any():
        found.mid_tick = lines[late.argmax()]
    found.ticks += ticks[-1] - ticks[0]
    found.duration += cycles[-1] - cycles[0]


def _repeated(rows: Rows, counts: Array, found: _Findings) -> Iterator[Rows]:
    if not counts.any():
        return
    known = np.where(rows.fault[: len(counts)] == Fault.UNKNOWN, 0, counts)
    longest = [(int(known[at]), int(rows.line[at])) for at in np.argsort(known)[-2:]]
    found.long_runs = sorted([*found.long_runs, *longest])[-2:]
    ends = np.cumsum(counts)
    for start in range(0, ends[-1], BLOCK_ROWS):
        yield rows[np.searchsorted(ends, np.arange(start, min(start + BLOCK_ROWS, ends[-1])), "right")]
