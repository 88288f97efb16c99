"""What particular programs write above and between the rows of a text table."""

import re
from collections.abc import Sequence

from cbgen.base.errors import CbgenError
from cbgen.captures.parsing.cells import as_number
from cbgen.captures.parsing.splitting import split_line
from cbgen.captures.parsing.units import StatedRate, as_stated, seconds_in, stated_rate

_CHANNELS = re.compile(r"channels \(\d+/\d+\):", re.IGNORECASE)
_AXIS = re.compile(r"(.*\S)[\s_]([XY])(\s*[\[(]\w*[\])])?")
_CHANNEL = re.compile(r"ch?\d+", re.IGNORECASE)
_RIGOL_TIME = re.compile(r"(t0|tinc)\s*=", re.IGNORECASE)
_SIGROK_KINDS = {"", "logic", "v"}


def sigrok_names(above: Sequence[str], names: list[str]) -> list[str]:
    """The columns' true names. sigrok calls every column `logic`, and lists the channels in a comment `above`."""
    listed = next((_CHANNELS.sub(",", line) for line in above if _CHANNELS.search(line)), "")
    channels = [name for cell in re.split(r'[,;\t|"]', listed) if (name := cell.strip("# \n"))]
    own = len(names) - len(channels)  # a column of times may come first
    if own in (0, 1) and channels and {name.lower() for name in names[own:]} <= _SIGROK_KINDS:
        return names[:own] + channels
    return ["" if name.lower() == "logic" else name for name in names]


def is_sigrok_comment(line: str) -> bool:
    return bool(_CHANNELS.search(line))


def cadence_pairs(cells: list[str]) -> tuple[list[str], dict[int, int]] | None:
    """For a header such as ``/s1 X,/s1 Y,…``, the columns' names and the column of times of each signal."""
    axes = {index: found for index, cell in enumerate(cells) if (found := _AXIS.fullmatch(cell))}
    xs = {axis[1]: index for index, axis in axes.items() if axis[2] == "X"}
    times = {index: xs[axis[1]] for index, axis in axes.items() if axis[2] == "Y" and axis[1] in xs}
    names = list(cells)
    for signal, time in times.items():
        names[signal], names[time] = axes[signal][1], f"time {axes[time][3] or '[s]'}"
    return (names, times) if 2 * len(times) > len(cells) / 2 else None


def vcsv_names(above: Sequence[str], width: int) -> list[str] | None:
    """The names of the `width` columns of a Cadence .vcsv, whose head has a version, the signals, and later units."""
    if len(above) < 2 or not re.match(r"\W*Version, 1, 0", above[0]):
        return None
    # A name ends at ",;", and may hold a semicolon itself. Some scripts that write the format leave the comma out.
    line = above[1].strip().removeprefix(";").rstrip(",")
    end = r",\s*;" if re.search(r",\s*;", line) or width <= 2 else ";"
    signals = [name.strip(" ,") for name in re.split(end, line)]
    if 2 * len(signals) < width:
        raise CbgenError(f"its head names {len(signals)} signal(s), but a row has {width} values; export it again")
    units = [cells for line in above[2:] if seconds_in((cells := re.findall(r"[^;,\s]+", line) or [""])[0])]
    times = units[0][::2] if units and len(units[0]) == 2 * len(signals) else ["s"] * len(signals)
    return [name for signal, unit in zip(signals, times, strict=True) for name in (f"time [{unit}]", signal)]


def rigol_head(above: Sequence[tuple[int, str]], separator: str | None) -> tuple[list[str], StatedRate | None] | None:
    """The columns' names and the rate, if the numbered lines `above` the rows end as a Rigol oscilloscope's do.

    It writes ``X,CH1,Start,Increment``, and below that the units and the two times. Its later models write
    ``CH1V,t0 = -1e-3,tInc = 2e-8``. Neither time has a column.
    """
    rows = [(number, split_line(line, separator)) for number, line in above[-2:]]
    if len(rows) == 2 and {"start", "increment"} <= {cell.lower() for cell in rows[0][1]}:
        (_, names), (number, values) = rows
        increment = as_number(dict(zip(map(str.lower, names), values, strict=False)).get("increment", ""))
        rate = as_stated(1 / increment, f"line {number}") if increment else None
        return [name for name in names if name.lower() not in ("start", "increment")], rate
    if rows and (names := [cell for cell in rows[-1][1] if not _RIGOL_TIME.match(cell)]) != rows[-1][1]:
        return names, stated_rate(above[-1:])
    return None


def tektronix_pairs(rows: Sequence[list[str]]) -> tuple[list[str], dict[int, int]] | None:
    """The columns' names and the column of times of each channel, for the first `rows` of a Tektronix TDS or TBS.

    Each channel has three columns of settings, which are filled in the first rows only, then its time and its voltage.
    """
    starts = [index for index, cell in enumerate(rows[0]) if cell == "Record Length"]
    if not starts or len(rows[0]) != starts[-1] + 5 or any(as_number(rows[0][at + 3]) is None for at in starts):
        return None
    names = ["unnamed"] * len(rows[0])
    for number, at in enumerate(starts, 1):
        sources = (row[at + 1] for row in rows if len(row) > at + 1 and row[at] == "Source")
        names[at + 3 : at + 5] = "time [s]", next(sources, f"CH{number}")
    return names, {at + 4: at + 3 for at in starts}


def with_channel_names(above: Sequence[list[str]], names: list[str]) -> list[str]:
    """Where an oscilloscope heads its columns only with units, the `names` with the channels from a row `above`."""
    if len(names) > 1 and all(name.lower() in ("volt", "value") for name in names[1:]):
        for cells in reversed(above):
            if len(cells) == len(names) and all(_CHANNEL.fullmatch(cell) for cell in cells[1:]):
                return [names[0], *(f"{channel} [{unit}]" for channel, unit in zip(cells[1:], names[1:], strict=True))]
        if len(names) > 2:  # the same unit names none of several channels
            return [names[0]] + [""] * (len(names) - 1)
    return names


def is_between_rows(line: str, names: Sequence[str]) -> bool:
    """Whether the line heads a page of ngspice's `print`, or a run of LTspice's `.step`."""
    if names[:2] != ["Index", "time"]:
        return line.startswith("Step Information:")
    words = line.split()
    if words[:1] == ["Index"] and words != list(names):
        raise CbgenError("starts a second table, as ngspice does when a page is too narrow; 'set width=999' first")
    return not (words and words[0].isdecimal())
