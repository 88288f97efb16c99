"""SPICE raw files of a transient analysis, binary or ASCII, as ngspice, LTspice, Xyce and Spectre write them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cbgen.base.encoding import encoding_of
from cbgen.base.errors import CbgenError, warn
from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.contents import RowSlicer, Table, numeric_table
from cbgen.captures.parsing.blocks import Array, Block, Spool
from cbgen.captures.parsing.lines import line_chunks

_HEADER_BYTES = 1 << 23  # room for 100,000 signals
_DATA = re.compile(r"^(Binary|Values):[ \t]*\r*\n", re.MULTILINE)
_DAMAGED = "is damaged; write the raw file again"


@dataclass(frozen=True)
class _Plot:
    """The header of one analysis, which SPICE calls a plot. A file may hold several, one after the other."""

    names: list[str]
    points: int
    flags: list[str]
    is_transient: bool
    is_ltspice: bool


def resembles(path: Path, head: bytes) -> bool:
    text = head.decode(_encoding(head), errors="replace")
    return all(re.search(rf"(^|\r){key}:", text, re.MULTILINE) for key in ("Plotname", r"No\. Variables"))


def read(path: Path, options: CaptureOptions) -> Table:
    with path.open("rb") as file:
        head = file.read(_HEADER_BYTES)
    found = _DATA.search(head.decode(_encoding(head), errors="replace").replace("\r", "\n"))
    if not found:
        raise CbgenError(f"the header {_DAMAGED}")
    runs = list(_binary_runs(path) if found[1] == "Binary" else _ascii_runs(path))
    if not runs:
        raise CbgenError("it holds no transient analysis; run .tran, and write that plot")
    if any(plot.names != runs[0][0].names for plot, _ in runs):
        raise CbgenError("it holds transient analyses of different signals; write the one with the controls alone")
    starts = np.cumsum([0, *(plot.points for plot, _ in runs)])

    def rows(start: int, stop: int) -> Sequence[Array]:
        spans = np.clip(np.array([start, stop]) - starts[:-1, None], 0, np.diff(starts)[:, None])
        parts = [own(a, b) for (_, own), (a, b) in zip(runs, spans.tolist(), strict=True) if b > a]
        time, *signals = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        # LTspice marks some points of a compressed record by the sign of their time.
        return [np.abs(time) if runs[0][0].is_ltspice else time, *signals]

    names = ["time [s]", *runs[0][0].names[1:]]
    return numeric_table(names, rows, int(starts[-1]), "the raw file", place="point", stated_time=0)


def _encoding(head: bytes) -> str:
    """The encoding of the header, judged by its start, since only that is sure to be text."""
    return encoding_of(head[:12])


def _plot(header: str, wide: bool) -> _Plot:
    """Parse a header. Only LTspice writes a `wide` one, in UTF-16."""
    lines = [line.strip() for line in header.splitlines() if line.strip()]
    fields = {key.lower(): value.strip() for key, _, value in (line.partition(":") for line in lines)}
    listing = next((index for index, line in enumerate(lines) if line.startswith("Variables:")), len(lines))
    variables = [words for line in lines[listing:] if len(words := line.removeprefix("Variables:").split()) >= 3]
    variables = [words for words in variables if words[0].isdecimal()]
    points = fields.get("no. points", "")
    if not variables or str(len(variables)) != fields.get("no. variables") or not points.isdecimal():
        raise CbgenError(f"the header's list of variables {_DAMAGED}")
    flags = fields.get("flags", "").lower().split()
    is_ltspice = wide or "forward" in flags or "ltspice" in fields.get("command", "").lower()
    is_transient = variables[0][1].lower() == "time" and "complex" not in flags
    return _Plot([words[1] for words in variables], int(points), flags, is_transient, is_ltspice)


def _with_points(plot: _Plot, present: int) -> _Plot:
    """`plot` with the points that are `present`. A simulation that was stopped announces more of them, or none."""
    if plot.is_transient and plot.points not in (0, present):
        warn(f"the raw file announces {plot.points:,} points, but holds {present:,}; those are read")
    return replace(plot, points=present)


def _binary_runs(path: Path) -> Iterator[tuple[_Plot, RowSlicer]]:
    """Each transient analysis of a binary file, with its points."""
    offset, size = 0, path.stat().st_size
    with path.open("rb") as file:
        while file.seek(offset) < size and (head := file.read(_HEADER_BYTES)).strip():
            encoding = _encoding(head)
            unit = "utf-16-le" if (wide := encoding.startswith("utf-16")) else "ascii"
            marks = b"|".join(re.escape(f"Binary:{end}".encode(unit)) for end in ("\n", "\r\n"))
            if not (found := re.search(marks, head)):
                raise CbgenError(f"byte {offset} starts no plot, so the file {_DAMAGED}")
            plot, offset = _plot(head[: found.start()].decode(encoding, errors="replace"), wide), offset + found.end()
            layout = _layout(plot, size - offset, head[found.end() :])
            present = (size - offset) // layout.itemsize
            if "fastaccess" in plot.flags and present < plot.points:
                raise CbgenError(f"the data {_DAMAGED}")
            plot = _with_points(plot, present if plot.is_ltspice or not plot.points else min(present, plot.points))
            if plot.is_transient:
                yield plot, _binary_rows(path, offset, layout, plot)
            offset += plot.points * layout.itemsize
            if size - offset < layout.itemsize:
                return


def _layout(plot: _Plot, size: int, data: bytes) -> np.dtype:
    """The binary layout of one point. LTspice keeps all but the time in single precision, and Spectre is big-endian."""
    count = len(plot.names)
    single = plot.is_ltspice and "double" not in plot.flags and size != 8 * count * plot.points
    kinds = ["c16"] * count if "complex" in plot.flags else ["f8"] + ["f4" if single else "f8"] * (count - 1)
    layout = np.dtype([("", f"<{kind}") for kind in kinds])
    if plot.is_transient and not plot.is_ltspice:
        times = np.frombuffer(data, layout, min(len(data) // layout.itemsize, plot.points or 64, 64))["f0"]
        if not ((times == 0) | ((times > 1e-30) & (times < 1e30))).all():
            return layout.newbyteorder(">")
    return layout


def _binary_rows(path: Path, offset: int, layout: np.dtype, plot: _Plot) -> RowSlicer:
    fields = list((layout.fields or {}).values())

    def rows(start: int, stop: int) -> Sequence[Array]:
        # Mapping the file anew for each block keeps its pages from adding up in memory.
        if "fastaccess" in plot.flags:  # signal by signal, not point by point
            data = np.memmap(path, np.uint8, "r", offset)
            return [np.ndarray(plot.points, kind, data, at * plot.points)[start:stop] for kind, at, *_ in fields]
        points = np.memmap(path, layout, "r", offset, plot.points)[start:stop]
        return [points[name] for name in layout.names or ()]

    return rows


def _ascii_runs(path: Path) -> Iterator[tuple[_Plot, RowSlicer]]:
    """Each transient analysis of an ASCII file, with its points."""
    sections = _sections(path)
    pending = next(sections, None)

    def values(plot: _Plot) -> Iterator[Block]:
        nonlocal pending
        words: list[str] = []
        width, count = len(plot.names) + 1, 0
        while (pending := next(sections, None)) is not None and not pending[0]:
            words += pending[1].split() if plot.is_transient else []
            whole = len(words) // width * width
            try:
                table = np.array(words[:whole], float).reshape(-1, width)
            except ValueError:
                raise CbgenError(f"a value after point {count} {_DAMAGED}") from None
            if (wrong := table[:, 0] != count + np.arange(len(table))).any():
                raise CbgenError(f"point {count + wrong.argmax()} is missing, or the one before it {_DAMAGED}")
            yield Block(count + np.arange(len(table)), dict(enumerate(table.T[1:])))
            words, count = words[whole:], count + len(table)

    while pending is not None:
        plot = _plot(pending[1], False)
        spool = Spool(values(plot))
        if plot.is_transient:
            yield _with_points(plot, spool.rows), spool.columns


def _sections(path: Path) -> Iterator[tuple[bool, str]]:
    """The text of the file as pairs: True with a whole header, or False with a piece of the values that follow it."""
    header: list[str] | None = []
    for lines in line_chunks(path):
        text = "".join(lines).replace("\x1a", "")
        while text:
            if header is None:
                found = re.search(r"^(Title|Plotname):", text, re.MULTILINE)
                yield False, text[: found.start() if found else None]
                header, text = ([], text[found.start() :]) if found else (None, "")
            elif found := _DATA.search(text):
                yield True, "".join([*header, text[: found.start()]])
                header, text = None, text[found.end() :]
            else:
                header, text = [*header, text], ""
