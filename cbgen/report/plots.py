"""Drawing a figure with Matplotlib."""

import io
import re
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import matplotlib.figure
import matplotlib.style
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from cbgen.report.content import Figure, Harmonic, Series

# Okabe and Ito's colours, which stay apart for colour-blind readers, and two more.
_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#8c6d31", "#222222"]
_DIGIT_WIDTH, _DIGIT_HEIGHT = 0.015, 0.05  # A digit's size, as shares of the axes.
_DASHES, _MARKERS = ["--", "-.", ":"], "os^v"
_WIDTH, _HEIGHT, _LEGEND_ROW = 5.6, 3.2, 0.19  # Sizes of figures are in inches.
_PICTURE_WIDTH, _TITLE_ROOM = 8.0, 1.4
_LEGEND_CHARACTERS = 78  # So many fit across the figure. A label's line and gap take about 7.
_STYLE: Any = {
    "font.size": 9,
    "font.family": ["DejaVu Sans", "sans-serif"],
    "svg.fonttype": "none",
    "pdf.fonttype": 42,  # TrueType, as publishers refuse the default Type 3.
    "svg.hashsalt": "cbgen",
    "text.parse_math": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e2e2e2",
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.columnspacing": 1.2,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
}
# For a picture of one column of a paper.
_NARROW_STYLE = {"font.size": 7, "legend.fontsize": 6.5, "lines.markersize": 2.5}
_NO_DATE: dict[str, dict[str, Any]] = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}


