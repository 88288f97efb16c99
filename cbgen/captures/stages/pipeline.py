"""The way from a table with a layout to packed words, which every format but the packed one takes."""

from collections.abc import Iterator

import numpy as np

from cbgen.base.errors import CbgenError, warn
from cbgen.base.record import Record
from cbgen.captures.capture_options import NONE, CaptureOptions
from cbgen.captures.converter import Converter
from cbgen.captures.parsing.blocks import first_rows
from cbgen.captures.parsing.column_names import bus_width
from cbgen.captures.parsing.units import StatedRate
from cbgen.captures.refusals import no_samples
from cbgen.captures.stages.clocking import at_edges
from cbgen.captures.stages.counters import counters_of
from cbgen.captures.stages.deciding import decided_rows
from cbgen.captures.stages.layout import Coding, Source
from cbgen.captures.stages.parts import gathered
from cbgen.captures.stages.recovery import rows_a_tick
from cbgen.captures.stages.rows import Rows, Stream, with_context
from cbgen.captures.stages.steps import uneven, usual_step
from cbgen.captures.stages.timing import Axis, on_ticks
from cbgen.captures.stages.width import WidthCheck


def words_from(source: Source, converter: Converter, options: CaptureOptions) -> Record:
    layout = source.layout
    if not any(len(block.lines) for block in source.blocks()):
        raise no_samples()
    counters = counters_of(source)
    time, axis = _axis(source, options, counters.as_time)
    rows = decided_rows(source, converter, options, time, counters)
    edges = at_edges(rows, source, options)
    stream: Stream = edges or rows
    if axis and not edges and layout.time is None and time is not None and _numbers_ticks(source, time):
        stream, axis = _last_of_each(stream), Axis(None, axis.place)
    if axis:
        stream = on_ticks(stream, source, Axis(axis.unit, axis.place, bool(edges), axis.counted), converter.fs)
    check = WidthCheck(converter, options.any_width or layout.coding is not Coding.WORDS)
    hint = "" if layout.coding is not Coding.LEVELS else ", --threshold or --clock-edge" if edges else " or --threshold"
    words = gathered(stream, check, source.place, rows.levels_in_words(), hint)
    if not (source.dump and bus_width(source.names[layout.controls[0]]) == converter.controls):
        check.finish()
    if NONE not in (options.time, options.clock, options.valid) and (held := rows_a_tick(words[:])):
        warn(
            f"each word lasts {held:.3g} samples, as if there were several rows a tick; check --fs and --clock, "
            "or give the rate of the rows with --row-rate"
        )
    return words


def _axis(source: Source, options: CaptureOptions, counter: int | None) -> tuple[int | None, Axis | None]:
    """The column that times the rows, or None if their numbers do, and what those times are."""
    layout = source.layout
    if options.row_rate is not None:
        if layout.time is not None and options.time is not None:
            raise CbgenError("--time and --row-rate both say when the rows are; give only one")
        return counter, Axis(1 / options.row_rate, "--row-rate", counted=True)
    rate = None if options.time == NONE else source.rate
    time = counter if layout.time is None else layout.time
    if time is None:
        return None, rate and Axis(1 / rate.hertz, rate.place, counted=True)
    head = first_rows(source.blocks())
    place = f"{source.place} {head.lines[min(1, len(head.lines) - 1)]}"
    if layout.time is None:
        return time, Axis(rate and 1 / rate.hertz, rate.place if rate else place)
    return time, Axis(_unit(head.columns[time].astype(float), layout.unit, rate), place)


def _unit(times: np.ndarray, unit: float | None, rate: StatedRate | None) -> float | None:
    """sigrok rounds its step to whole units before it adds it up, so there the stated rate is the better one."""
    if rate is None or not (times == np.rint(times)).all() or not (step := usual_step(times)) > 0:
        return unit
    counts_rows = step == 1 if unit is None else abs(step * unit * rate.hertz - 1) < 1 / step
    return 1 / (step * rate.hertz) if counts_rows and uneven(times, step).mean() < 0.1 else unit


def _numbers_ticks(source: Source, counter: int) -> bool:
    return bool(np.mean(np.diff(first_rows(source.blocks()).columns[counter].astype(float)) == 0) > 0.4)


def _last_of_each(stream: Stream) -> Stream:
    def lasts() -> Iterator[Rows]:
        for rows, own in with_context(stream(), 1):
            yield rows[own][np.append(np.diff(rows.time) != 0, True)[own]]

    return lasts
