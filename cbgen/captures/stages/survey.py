"""Counting over a whole file what tells a regular record from an export of changes or a simulator's steps."""

from dataclasses import dataclass

import numpy as np

from cbgen.captures.parsing.variables import Array
from cbgen.captures.stages.rows import Stream, with_context
from cbgen.captures.stages.steps import NEIGHBOURHOOD, uneven

FEW = 4  # long steps that could as well be lost rows as ticks without a change
_DRIFT = 0.05


@dataclass
class Survey:
    """In `holds` no control changes, and in `repeats` no signal at all. `span` is the sum of the even steps.

    The rest are lines. `leaps` are the first few that hold although they come ticks after the row before.
    """

    steps: int = 0
    holds: int = 0
    repeats: int = 0
    uneven: int = 0
    span: float = 0.0
    first_uneven: int = 0
    first_stall: int | None = None
    first_drift: int | None = None
    leaps: tuple[int, ...] = ()


def surveyed(stream: Stream, step: float, tick: float | None) -> Survey:
    survey, last_repeats, first_pace = Survey(), False, 0.0
    for rows, own in with_context(stream(), NEIGHBOURHOOD):
        later = slice(max(own.start, 1), own.stop)
        lines, odd, steps = rows.line[later], uneven(rows.time, step)[later], np.diff(rows.time, prepend=0)[later]
        holds = np.append(False, ~rows.changes())[later]
        repeats = holds & ~rows.stirred[later] & np.append(False, rows.fault[1:] == rows.fault[:-1])[later]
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
    """The mean step in each stretch of rows, or NaN where it has an uneven one."""
    stretches = np.where(odd | (steps <= 0), np.nan, steps)[: len(steps) // NEIGHBOURHOOD * NEIGHBOURHOOD]
    return stretches.reshape(-1, NEIGHBOURHOOD).mean(axis=1)
