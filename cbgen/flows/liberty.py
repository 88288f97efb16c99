"""What cbgen needs to know of a Liberty file: its cells' areas, and which are flip-flops, NANDs and buffers."""

import gzip
import math
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from cbgen.base.encoding import encoding_of, open_input
from cbgen.base.errors import CbgenError

_STRINGS_AND_COMMENTS = re.compile(r'("[^"]*")|/\*.*?(?:\*/|\Z)|//[^\n]*', re.DOTALL)
_STATEMENTS = re.compile(
    r'\b(?P<group>\w++)\s*+\((?P<name>[^()]*+)\)\s*+\{|\b(?P<key>area|direction|function|three_state|dont_use)\s*:\s*(?P<value>"[^"]*"|[^;\n}]*)'
    r'|"[^"]*"|(?P<end>\})'
)
# Truth tables of two inputs, with one row in each bit: those of the inputs themselves, of a constant 1, and of a NAND.
_INPUT_COLUMNS, _ALL_ROWS, _NAND = (0b1010, 0b1100), 0b1111, 0b0111
_USUAL_DRIVER = "BUFX2"
_HEAD_BYTES = 1 << 20  # the library opens within these, after any licence
_MAX_BYTES = 1 << 29  # Yosys has 4 GB to read it in
_MAX_DEPTH = 100  # of groups in groups; a library has about six
_KEPT_GROUPS = {"library", "cell", "pin", "ff"}


@dataclass
class _Group:
    """A Liberty group, `kind (name) { ... }`, with the attributes and the inner groups that cbgen reads."""

    kind: str
    name: str
    values: dict[str, str] = field(default_factory=dict)
    groups: list["_Group"] = field(default_factory=list)

    def inner(self, *kinds: str) -> Iterator["_Group"]:
        return (group for group in self.groups if group.kind in kinds)


@dataclass(frozen=True)
class Library:
    """A library of standard cells, with the whole `text` of its file and the area of each cell.

    `nand` is its smallest two-input NAND, and `driver` the buffer that is taken to drive a core's inputs.
    """

    name: str
    path: Path
    text: str
    areas: dict[str, float]
    flip_flops: frozenset[str]
    nand: str
    driver: str


def read_library(path: str | Path) -> Library:
    """Read a Liberty file, plain or gzipped. A library that lacks a cell which mapping needs is refused."""
    path = Path(path)
    text = _text(path)
    library = _parse(text, path)
    cells = list(library.inner("cell"))
    areas = {cell.name: area for cell in cells if (area := _area(cell)) is not None}
    flip_flops = frozenset(cell.name for cell in cells if any(cell.inner("ff")))
    if not areas:
        raise CbgenError(f"{path} gives no cell an area; name the Liberty file of the standard cells")
    usable = [cell for cell in cells if areas.get(cell.name) and cell.values.get("dont_use") != "true"]
    tables = {cell.name: _truth_table(cell) for cell in usable}

    def smallest(what: str, inputs: int, table: int) -> str:
        if names := [name for name, own in tables.items() if own == (inputs, table)]:
            return min(names, key=areas.__getitem__)
        raise CbgenError(f"{path} has no {what}; name the Liberty file that holds all the standard cells")

    nand = smallest("two-input NAND, which is the measure of a gate", 2, _NAND)
    smallest("inverter", 1, _INPUT_COLUMNS[0] ^ _ALL_ROWS)
    buffer = smallest("buffer", 1, _INPUT_COLUMNS[0])
    if not flip_flops:
        raise CbgenError(f"{path} has no flip-flop; name the Liberty file that holds all the standard cells")
    driver = _USUAL_DRIVER if _USUAL_DRIVER in tables else buffer
    name = "".join(filter(str.isprintable, library.name))
    return Library(name, path.absolute(), text, areas, flip_flops, nand, driver)


