"""Finding the table in a text file: its separator, its first row and the names of its columns."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import islice, takewhile
from pathlib import Path

from cbgen.base.errors import CbgenError
from cbgen.base.messages import Option
from cbgen.captures.parsing.blocks import no_samples
from cbgen.captures.parsing.cells import as_level, as_number, holds_levels, is_calendar, is_unknown
from cbgen.captures.parsing.column_names import families, is_index_name, is_time_name
from cbgen.captures.parsing.exporters import (
    cadence_pairs,
    is_between_rows,
    is_sigrok_comment,
    rigol_head,
    sigrok_names,
    tektronix_pairs,
    vcsv_names,
    with_channel_names,
)
from cbgen.captures.parsing.lines import line_chunks
from cbgen.captures.parsing.splitting import separator_of, split_line
from cbgen.captures.parsing.units import StatedRate, seconds_in, stated_rate

SAMPLE_LINES = 512  # the rows that are looked at: so many that their later half lies past any title
_MAX_COMMENTS = 100_000  # the comment lines among those rows, which are all kept in memory
_MAX_DIGITS = 1000  # the patterns for a value take a time that grows with the square of its digits
_LONG_NUMBER = re.compile(rf"(?<!\d)\d{{{_MAX_DIGITS + 1}}}")
MAX_COLUMNS = 10_000  # finding their roles takes a time that grows with the square of their number
_SAMPLE_CELLS = 2 * MAX_COLUMNS
_HEADING_LINES = 64  # how far above the first row the names may stand
# A spreadsheet's #N/A or #DIV/0! is a damaged row, not a comment.
_COMMENT = re.compile(r"""["\s\ufeff]*(#(?!N/A|[A-Z/0]+[!?])|//|%|```|@0+\s*$)""")
_VALUE = re.compile(r"[-+]?[.,]?\d\S*|\d+[-/.]\d.*|[xz]{2,}|nan|n/a|-?inf|#\S+[!?a]|true|false", re.IGNORECASE)
_PAIR = re.compile(r'[\s"]*[-+]?[.,]?\d+(?![-/:]\d)\S*"?\s*[,;\t ]\s*"?[-+.\d]')
_UNKNOWN_ROW = re.compile(
    r"""[\s"]*(?:(?!-?[01][\s",;|])[-+.\de]+[\s",;|]+)?(?:(?:[xzu]+h?|nan)(?:[\s",;|]+|$))+""", re.IGNORECASE
)
_IN_PARENTHESES = re.compile(r'[\s"]*(\([\d.]{1,20}\))[\s"]*')
_WORD = re.compile(r"[01]*[2-9a-f][0-9a-f]*", re.IGNORECASE)
_ILA_RADIXES = {"hex": "hex", "binary": "bin", "octal": "oct", "unsigned": "dec", "signed": "dec"}
_SETTING = re.compile(r"[A-Za-z][A-Za-z ]{3,}:?")
_HEX = re.compile(r"[0-9a-fxz_]+", re.IGNORECASE)


@dataclass(frozen=True)
class TextTable:
    """The table in a text file, and what the lines above it state."""

    path: Path
    separator: str | None  # None is any run of blanks
    names: list[str]  # empty for a column without a name
    radixes: list[str]  # as an ILA's radix row spells them, or empty
    sample: list[list[str]]  # the first rows, cut short if they are very long
    sample_lines: list[int]  # the line numbers of those rows
    declared_rows: int | None  # the number of samples, if a line above the table gives it
    named_width: int  # the number of names, which may run past the columns that the rows fill
    rate: StatedRate | None = None
    own_times: Mapping[int, int] = field(default_factory=dict)  # the column of times of each signal that has its own
    lists_changes: bool = False  # the signals with their own times come from a logic analyser, not from a simulator

    @property
    def first_line(self) -> int:
        return self.sample_lines[0]

    @property
    def ragged(self) -> bool:
        """Whether each signal has its own times, so that the shorter ones leave their last cells empty."""
        return bool(self.own_times)

    @property
    def is_memory_file(self) -> bool:
        """Whether the file is named as those are that Verilog's $readmemh reads."""
        return self.path.suffix.lower() in (".hex", ".mem")

    @property
    def width(self) -> int:
        return len(self.names)

    def stated_radix(self, index: int) -> str | None:
        return _ILA_RADIXES.get(self.radixes[index])

    def column(self, index: int) -> list[str]:
        """The cells of one column in the first rows."""
        return [row[index] for row in self.sample]

    def cells(self, line: str) -> list[str]:
        """The cells of a line. A blank row or a comment has none."""
        cells = [] if _COMMENT.match(line) or is_between_rows(line, self.names) else split_line(line, self.separator)
        if cells and self.ragged:
            return cells + [""] * (self.width - len(cells))
        # Columns of notes on the right are filled in only some rows.
        if cells and self.separator and self.width <= line.count(self.separator) + 1 <= self.named_width:
            return (cells + [""] * self.width)[: self.width]
        return cells

    def check_length(self, cells: list[str], width: int) -> None:
        """Refuse a row that lacks the `width` of the first. The error leaves out the line, which the caller knows."""
        if len(cells) != width:
            raise CbgenError(
                f"has {len(cells)} values, but line {self.first_line} has {width}; correct or remove it, or use ",
                Option("skip_lines"),
                " if the samples start later",
            )

    def check_width(self) -> None:
        """Refuse a table that is too wide to have a row for each sample."""
        if self.width > MAX_COLUMNS:
            raise CbgenError(
                f"line {self.first_line} has more values than the {MAX_COLUMNS:,} columns that a table may have; "
                "give each sample a line"
            )

    def chunks(self) -> Iterator[tuple[int, list[str]]]:
        """The lines from the first row on, with the number of each chunk's first line."""
        return _chunks_from(self.path, self.first_line)


