"""A plot as a file of its own, laid out for a paper, and its data as CSV."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from cbgen.base.errors import CbgenError
from cbgen.base.messages import Option
from cbgen.report.content import Figure

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")


@dataclass(frozen=True)
class Layout:
    """A user's wishes for a picture. Where one is None, the picture decides.

    `size` is the width and height in inches. `title` replaces the picture's own, and an empty one leaves out the
    caption too. `xlim` and `ylim` are the ends of the axes, and `log_frequency` says whether a frequency axis is
    logarithmic.
    """

    size: tuple[float, float] | None = None
    title: str | None = None
    xlim: tuple[float, float] | None = None
    ylim: tuple[float, float] | None = None
    log_frequency: bool | None = None

    def __post_init__(self) -> None:
        for name, ends in (("xlim", self.xlim), ("ylim", self.ylim)):
            if ends and not -math.inf < ends[0] < ends[1] < math.inf:
                raise CbgenError(Option(name), " must rise from its first number to its second")

    def is_logarithmic(self, by_default: bool) -> bool:
        """Whether a frequency axis is logarithmic. Unless the user has said, one that starts at 0 is linear."""
        reaches_zero = self.xlim is not None and self.xlim[0] <= 0
        if self.log_frequency and reaches_zero:
            raise CbgenError("a logarithmic axis cannot reach 0; start ", Option("xlim"), " above it")
        return by_default and not reaches_zero if self.log_frequency is None else self.log_frequency

    def applied(self, figure: Figure) -> Figure:
        """The figure with the user's title and limits."""
        figure = replace(figure, x_limits=self.xlim, y_limits=self.ylim)
        if self.title is None:
            return figure
        return replace(figure, title=self.title, caption=figure.caption if self.title else "")


def data_as_csv(figures: Sequence[Figure]) -> str:
    """Every point of the figures' curves, one in each row. The figures have the same axes."""
    rows = [
        (name, float(x), float(y))
        for figure in figures
        for name, series in figure.series.items()
        for x, y in zip(series.x, series.y, strict=True)
    ]
    return csv_text(("curve", figures[0].x_label, figures[0].y_label), rows)


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table as CSV, with numbers to full precision. One that is missing or not finite is an empty cell."""
    text = io.StringIO()
    cells = ([None if isinstance(cell, float) and not math.isfinite(cell) else cell for cell in row] for row in rows)
    csv.writer(text, lineterminator="\n").writerows([header, *cells])
    return text.getvalue()
