"""Gathering the rows into an array of words, and keeping track of where the record is broken."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from cbgen.base.arrays import Ints, Words
from cbgen.base.errors import CbgenError, warn
from cbgen.base.messages import Message, Option, Part, joined
from cbgen.captures.capture_options import NONE
from cbgen.captures.levels import Fault
from cbgen.captures.packing import unsigned_type
from cbgen.captures.parsing.blocks import Array
from cbgen.captures.plan import Coding, RowKind, TablePlan
from cbgen.captures.reading.rows import Break, Rows, break_of
from cbgen.captures.reading.words import WidthCheck

_CAUSES = {
    Break.GAP: "the time skips ahead, so rows are missing",
    Break.PAUSE: "the clock pauses, or rows are missing",
    Break.REPEAT: "the time or index falls short of a step, so a row is too many",
    Break.BACK: "the time goes back",
    Break.SKIP: "the index skips, so rows are missing",
    Break.RESTART: "the index goes back",
    Break.WINDOW: "the analyser's window restarts, and the windows are not one record",
}


@dataclass(frozen=True)
class BrokenRecord:
    """Words that must not be decoded across a break. A new part begins at each of the samples `starts`.

    `cause` takes an index into `starts`, and gives what happened there and a remedy other than taking one part.
    """

    words: Words
    starts: Ints
    cause: Callable[[int], tuple[str, Part]]

    def __len__(self) -> int:
        return len(self.words)

    def __getitem__(self, span: slice) -> Words:
        return self.words[span]

    def check_whole(self, span: range) -> None:
        """Refuse a span of samples with a break in it. The error offers the longest part, and those at the break."""
        if not len(within := np.flatnonzero((self.starts > span.start) & (self.starts < span.stop))):
            return
        ends = np.concatenate([[0], self.starts, [len(self)]])
        first, longest = int(within[0]), int(np.diff(ends).argmax())
        parts = [Option("range", f"{ends[at]}:{ends[at + 1]}") for at in dict.fromkeys([longest, first, first + 1])]
        what, other_remedy = self.cause(first)
        raise CbgenError(
            f"{what}; take one of its {len(ends) - 1:,} unbroken parts with ", joined(" or ", parts), other_remedy
        )


def gathered(pieces: Iterator[Rows], plan: TablePlan) -> Words | BrokenRecord:
    """The words of the valid rows. Unknown or undecided rows are dropped at the ends, and break the record within."""
    place, levels, remedies = plan.source.place, str(plan.levels.get(plan.layout.controls[0])), _level_remedies(plan)
    check = WidthCheck(plan.converter, plan.any_width or plan.layout.coding is not Coding.WORDS)
    data, kind = bytearray(), unsigned_type(check.controls)
    breaks: list[Array] = []  # each row holds the samples before a break, its line or part, its fault and the value
    count = seen = leading = trailing = forced = first_forced = 0
    part, was_bad = None, False
    for rows in pieces:
        if not len(rows := rows if rows.valid.all() else rows[rows.valid]):
            continue
        if (outside := rows.fault == Fault.OUTSIDE).any():
            raise CbgenError(
                f"{place} {rows.line[outside.argmax()]} has '{rows.value[outside.argmax()]:g}', which is outside "
                f"{levels}; correct it, or use ",
                remedies,
            )
        if (doubtful := rows.fault == Fault.FORCED).any():
            forced, first_forced = forced + int(doubtful.sum()), first_forced or rows.line[doubtful.argmax()]
        bad = rows.fault > Fault.FORCED
        cut = np.diff(rows.part, prepend=rows.part[0] if part is None else part) != 0
        if bad.any() or cut.any():
            at = np.flatnonzero(cut | (bad & ~np.append(was_bad, bad[:-1])))
            before = count + np.cumsum(~bad)[at] - ~bad[at]
            where = np.where(cut[at], rows.part[at], rows.line[at])
            breaks.append(np.column_stack([before, where, np.where(cut[at], 0, rows.fault[at]), rows.value[at]]))
        good = np.flatnonzero(~bad)
        if len(good):
            leading, trailing = leading if count else seen + good[0], len(rows) - 1 - good[-1]
        else:
            trailing += len(rows)
        if (index := check.first_too_wide(kept := rows.word[good].view(np.uint64))) is not None:
            raise check.too_wide(f"{place} {rows.line[good[index]]}")
        data += (kept & check.mask).astype(kind).tobytes()
        count, seen, part, was_bad = count + len(good), seen + len(rows), rows.part[-1], bad[-1]
    if not count and breaks and (first := breaks[0][0])[2] == Fault.BETWEEN:
        between = f"{place} {first[1]:.0f}: a control is {first[3]:.4g}, between {levels}"
        raise CbgenError(f"{between}, and no sample is without such; use ", remedies)
    if not count:
        suspects = Message(Option("columns"), ", ", Option("clock"), " and ", Option("valid"))
        raise CbgenError("no row is left as a sample with known controls; check ", suspects)
    for dropped, end in ((leading, "first"), (trailing, "last")):
        if dropped:
            warn(f"the controls are unknown or undecided in the {end} {dropped:,} sample(s), which are dropped")
    if forced:
        between = f"{place} {first_forced}: {forced:,} sample(s) lie between {levels}"
        warn(f"{between}, and ", Option("threshold"), " decides them")
    if not plan.width_is_stated:
        check.refuse_too_narrow()
    words, found = np.frombuffer(data, kind), np.concatenate([np.zeros((0, 4)), *breaks])
    found = found[(found[:, 0] > 0) & (found[:, 0] < count)]
    starts, firsts = np.unique(found[:, 0].astype(np.int64), return_index=True)
    other_remedy = Message(", or use ", remedies) if plan.layout.coding is Coding.LEVELS else ""
    # Without their times, rows that are not the ticks would be taken for them.
    can_join = not plan.source.lists_changes and plan.timing.rows is RowKind.TICKS
    joining = Message(", or join them with ", Option("time", NONE)) if can_join else ""

    def cause(index: int) -> tuple[str, Part]:
        _, where, fault, value = found[firsts[index]]
        if fault == Fault.UNKNOWN:
            return f"{place} {where:.0f}: a control or its flag is unknown", ""
        if fault:
            return f"{place} {where:.0f}: a control is {value:.4g}, between {levels}", other_remedy
        line, kind = break_of(int(where))
        return f"{place} {line}: {_CAUSES[kind]}", joining

    return BrokenRecord(words, starts, cause) if len(starts) else words


def _level_remedies(plan: TablePlan) -> Message:
    """The options that may help with a value that is on no level."""
    if plan.layout.coding is not Coding.LEVELS:
        return Message(Option("columns"))
    if plan.layout.clock is None:
        return Message(Option("columns"), " or ", Option("threshold"))
    return Message(Option("columns"), ", ", Option("threshold"), " or ", Option("clock_edge"))