def _text(path: Path) -> str:
    """The file's text. Its start and its size are checked first, so that no huge wrong file is read whole."""
    if path.exists() and not path.is_file():
        raise CbgenError(f"{path} is no ordinary file; name the library's .lib file")
    with open_input(path) as raw:
        is_zipped = raw.read(2) == b"\x1f\x8b"
        raw.seek(0)
        file = gzip.GzipFile(fileobj=raw) if is_zipped else raw
        try:
            data = file.read(_HEAD_BYTES)
            encoding = encoding_of(data[:4096])
            if not re.search(r"library\s*\(", data.decode(encoding, errors="replace")):
                raise _not_liberty(path)
            file.seek(_MAX_BYTES)
            if file.read(1):
                raise CbgenError(f"{path} holds over {_MAX_BYTES >> 20} MiB; name the library's NLDM file, without CCS")
            file.seek(0)
            data = file.read()
        except (gzip.BadGzipFile, EOFError, zlib.error):
            raise CbgenError(f"{path} is a damaged gzip file; copy it again") from None
    return data.decode(encoding, errors="replace").lstrip("\ufeff").replace("\r\n", "\n")


def _not_liberty(path: Path) -> CbgenError:
    return CbgenError(f"{path} is not a Liberty file; name the library's .lib file, and not its .db, .lef or .v")


def _parse(text: str, path: Path) -> _Group:
    """The file's one `library` group."""
    nest = [top := _Group("file", "")]
    for found in _STATEMENTS.finditer(_STRINGS_AND_COMMENTS.sub(lambda match: match[1] or " ", text)):
        if found["group"]:
            nest.append(group := _Group(found["group"], found["name"].strip(' "\t\n')))
            if group.kind in _KEPT_GROUPS:
                nest[-2].groups.append(group)
            if len(nest) > _MAX_DEPTH:
                raise CbgenError(f"{path} has groups over {_MAX_DEPTH} deep, so braces are missing; copy it again")
        elif found["key"]:
            nest[-1].values[found["key"]] = found["value"].strip(' "\t')
        elif found["end"] and len(nest) > 1:
            nest.pop()
    libraries = list(top.inner("library"))
    if not libraries:
        raise _not_liberty(path)
    if len(nest) > 1:
        raise CbgenError(
            f"{path} ends inside {nest[-1].kind} ({nest[-1].name[:40]!r}), so it is cut short; copy it again"
        )
    if len(libraries) > 1:
        raise CbgenError(f"{path} holds {len(libraries)} libraries; give a file with one")
    return libraries[0]


def _area(cell: _Group) -> float | None:
    try:
        area = float(cell.values["area"])
    except (KeyError, ValueError):
        return None
    return area if 0 <= area < math.inf else None


def _truth_table(cell: _Group) -> tuple[int, int] | None:
    """A gate's number of inputs and its truth table, or None unless it has one output and up to two inputs."""
    pins = [(name.strip(' "'), pin.values) for pin in cell.inner("pin") for name in pin.name.split(",")]
    inputs = [name for name, values in pins if values.get("direction") == "input"]
    outputs = [values for _, values in pins if values.get("direction") == "output"]
    if len(inputs) > 2 or len(outputs) != 1 or "three_state" in outputs[0]:
        return None
    tokens = re.findall(r"\w+|\S", outputs[0].get("function", ""))[::-1]
    try:
        table = _evaluate(tokens, {"0": 0, "1": _ALL_ROWS, **dict(zip(inputs, _INPUT_COLUMNS, strict=False))})
    except (LookupError, RecursionError):  # it reads a state, or is malformed
        return None
    return None if tokens else (len(inputs), table)


def _evaluate(tokens: list[str], columns: dict[str, int]) -> int:
    """Take a Boolean expression off the end of the reversed `tokens`, and return its truth table.

    `columns` has the truth table of each name. NOT binds first, then XOR, AND and OR; a space is an AND too.
    """

    def takes(*wanted: str) -> bool:
        return bool(tokens) and tokens[-1] in wanted and bool(tokens.pop())

    def operand() -> int:
        if takes("!"):
            return operand() ^ _ALL_ROWS
        if takes("("):
            value = _evaluate(tokens, columns)
            takes(")")
        else:
            value = columns[tokens.pop()]
        while takes("'"):
            value ^= _ALL_ROWS
        return value

    def parity() -> int:
        value = operand()
        return value ^ parity() if takes("^") else value

    value = parity()
    while tokens and tokens[-1] not in ("+", "|", ")"):
        takes("&", "*")
        value &= parity()
    return value | _evaluate(tokens, columns) if takes("+", "|") else value
