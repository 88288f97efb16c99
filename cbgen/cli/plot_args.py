"""The options of a command that draws a plot."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path

from cbgen.base.errors import CbgenError
from cbgen.cli.system_args import refuse_overwriting
from cbgen.cli.value_types import hertz
from cbgen.report.content import Figure
from cbgen.report.picture import PICTURE_SUFFIXES, Layout, data_as_csv

_INCHES = {"in": 1, "cm": 1 / 2.54, "mm": 1 / 25.4}
# The labels do not fit on a smaller picture, and a larger one would take too much memory as a PNG.
_LEAST_INCHES, _MOST_INCHES = 1.5, 30


def add_plot_arguments(parser: argparse.ArgumentParser, subject: str) -> None:
    """Add the flags for a plot of `subject`."""
    add = parser.add_argument_group("plot").add_argument
    add("--plot", type=Path, metavar="FILE", help=f"draw {subject}: .png, .svg or .pdf")
    add("--plot-data", type=Path, metavar="FILE", help="write the plot's curves as .csv")
    add("--plot-size", type=_size, metavar="WxH", help="in inches, or with a unit: 3.5x2.6 or 88x66mm")
    add("--title", metavar="TEXT", help="the plot's title; an empty one leaves out the caption too")
    add("--xlim", type=_place, nargs=2, metavar=("LOW", "HIGH"), help="the ends of the horizontal axis")
    add("--ylim", type=float, nargs=2, metavar=("BOTTOM", "TOP"), help="the ends of the vertical axis, in dB")
    add("--frequency-axis", choices=["linear", "log"], help="default: log, but linear for a band-pass")


def layout_from(args: argparse.Namespace, *other_files: Path | None) -> Layout | None:
    """The layout of the plot, or None if none is asked for. The plot's files must not replace the `other_files`."""
    given = [name for name in ("plot_size", "title", "xlim", "ylim", "frequency_axis") if vars(args)[name] is not None]
    if not (args.plot or args.plot_data):
        if given:
            raise CbgenError(f"--{given[0].replace('_', '-')} is for a plot; add --plot FILE, or drop it")
        return None
    refuse_overwriting(args.plot, *other_files)
    refuse_overwriting(args.plot_data, *other_files)
    if args.plot and args.plot.suffix.lower() not in PICTURE_SUFFIXES:
        raise CbgenError(f"cannot draw a picture as {args.plot}; end the name in one of {', '.join(PICTURE_SUFFIXES)}")
    if args.plot_data and args.plot_data.suffix.lower() != ".csv":
        raise CbgenError(f"cannot write a plot's data as {args.plot_data}; end the name in .csv")
    logarithmic = None if args.frequency_axis is None else args.frequency_axis == "log"
    return Layout(
        args.plot_size, args.title, args.xlim and tuple(args.xlim), args.ylim and tuple(args.ylim), logarithmic
    )


def plot_files(args: argparse.Namespace, layout: Layout, figures: Sequence[Figure]) -> dict[Path, str | bytes]:
    """The contents of the picture and of its data, as far as each was asked for."""
    figures = [layout.applied(figure) for figure in figures]
    files: dict[Path, str | bytes] = {}
    if args.plot:
        from cbgen.report.plots import picture  # Matplotlib is slow to import

        files[args.plot] = picture(figures, args.plot.suffix.lower(), layout.size)
    if args.plot_data:
        files[args.plot_data] = data_as_csv(figures)
    return files


def _size(text: str) -> tuple[float, float]:
    if not (found := re.fullmatch(r"(\d*\.?\d+)[x,](\d*\.?\d+) ?(in|cm|mm)?", text.strip().lower())):
        raise argparse.ArgumentTypeError(f"{text!r} is no size; write 3.5x2.6 for inches, or 88x66mm")
    width, height = (float(side) * _INCHES[found[3] or "in"] for side in found.groups()[:2])
    if not (_LEAST_INCHES <= min(width, height) and max(width, height) <= _MOST_INCHES):
        raise argparse.ArgumentTypeError(f"each side of {text} must be from {_LEAST_INCHES} to {_MOST_INCHES} inches")
    return width, height


def _place(text: str) -> float:
    """A level in dB, or a frequency such as 20k."""
    try:
        return float(text)
    except ValueError:
        return hertz(text)