def svg(figure: Figure) -> str:
    """The figure as an SVG element. Its ids start with the figure's key, so that they are unique on a page."""
    text = io.StringIO()
    with drawn(figure) as canvas:
        canvas.savefig(text, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    element = text.getvalue().partition("<svg")[2]
    element = re.sub(r' xmlns(:xlink)?="[^"]*"|<style.*?</style>', "", element, flags=re.DOTALL)
    return "<svg" + re.sub(r'( id="|url\(#|href="#)', rf"\g<1>{figure.key}-", element)


def picture(figures: Sequence[Figure], suffix: str, size: tuple[float, float] | None = None) -> bytes:
    """A .png, .svg or .pdf file of the `figures`, one below the other, with their titles and captions.

    `size` is the whole picture's width and height in inches. Text stays text, and the same figures give the same bytes.
    """
    width, height = size or (_PICTURE_WIDTH, sum(_height(figure) + _TITLE_ROOM for figure in figures))
    narrow: Any = _NARROW_STYLE if width < _WIDTH else {}
    with matplotlib.style.context(["default", _STYLE, narrow]):
        canvas = matplotlib.figure.Figure((width, height), layout="constrained")
        points = matplotlib.rcParams["font.size"]
        for panel, figure in zip(canvas.subfigures(len(figures), squeeze=False).flat, figures, strict=True):
            axes = _draw(panel, figure, width * _STYLE["font.size"] / points)
            if figure.caption:
                axes.set_title(_wrapped(figure.caption, width - 0.7, points - 1), fontsize=points - 1, color="#555555")
            if figure.title:
                panel.suptitle(_wrapped(figure.title, width, points + 1), fontsize=points + 1)
        file = io.BytesIO()
        canvas.savefig(file, format=suffix[1:], dpi=300 if size else 150, metadata=_NO_DATE.get(suffix))
    return file.getvalue()


def _wrapped(text: str, inches: float, points: float) -> str:
    """The text in lines that fit this width, at a font size whose mean character is 0.58 of it wide."""
    width, lines = int(inches * 72 / (0.58 * points)), []
    for paragraph in text.splitlines():
        lines.append("")
        for clause in re.split(r"(?<=,)(?= )", paragraph):  # A line breaks after a comma, where that is enough.
            if lines[-1] and len(lines[-1] + clause) > width:
                lines.append("")
            lines[-1] += clause
    return "\n".join(textwrap.fill(line.strip(), width) for line in lines)


@contextmanager
def drawn(figure: Figure) -> Iterator[matplotlib.figure.Figure]:
    """The figure in the report's style, whatever the user's own Matplotlib settings are."""
    with matplotlib.style.context(["default", _STYLE]):
        canvas = matplotlib.figure.Figure((_WIDTH, _height(figure)), layout="constrained")
        _draw(canvas, figure)
        yield canvas


def _legend(figure: Figure, width: float = _WIDTH) -> tuple[list[str], int]:
    """The labels of the figure's legend, and the number of columns in which they fit a `width` in inches."""
    labels = [*figure.series, *(mark.label for mark in figure.marks)]
    if figure.harmonics:
        labels.append("tones and products" if figure.harmonics[0].name else "harmonics")
    return labels, min(len(labels), max(int(_LEGEND_CHARACTERS * width / _WIDTH) // (max(map(len, labels)) + 7), 1))


def _height(figure: Figure) -> float:
    labels, columns = _legend(figure)
    return _HEIGHT + _LEGEND_ROW * -(-len(labels) // columns)


def _draw(panel: matplotlib.figure.FigureBase, figure: Figure, width: float = _WIDTH) -> Axes:
    axes = panel.subplots()
    axes.set(xscale="log" if figure.log_x else "linear", yscale="log" if figure.log_y else "linear")
    axes.set(xlabel=figure.x_label, ylabel=figure.y_label)
    handles = [_draw_series(axes, figure, index, series) for index, series in enumerate(figure.series.values())]
    for mark in figure.marks:
        line, dashes = (axes.axvline, ":") if mark.axis == "x" else (axes.axhline, (0, (6, 3)))
        handles += [line(place, color="#555555", linestyle=dashes, linewidth=1) for place in mark.places][:1]
    ring: dict[str, Any] = {"color": "#111111", "markerfacecolor": "none", "markeredgewidth": 0.8, "zorder": 4}
    handles += [axes.plot(harmonic.x, harmonic.y, "o", **ring)[0] for harmonic in figure.harmonics][:1]
    _limit_axes(axes, figure)
    _number_harmonics(axes, figure.harmonics)
    labels, columns = _legend(figure, width)
    panel.legend(handles, labels, loc="outside lower center", ncols=columns)
    return axes


def _number_harmonics(axes: Axes, harmonics: Sequence[Harmonic]) -> None:
    """Write each harmonic's label above it. Those that fold onto nearly one point share a label."""
    axes.autoscale_view()
    groups: dict[tuple[float, float], list[Harmonic]] = {}
    for harmonic in harmonics:
        x, y = (axes.transScale + axes.transLimits).transform((harmonic.x, harmonic.y))
        near = (at for at in groups if abs(at[0] - x) < _DIGIT_WIDTH and abs(at[1] - y) < _DIGIT_HEIGHT)
        groups.setdefault(next(near, (x, y)), []).append(harmonic)
    for group in groups.values():
        top, label = (
            max(group, key=lambda member: member.y),
            ",".join(member.name or str(member.order) for member in group),
        )
        axes.annotate(label, (top.x, top.y), (0, 4), textcoords="offset points", ha="center", fontsize="small")


def _draw_series(axes: Axes, figure: Figure, index: int, series: Series) -> Any:
    """Draw the figure's curve number `index`, and return its handle for the legend."""
    every = list(figure.series.values())
    colour = _COLOURS[index] if len(every) <= len(_COLOURS) else matplotlib.colormaps["turbo"](index / (len(every) - 1))
    # Silence is -inf dB: draw it below the axis, so that a line spectrum keeps its lines.
    y = np.where(np.isneginf(series.y), -1000, series.y) if figure.y_span else series.y
    y = np.minimum(y, 1e3 * figure.y_top) if figure.log_y and figure.y_top else y
    y = np.where(np.isfinite(y) & (y > 0 if figure.log_y else True), y, np.nan)
    if series.style == "bars":
        width = 0.8 / len(every)
        axes.set_xticks(series.x if len(series.x) <= 20 else series.x[:: len(series.x) // 20 + 1])
        return axes.bar(series.x + (index + 0.5) * width - 0.4, y, width, color=colour)
    if series.style == "dashed":
        order = sum(other.style == "dashed" for other in every[:index])
        return axes.plot(series.x, y, _DASHES[order % len(_DASHES)], color=colour if order else "#111111", lw=0.9)[0]
    if series.style == "crosses":
        return axes.plot(series.x, y, "x", color=colour, markersize=5)[0]
    if series.style == "joined dots":  # Curves that coincide, or are printed in grey, differ by their markers.
        hollow: dict[str, Any] = {"markerfacecolor": "none", "markersize": 5, "markeredgewidth": 0.7} if index else {}
        return axes.plot(series.x, y, "-" + _MARKERS[index % len(_MARKERS)], color=colour, **hollow)[0]
    layer = 1.9 - index / 100 if figure.harmonics else 2  # Harmonics mark the first curve, so it lies on top.
    return axes.plot(series.x, y, color=colour, linewidth=0.8 if len(y) > 300 else 1.1, zorder=layer)[0]


def _limit_axes(axes: Axes, figure: Figure) -> None:
    """Set the axes' ranges by the figure's `y_span`, `y_top` and limits, and format their ticks."""
    values = np.concatenate([series.y for series in figure.series.values()])
    finite = values[np.isfinite(values)]
    top = np.inf if figure.y_top is None else figure.y_top
    if figure.y_span and finite.size:
        high = min(finite.max(), top)
        low = max(finite.min(), high - figure.y_span)
        margin = max(0.05 * (high - low), min(figure.y_span / 20, 1))
        axes.set_ylim(low - margin, high + margin * (3 if figure.harmonics else 1))  # Their numbers need room.
    if figure.log_y and axes.get_ylim()[1] > top:
        axes.set_ylim(finite[finite > 0].min(initial=top / 30) / 1.5, top)
    if all(series.style in ("line", "dashed") for series in figure.series.values()):
        axes.margins(x=0.005)
    if figure.x_limits:
        axes.set_xlim(figure.x_limits)
    if figure.y_limits:
        axes.set_ylim(figure.y_limits)
    for axis, logarithmic in ((axes.xaxis, figure.log_x), (axes.yaxis, figure.log_y)):
        axis.set_major_formatter(ticker.FuncFormatter(_tick))
        if logarithmic:
            low, high = axis.get_view_interval()
            axis.set_minor_formatter(ticker.NullFormatter())
            if high < 100 * low:
                axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))


def _tick(value: float, _: int | None) -> str:
    """A tick's label, with an SI prefix from a thousand on."""
    for size, prefix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if size <= abs(value) < 1e12:
            return f"{value / size:g}{prefix}".replace("-", "−")
    return f"{value:g}".replace("-", "−")
