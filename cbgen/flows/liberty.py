"""What cbgen needs to know of Liberty files: the cells' areas, their kinds, and which of them to leave out."""

import gzip
import math
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from itertools import pairwise
from os import PathLike
from pathlib import Path

from cbgen.base.encoding import encoding_of, open_input
from cbgen.base.errors import CbgenError, warn
from cbgen.base.messages import Message, Option

_STRINGS_AND_COMMENTS = re.compile(r'("[^"]*")|/\*.*?(?:\*/|\Z)|//[^\n]*', re.DOTALL)
# The attributes of cells for power domains and pads, which have no place in plain logic.
_SPECIAL_CELLS = (
    "is_isolation_cell",
    "is_level_shifter",
    "always_on",
    "retention_cell",
    "switch_cell_type",
    "pad_cell",
)
# What OpenROAD's flows ban, though the libraries do not: SkyWater's cells for power domains and probes, and the
# weakest cells of ASAP7, which are hard to route.
_BANNED_NAMES = ("sky130_*__lpflow_*", "sky130_*__probe*", "*x1p*_ASAP7*", "*xp*_ASAP7*")
_KEYS = ("area", "direction", "function", "three_state", "dont_use", "next_state", "time_unit", *_SPECIAL_CELLS)
_STATEMENTS = re.compile(
    r"\b(?P<group>\w++)\s*+\((?P<name>[^()]*+)\)\s*+\{"
    rf'|\b(?P<key>{"|".join(_KEYS)})\s*:\s*(?P<value>"[^"]*"|[^;\n}}]*)'
    r'|"[^"]*"|(?P<end>\})'
)
# Truth tables of two inputs, with one row in each bit: those of the inputs themselves, of a constant 1, and of a NAND.
_INPUT_COLUMNS, _ALL_ROWS, _NAND = (0b1010, 0b1100), 0b1111, 0b0111
_USUAL_DRIVER = "BUFX2"
_HEAD_BYTES = 1 << 20  # the library opens within these, after any licence
_MAX_BYTES = 1 << 29  # Yosys has 4 GB to read it in
_MAX_DEPTH = 100  # of groups in groups; a library has about six
_KEPT_GROUPS = {"library", "cell", "pin", "ff", "latch"}

Paths = str | Path | Sequence[str | Path]
Patterns = str | Sequence[str]


@dataclass
class _Group:
    """A Liberty group, `kind (name) { ... }`, with the attributes and the inner groups that cbgen reads."""

    kind: str
    name: str
    start: int = 0  # the place in the text behind its opening brace
    values: dict[str, str] = field(default_factory=dict)
    groups: list["_Group"] = field(default_factory=list)

    def inner(self, *kinds: str) -> Iterator["_Group"]:
        return (group for group in self.groups if group.kind in kinds)


@dataclass(frozen=True)
class LibertyFile:
    """One file of a library. Its `text` has no comments, and marks each cell that is left out as ``dont_use``."""

    path: Path
    text: str
    functions: int  # how many different functions its usable combinational cells have


@dataclass(frozen=True)
class Library:
    """A library of standard cells, in one or more `files`, with the area of each cell.

    `nand` is its smallest two-input NAND, and `driver` the buffer that is taken to drive a core's inputs. `dont_use`
    holds the user's patterns of cells to leave out, and `has_enables` says whether a usable flip-flop has an enable.
    """

    name: str
    files: tuple[LibertyFile, ...]
    areas: dict[str, float]
    flip_flops: frozenset[str]
    nand: str
    driver: str
    dont_use: tuple[str, ...]
    has_enables: bool

    @property
    def place(self) -> str:
        """The library's files, as a message names them."""
        return _place([file.path for file in self.files])


