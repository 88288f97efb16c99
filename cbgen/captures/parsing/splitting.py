"""Splitting a line of text into its cells."""

import csv
import re

from cbgen.captures.parsing.cells import as_number

_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u201c": '"', "\u201d": '"'}
    | dict.fromkeys("\ufeff\u200b\x1a", "")
)
_REMARK = re.compile(r"\s(//|#\s).*")
_WRAPPED = re.compile(r'(?:"([^"]*)"|([^",;\s]+(?: +[^",;\s]+)+))[,;]*\s*')
_LIST = re.compile(r"""[\s"]*(?:(\w+)\s*[=:]\s*)?(?:array)?[\[(]+"?([^\[\]()]*?)"?[\])]+[,;\s"]*""")
_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")


def _unwrapped(line: str) -> str:
    """Undo what a spreadsheet does that did not know the separator: it saves each whole row as one cell."""
    wrapped = _WRAPPED.fullmatch(line) if '"' in line or line.rstrip().endswith((",", ";")) else None
    return wrapped[wrapped.lastindex or 0] if wrapped and as_number(wrapped[1] or "") is None else line


def _unbracketed(line: str) -> str:
    """The plain row for a list or an array as Python prints it, perhaps after its name."""
    if not line.rstrip(',; \t\n"').endswith(("]", ")")) or not (found := _LIST.fullmatch(_SCALAR.sub(r"\1", line))):
        return line
    mark = next((mark for mark in ";\t," if mark in found[2]), " ")
    return f"{found[1]}{mark}{found[2]}" if found[1] else found[2]


def separator_of(line: str) -> str | None:
    """The character that separates the line's cells, or None if runs of blanks do."""
    line = _unwrapped(_unbracketed(line))
    bare = re.sub(r'"[^"]*"', "0", line).strip()
    if mark := next((mark for mark in ";\t|" if mark in bare), None):
        return None if mark == "\t" and "\t\t" in bare else mark
    words = bare.split()
    decimal_commas = len(words) > 1 and all(as_number(word) is not None and word[-1] != "," for word in words)
    return "," if "," in line and not decimal_commas and ("," in bare or line.strip()[-1] == ",") else None


def split_line(line: str, separator: str | None) -> list[str]:
    """The line's cells, without quotes, remarks, or empty cells at the end."""
    line = (line if line.isascii() else line.translate(_TYPOGRAPHY)).replace("\x1a", "").rstrip()
    line = _unwrapped(_unbracketed(line))
    if "//" in line or ("#" in line and line.lstrip()[0] in "-0123456789"):
        line = _REMARK.sub("", line)
    if '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=separator != "\t"))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split(separator)
    # Spreadsheets keep leading zeros as '00101 or ="00101".
    cells = [cell.strip().removeprefix("=").strip("\"' ") for cell in cells]
    while cells and not cells[-1].strip(",;"):
        cells.pop()
    return cells
