"""Gathering the samples, and keeping track of where the record is broken."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cbgen.base.arrays import Ints, Words, word_type
from cbgen.base.errors import CbgenError, warn
from cbgen.captures.parsing.variables import Array
from cbgen.captures.stages.rows import Break, Fault, Stream, break_of
from cbgen.captures.stages.width import WidthCheck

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
    """Words that must not be decoded across the samples `starts`. `cause` says what happened before each."""

    words: Words
    starts: Ints
    cause: Callable[[int], tuple[str, str]]

    def __len__(self) -> int:
        return len(self.words)

    def __getitem__(self, span: slice) -> Words:
        return self.words[span]

    def check_whole(self, span: range) -> None:
        if not len(within := np.flatnonzero((self.starts > span.start) & (self.starts < span.stop))):
            return
        ends = np.concatenate([[0], self.starts, [len(self)]])
        first, longest = int(within[0]), int(np.diff(ends).argmax())
        parts = " or ".join(f"--range {ends[at]}:{ends[at + 1]}" for at in dict.fromkeys([longest, first, first + 1]))
        what, other_remedy = self.cause(first)
        raise CbgenError(f"{what}; take one of its {len(ends) - 1:,} unbroken parts with {parts}{other_remedy}")


def gathered(stream: Stream, check: WidthCheck, place: str, levels: str, hint: str) -> Words | BrokenRecord:
    """The valid rows. `levels` and `hint` go into the message for a value between the levels."""
    data, kind = bytearray(), word_type(check.controls)
    breaks: list[Array] = []  # rows of: samples before it, line or part, fault, value
    count = seen = leading = trailing = forced = first_forced = 0
    part, was_bad = None, False
    for rows in stream():
        if not len(rows := rows if rows.valid.all() else rows[rows.valid]):
            continue
        if (outside := rows.fault == Fault.OUTSIDE).any():
            raise CbgenError(
                f"{place} {rows.line[outside.argmax()]} has '{rows.value[outside.argmax()]:g}', which is outside "
                f"{levels}; correct it, or use --columns{hint}"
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
        if (index := check.misfit(rows.word[good])) is not None:
            raise check.too_wide(f"{place} {rows.line[good[index]]}")
        data += (rows.word[good] & check.mask).astype(kind).tobytes()
        count, seen, part, was_bad = count + len(good), seen + len(rows), rows.part[-1], bad[-1]
    if not count and breaks and (first := breaks[0][0])[2] == Fault.BETWEEN:
        raise CbgenError(
            f"{place} {first[1]:.0f}: a control is {first[3]:.4g}, between {levels}, and no sample is without such; "
            f"use --columns{hint}"
        )
    if not count:
        raise CbgenError("no row is left as a sample with known controls; check --columns, --clock and --valid")
    for dropped, end in ((leading, "first"), (trailing, "last")):
        if dropped:
            warn(f"the controls are unknown or undecided in the {end} {dropped:,} sample(s), which are dropped")
    if forced:
        warn(f"{place} {first_forced}: {forced:,} sample(s) lie between {levels}, and --threshold decides them")
    words, found = np.frombuffer(data, kind), np.concatenate([np.zeros((0, 4)), *breaks])
    found = found[(found[:, 0] > 0) & (found[:, 0] < count)]
    starts, firsts = np.unique(found[:, 0].astype(np.int64), return_index=True)

    def cause(index: int) -> tuple[str, str]:
        _, where, fault, value = found[firsts[index]]
        if fault == Fault.UNKNOWN:
            return f"{place} {where:.0f}: a control or its flag is unknown", ""
        if fault:
            return (
                f"{place} {where:.0f}: a control is {value:.4g}, between {levels}",
                hint and f", or use --columns{hint}",
            )
        line, kind = break_of(int(where))
        return f"{place} {line}: {_CAUSES[kind]}", ", or join them with --time none"

    return BrokenRecord(words, starts, cause) if len(starts) else words