def _chunks_from(path: Path, first_line: int) -> Iterator[tuple[int, list[str]]]:
    number = 1
    for chunk in line_chunks(path):
        first = max(first_line, number)
        lines, number = chunk[first - number :], number + len(chunk)
        if max(map(len, lines), default=0) > _MAX_DIGITS:
            for at, line in enumerate(lines, first):
                if _LONG_NUMBER.search(line) and not _COMMENT.match(line):
                    raise CbgenError(f"line {at} has over {_MAX_DIGITS:,} digits in a row; separate its samples")
        yield first, lines


def _shortened(line: str) -> str:
    """The line with only its first values, which show its kind well enough. Its brackets and quotes stay closed."""
    if len(line) <= 2 * _SAMPLE_CELLS:
        return line
    separator = separator_of(line[:_SAMPLE_CELLS])
    *cells, rest = line.split(separator, _SAMPLE_CELLS) or [""]
    if len(cells) < _SAMPLE_CELLS:
        return line
    start, end = (separator or " ").join(cells), rest[-64:].rstrip(',; \t\n"')
    return start + end[len(end.rstrip("])")) :] + '"' * (start.count('"') % 2)


def find_table(path: Path, skip_lines: int = 0) -> TextTable:
    """The table of the text at `path`, which starts after `skip_lines` lines and after any title or names."""
    numbered = (pair for first, lines in _chunks_from(path, skip_lines + 1) for pair in enumerate(lines, first))
    filled = ((number, _shortened(line)) for number, line in numbered if line.strip(' \t\n,;"\x1a'))
    lines: list[tuple[int, str]] = []
    body: list[str] = []
    unknown = 0
    for number, line in filled:
        if len(body) == SAMPLE_LINES:
            break
        if len(lines) - len(body) > _MAX_COMMENTS:
            remedy = Option("skip_lines")
            raise CbgenError(f"it starts with over {_MAX_COMMENTS:,} lines of comments; pass them with ", remedy)
        # An analyser may fill any number of rows with X before its first sample; one shows where the table starts.
        unknown += (is_blank := bool(_UNKNOWN_ROW.fullmatch(line)))
        if not is_blank or unknown == 1:
            lines.append((number, line))
        if not _COMMENT.match(line) and not is_blank:
            body.append(line)
    _refuse_accounting(lines)
    if ragged := _tektronix_table(path, lines) or _ragged_table(path, lines):
        return ragged
    # The later half is past any title, and shows what a row of this file looks like.
    body = body[len(body) // 2 :]
    separator = Counter(map(separator_of, body)).most_common(1)[0][0] if body else None
    rows = [cells for line in body if (cells := split_line(line, separator))]
    if not rows:
        raise no_samples()
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    typical = list(zip(*(row for row in rows if len(row) == width), strict=True))
    above: list[str] = []
    declared_rows, headed = None, False
    for index, (number, line) in enumerate(lines):
        cells = [] if _COMMENT.match(line) else split_line(line, separator)
        if cells and (count := _declared_rows(line, cells, typical)) is not None:
            declared_rows = count
        elif _is_setting(cells, typical, [text for _, text in lines[index + 1 : index + _HEADING_LINES]], separator):
            above.append(line)
            headed = False
        elif _is_row(cells[:width] if headed or width > 2 else cells, typical, headed):
            kept = {at: split_line(text, separator) for at, text in lines[index:] if not _COMMENT.match(text)}
            names, radixes = _headings([text for text in above if not is_sigrok_comment(text)], separator, width)
            kept = {at: row[:width] for at, row in kept.items() if (len(row) == width and row != names) or at == number}
            named_width = len(names) if any(names) else 0
            names, rate = sigrok_names(above, names[:width]), stated_rate(lines[:index])
            if rigol := rigol_head(lines[:index], separator):
                rate = rigol[1]
                if len(rigol[0]) == width:
                    names, named_width = rigol[0], width
            names = with_channel_names([split_line(text, separator) for text in above[-_HEADING_LINES:]], names)
            sample = list(kept.values())
            return TextTable(path, separator, names, radixes, sample, list(kept), declared_rows, named_width, rate)
        elif cells and len(cells) != width and _is_cut_row(cells, headed):
            raise CbgenError(
                f"line {number} has {len(cells)} values but the rows below it have {width}; "
                "correct it, or pass over it with ",
                Option("skip_lines", number),
            )
        else:
            above.append(line)
            headed = len(cells) >= width > 1 and not any(map(_VALUE.fullmatch, cells))
    raise CbgenError(f"line {lines[0][0]} and those after it hold no rows of numbers; check that it is the right file")


def _refuse_accounting(lines: list[tuple[int, str]]) -> None:
    """Refuse -2 written as (2), as a spreadsheet may. Alone on its line, that would pass for a list with a 2."""
    marked = [(number, found[1]) for number, line in lines if (found := _IN_PARENTHESES.fullmatch(line))]
    if marked and any(as_number(line.strip(' \t\n"')) is not None for number, line in lines if number > marked[0][0]):
        raise CbgenError(f"line {marked[0][0]} has {marked[0][1]}; save negative numbers with a minus sign")


def _tektronix_table(path: Path, lines: list[tuple[int, str]]) -> TextTable | None:
    """The table, if an oscilloscope's settings stand to the left of its first rows."""
    if not lines or "Record Length" not in lines[0][1]:
        return None
    separator = separator_of(lines[0][1])
    rows = {number: split_line(line, separator) for number, line in lines}
    if not (found := tektronix_pairs(list(rows.values()))):
        return None
    names, times = found
    rows = {number: cells for number, cells in rows.items() if len(cells) == len(names)}
    width = len(names)
    return TextTable(path, separator, names, [""] * width, [*rows.values()], [*rows], None, width, own_times=times)


def _ragged_table(path: Path, lines: list[tuple[int, str]]) -> TextTable | None:
    """The table, if it has a column of times for each signal, as Cadence and Saleae's Logic 1 write it."""
    above = list(takewhile(lambda line: not _PAIR.match(line), (line for _, line in lines)))
    if not 0 < len(above) < len(lines):
        return None
    separator = separator_of(lines[len(above)][1])
    header = split_line(above[-1].lstrip("#/% ") if above[-1][0] in "#%" else above[-1], separator)
    width = len(split_line(lines[len(above)][1], separator))
    paired = len(header) > 2 and len(header) % 2 == 0 and all(map(is_time_name, header[::2]))
    names, times = cadence_pairs(header) or (vcsv_names(above, width) or (header if paired else []), {})
    if not names:
        return None
    times = times or {index: index - 1 for index in range(1, len(names), 2)}
    table = TextTable(path, separator, names, [""] * len(names), [], [], None, len(names), own_times=times)
    rows = {number: cells for number, line in lines[len(above) :] if len(cells := table.cells(line)) == len(names)}
    changes = names is header and {cell for cells in rows.values() for cell in cells[1::2]} <= {"", "0", "1"}
    rows = {lines[len(above)][0]: [""] * len(names)} | rows
    return replace(table, sample=list(rows.values()), sample_lines=list(rows), lists_changes=changes)


def _is_setting(cells: list[str], typical: list[tuple[str, ...]], below: list[str], separator: str | None) -> bool:
    """Whether `cells` are an instrument's setting and its value, as in ``Record Length,1000``, and not a damaged row.

    Its name must end in a colon, or one of the lines `below` must head a column of times.
    """
    if len(cells) < 2 or not _SETTING.fullmatch(cells[0]) or not any(map(_VALUE.fullmatch, cells[1:])):
        return False
    if as_number(typical[0][-1]) is None and typical[0][-1]:
        return False
    firsts = (row[0] for line in below if len(row := split_line(line, separator)) == len(typical))
    return cells[0].endswith(":") or any(is_time_name(first) or first.lower() == "second" for first in firsts)


def _is_row(cells: list[str], typical: list[tuple[str, ...]], headed: bool) -> bool:
    """Whether `cells` are a row of the table, even a damaged one, and not a title.

    Most must be values where the `typical` columns have values. Half is enough if the line above `headed` the table.
    """
    if len(cells) != len(typical) or _are_column_numbers(cells, typical) or is_time_name(cells[0]):
        return False
    if len(cells) > 1 and is_unknown(cells[-1]) and len(set(cells[1:])) == 1 and as_number(cells[0]) is not None:
        return True
    if (
        len(cells) > 1
        and all(map(str.isalpha, cells))
        and not is_unknown(cells[0])
        and all(len(column) > 8 and all(map(str.isdecimal, column)) for column in typical)
    ):
        return False  # a,b,c is a row only among other hexadecimal words
    votes = []
    has_text = not all(map(_VALUE.fullmatch, cells))
    for cell, column in zip(cells, typical, strict=True):
        usual = column[len(column) // 2]
        if has_text and holds_levels(column):
            votes.append(as_level(cell) is not None or cell.lower() in ("x", "z"))
        elif any(_WORD.fullmatch(other) for other in column):
            is_title = cell.isalpha() and len(cell) > max(map(len, column))  # "ADC"
            is_word = _HEX.fullmatch(cell) and not is_title
            votes.append(bool(_VALUE.fullmatch(cell) or is_word) and not is_calendar(cell))
        elif _VALUE.fullmatch(usual):
            votes.append(bool(_VALUE.fullmatch(cell)) and is_calendar(cell) <= is_calendar(usual))
    return any(votes) and 2 * sum(votes) + headed > len(votes)


def _is_cut_row(cells: list[str], headed: bool) -> bool:
    """Whether a line with the wrong number of cells is a damaged row, and not a title of numbers."""
    numeric = all(as_number(cell) is not None for cell in cells)
    return numeric and (headed or len(cells) > 2 or all(as_level(cell) is not None for cell in cells))


def _are_column_numbers(cells: list[str], typical: list[tuple[str, ...]]) -> bool:
    """Whether the cells are a header of 0, 1, 2, …, as pandas writes it, or an oscilloscope after its time axis."""
    titled = len(cells) > 3 and as_number(cells[0]) is None and as_number(typical[0][-1]) is not None
    labels = cells[1:] if titled or (not cells[0] and typical[0][-1]) else cells
    counts = any(labels == [str(first + index) for index in range(len(labels))] for first in (0, 1))
    return counts and (labels is not cells or (int(labels[-1]) > 1 and len(labels) > 1 and holds_levels(typical[-1])))


def _declared_rows(line: str, cells: list[str], typical: list[tuple[str, ...]]) -> int | None:
    """The number of samples, if the line gives that and at most the number of controls beside it."""
    words = re.findall(r"[^\s,;|\"]+", line)
    if not 1 <= len(words) <= 2 or not all(re.fullmatch(r"[1-9]\d{0,17}", word, re.ASCII) for word in words):
        return None
    count = max(map(int, words))
    unlike_a_row = len(cells) != len(typical) or len(words) != len(typical)
    unlike_a_row = unlike_a_row or (holds_levels(typical[0]) and as_level(words[0]) is None)
    return count if count > 1 and unlike_a_row and len(words) + len(typical) > 2 else None


def _headings(above: list[str], separator: str | None, width: int) -> tuple[list[str], list[str]]:
    """The columns' names, which may run past `width`, and, from the second row of an ILA export, their radixes."""
    radixes, fitting, numbered = [""] * width, None, None
    for line in islice(reversed(above), _HEADING_LINES):
        if separator and re.match(rf"[XY](Units|Inc|Org):{re.escape(separator)}", line):
            break  # from here up, the lines are a Keysight oscilloscope's settings
        text = line.lstrip("#/% ") if _COMMENT.match(line) else line
        options = [split_line(line, separator)] if line.startswith(f"#{separator}") else []
        options += [[text.strip(" ,;\t\n")]] if width == 1 and text.lower().startswith("radix") else []
        for cells in [*options, split_line(text, separator), split_line(text, separator_of(text))]:
            if len(cells) == width and any(cell.lower().startswith("radix") for cell in cells):
                radixes = [cell.split()[-1].lower() if cell else "" for cell in cells]
                break
            from_left = len(cells) == width or (len(cells) > width and separator is not None and separator in text)
            if from_left and not fitting and (len(cells) == width or is_index_name(cells[0])):
                fitting = cells
            elif len(cells) == width and fitting and is_index_name(cells[0]) and not any(map(is_index_name, fitting)):
                fitting = [f"{cells[0]} [{fitting[0]}]", *cells[1:]]  # the row below held the units
            # Blanks within a name, or an unnamed index, shift the names on the left but not those on the right.
            aligned = cells if from_left else ([""] * width + cells)[-width:]
            if any(len(family) > 1 and (from_left or width - 1 in family) for family in families(aligned[:width])):
                numbered = numbered or aligned
    if numbered and fitting and is_time_name(fitting[0]) and not seconds_in(numbered[0]):
        numbered = [fitting[0], *numbered[1:]]
    return numbered or fitting or [""] * width, radixes