def read_library(paths: Paths, dont_use: Patterns = ()) -> Library:
    """Read one Liberty file or several, plain or gzipped. A library that lacks a cell which mapping needs is refused.

    Mapping leaves out the cells that flows ban, and those whose names match a pattern of `dont_use`, as in a shell.
    """
    files = [Path(path) for path in ([paths] if isinstance(paths, str | PathLike) else paths)]
    patterns = (dont_use,) if isinstance(dont_use, str) else tuple(dont_use)
    if not files:
        raise CbgenError(Option("liberty"), " names no file; name the Liberty file of the standard cells")
    texts = [_STRINGS_AND_COMMENTS.sub(lambda match: match[1] or " ", _text(path)) for path in files]
    parts, place = [_parse(text, path) for text, path in zip(texts, files, strict=True)], _place(files)
    _check_parts(parts, files)
    cells = [cell for part in parts for cell in part.inner("cell")]
    areas = {cell.name: area for cell in cells if (area := _area(cell)) is not None}
    if not areas:
        raise CbgenError(f"{place} gives no cell an area; name the Liberty file of the standard cells")
    for pattern in patterns:
        if not any(fnmatchcase(cell.name, pattern) for cell in cells):
            warn(Option("dont_use", pattern), f" matches no cell; a whole name is like {cells[0].name!r}")
    offered = [cell for cell in cells if areas.get(cell.name) and cell.values.get("dont_use") != "true"]
    left_out = {cell.name for cell in cells if _is_banned(cell, patterns)}
    usable = [cell for cell in offered if cell.name not in left_out]

    def smallest(what: str, among: Sequence[_Group], is_one: Callable[[_Group], bool]) -> str:
        if names := [cell.name for cell in among if is_one(cell)]:
            return min(names, key=areas.__getitem__)
        if any(is_one(cell) and not _is_banned(cell, ()) for cell in offered):
            raise CbgenError(Option("dont_use"), f" leaves no {what}; narrow its pattern")
        remedy = Message("; name each Liberty file of the standard cells with ", Option("liberty"))
        raise CbgenError(f"{place} has no {what}", remedy)

    def computes(inputs: int, table: int) -> Callable[[_Group], bool]:
        return lambda cell: _truth_table(cell) == (inputs, table)

    # The measure of a gate stays the same whatever is left out, so that the results can be compared.
    nand = smallest("two-input NAND, which is the measure of a gate", offered, computes(2, _NAND))
    smallest("inverter", usable, computes(1, _INPUT_COLUMNS[0] ^ _ALL_ROWS))
    buffer = smallest("buffer", usable, computes(1, _INPUT_COLUMNS[0]))
    smallest("flip-flop", usable, _is_flip_flop)
    gates = {cell.name for cell in usable if not any(cell.inner("ff", "latch"))}
    next_states = (ff.values.get("next_state", "") for cell in usable for ff in cell.inner("ff"))
    return Library(
        name=" + ".join("".join(filter(str.isprintable, part.name)) for part in parts),
        files=tuple(
            LibertyFile(path.absolute(), _marked(text, part, left_out), _functions(part, gates))
            for path, text, part in zip(files, texts, parts, strict=True)
        ),
        areas=areas,
        flip_flops=frozenset(cell.name for cell in cells if _is_flip_flop(cell)),
        nand=nand,
        driver=_USUAL_DRIVER if _USUAL_DRIVER in gates else buffer,
        dont_use=patterns,
        has_enables=any(len(re.findall(r"\w+", next_state)) > 1 for next_state in next_states),
    )


def _place(paths: Sequence[Path]) -> str:
    return str(paths[0]) if len(paths) == 1 else f"the library in {paths[0]} and {len(paths) - 1} more"


def _check_parts(parts: Sequence[_Group], paths: Sequence[Path]) -> None:
    """Refuse files that are not parts of one library: those that repeat a cell, or differ in their unit of time."""
    homes: dict[str, int] = {}
    for index, (part, path) in enumerate(zip(parts, paths, strict=True)):
        for cell in part.inner("cell"):
            if (home := homes.setdefault(cell.name, index)) != index:
                raise CbgenError(
                    f"{paths[home]} and {path} both have the cell {cell.name[:40]!r}; name one corner's files, once"
                )
        units = [library.values.get("time_unit", "1ns") for library in (parts[0], part)]
        if units[0] != units[1]:
            raise CbgenError(f"{paths[0]} is in {units[0]} and {path} in {units[1]}; name the files of one library")


def _functions(part: _Group, gates: set[str]) -> int:
    """The number of different functions among those cells of the file `part` that are named in `gates`."""
    cells = (cell for cell in part.inner("cell") if cell.name in gates)
    return len({pin.values.get("function") for cell in cells for pin in cell.inner("pin")} - {None})


def _is_flip_flop(cell: _Group) -> bool:
    return any(cell.inner("ff"))


def _is_banned(cell: _Group, patterns: Sequence[str]) -> bool:
    """Whether flows keep the cell out of a netlist, or its name matches one of the user's `patterns`."""
    special = any(cell.values.get(attribute, "false") != "false" for attribute in _SPECIAL_CELLS)
    return special or any(fnmatchcase(cell.name, pattern) for pattern in (*_BANNED_NAMES, *patterns))


def _marked(text: str, library: _Group, names: set[str]) -> str:
    """The `text` of the `library`, with ``dont_use`` at the top of the cells of these `names`."""
    places = [0, *(cell.start for cell in library.inner("cell") if cell.name in names), len(text)]
    return "\n dont_use : true;\n".join(text[start:end] for start, end in pairwise(places))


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
    """The one `library` group in the `text` of a file, which has no comments."""
    nest = [top := _Group("file", "")]
    for found in _STATEMENTS.finditer(text):
        if found["group"]:
            nest.append(group := _Group(found["group"], found["name"].strip(' "\t\n'), found.end()))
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
