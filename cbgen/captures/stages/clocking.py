"""Sampling rows on the edges of a clock, as a flip-flop would."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cbgen.base.errors import CbgenError, warn
from cbgen.captures.capture_options import NONE, CaptureOptions
from cbgen.captures.parsing.column_names import listed
from cbgen.captures.stages.layout import Source
from cbgen.captures.stages.rows import Rows, Stream, batches, joined

# Sampled at twice the clock or more, half the rows repeat the one before. A converter's controls seldom do.
OVERSAMPLED_REPEATS = 0.45


def at_edges(stream: Stream, source: Source, options: CaptureOptions) -> Stream | None:
    """The last row before each edge, with the edge's time. None if the rows are not to be sampled by a clock."""
    if source.layout.clock is None:
        if options.clock_edge:
            raise CbgenError("--clock-edge needs a clock; name it with --clock")
        return None
    before = int(options.clock_edge == "falling")

    def edges() -> Iterator[Rows]:
        carried: list[Rows] = []
        for rows in stream():
            # Rows in which the clock is on its way are left out, which also keeps noise from making edges.
            rows = joined([*carried, rows if (decided := rows.clock >= 0).all() else rows[decided]])
            at = np.flatnonzero((rows.clock[:-1] == before) & (rows.clock[1:] != before))
            carried = [rows[-1:]]
            yield replace(rows[at], time=rows.time[at + 1])

    name = listed(source.names, [source.layout.clock])
    ticks = changes = lone = count = 0
    for rows in batches(stream()):
        clock = rows.clock[rows.clock >= 0]
        ticks += int(np.sum((clock[:-1] == before) & (clock[1:] != before)))
        changed = rows.changes()
        changes, count = changes + int(changed.sum()), count + len(rows)
        lone += int(np.sum(changed[1:] & changed[:-1]))
        if ticks > 1000:
            break
    if options.clock is not None or options.clock_edge is not None or source.dump:
        if not ticks:
            raise CbgenError(
                f"{name} has no {options.clock_edge or 'rising'} edge; check --clock, or use --clock {NONE}"
            )
        return edges
    if ticks < 2:  # it was sampled on its own edges
        return None
    # With two rows a tick, no word lasts a single row.
    on_both_edges = ticks > 0.48 * count and lone > 0.1 * changes
    if on_both_edges or (changes > (1 - OVERSAMPLED_REPEATS) * count and source.layout.time is None):
        warn(
            f"the controls change faster than {name} ticks, so it is not used; "
            f"use --clock {name} to sample on its edges, or --clock {NONE}"
        )
        return None
    return edges
