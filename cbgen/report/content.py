"""What a report is made of. The page and the JSON are both drawn from these, so they cannot disagree."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from cbgen.base.units import quantity
from cbgen.report.diagram import Diagram

Value = float | int | str | bool | None


@dataclass(frozen=True)
class Fact:
    """One number or text. The JSON has its `value` under `key`, and the page shows it with its `label` and `unit`."""

    key: str
    label: str
    value: Value
    unit: str = ""

    def __str__(self) -> str:
        return quantity(self.value, self.unit)


@dataclass(frozen=True, eq=False)
class Series:
    """One curve. Predictions are dashed."""

    x: np.ndarray
    y: np.ndarray
    style: Literal["line", "dashed", "joined dots", "crosses", "bars"] = "line"


@dataclass(frozen=True)
class Mark:
    """Lines across a figure, at these places on its x or y axis."""

    label: str
    axis: Literal["x", "y"]
    places: Sequence[float]


@dataclass(frozen=True)
class Harmonic:
    """A marked line of a spectrum. Order 1 is a tone. It is labelled with its `name`, or else with its order."""

    order: int
    x: float
    y: float
    name: str = ""


@dataclass(frozen=True, eq=False)
class Figure:
    """A plot, with a curve for each of the `series` by its name in the legend.

    `key` names it in the JSON. Its y axis reaches at most `y_span` below the highest value, and at most up to `y_top`.
    `x_limits` and `y_limits` set the ends of an axis outright.
    """

    key: str
    title: str
    caption: str
    x_label: str
    y_label: str
    series: dict[str, Series]
    marks: Sequence[Mark] = ()
    log_x: bool = False
    log_y: bool = False
    y_span: float | None = None
    y_top: float | None = None
    harmonics: Sequence[Harmonic] = ()
    x_limits: tuple[float, float] | None = None
    y_limits: tuple[float, float] | None = None


@dataclass(frozen=True)
class Column:
    """A table's column, under `key` in the JSON and `label` on the page. With `prose` it holds sentences."""

    key: str
    label: str
    unit: str = ""
    prose: bool = False


@dataclass(frozen=True)
class ReportTable:
    """A table with a value for each column in each row. A `wide` one takes the page's whole width."""

    key: str
    title: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Value]]
    wide: bool = False

    def records(self) -> list[dict[str, Value]]:
        return [{column.key: value for column, value in zip(self.columns, row, strict=True)} for row in self.rows]


@dataclass
class ReportSection:
    """One section of the page. `text` introduces it, and `notices` are its warnings."""

    title: str
    text: str = ""
    facts: list[Fact] = field(default_factory=list)
    figures: list[Figure] = field(default_factory=list)
    tables: list[ReportTable] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    diagram: Diagram | None = None


def json_ready(value: Any) -> Any:
    """`value` in the types of strict JSON, where a number that is not finite is null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: json_ready(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
