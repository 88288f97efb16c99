"""Words in a text: their radix and their width."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from reprlib import repr as shortened

from cbgen.base.errors import CbgenError
from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.parsing.blocks import UNKNOWN_WORD
from cbgen.captures.parsing.cells import as_word, is_unknown
from cbgen.captures.parsing.column_names import bus_width
from cbgen.captures.parsing.text_table import TextTable

ILA_RADIXES = {"hex": "hex", "binary": "bin", "octal": "oct", "unsigned": "dec", "signed": "dec"}


def is_memory_file(path: Path) -> bool:
    return path.suffix.lower() in (".hex", ".mem")


def word_parser(table: TextTable, chosen: int | None, controls: int, options: CaptureOptions) -> Callable[[str], int]:
    """For the cells of column `chosen`, or of all. Its errors leave out the line, which the caller knows."""
    column = chosen or 0
    cells = [cell for row in table.sample for cell in row] if chosen is None else table.column(column)
    cells = [cell for cell in cells if not is_unknown(cell)] or cells
    radix = options.radix or ILA_RADIXES.get(table.radixes[column]) or _infer_radix(table, cells, controls)
    declared = bus_width(table.names[column])
    digits, alike = Counter(map(len, cells)).most_common(1)[0]
    has_zeros = any(cell.startswith("0") for cell in cells if len(cell) == digits)
    # Words of one length give the width. Leading zeros show that it is meant, even if a tenth of them are damaged.
    padded = radix == "bin" and cells[0].isdecimal() and alike >= (0.9 if has_zeros else 1) * len(cells)
    width = declared or (digits if padded else None)
    # A wider word is taken for padding only where it fills whole bytes.
    if width is not None and width != controls and (width < controls or width % 8) and not options.any_width:
        raise CbgenError(
            f"line {table.first_line} has a word of {width} bits, but the system has {controls} controls; "
            "check the system, or use --radix, --columns or --any-width"
        )
    signed = table.radixes[column] == "signed"

    def word_of(cell: str) -> int:
        word = as_word(cell, radix)
        if word is None and (is_unknown(cell) or (table.ragged and not cell)):
            return UNKNOWN_WORD
        if word is None or (word < 0 and not signed):
            raise CbgenError(
                f"has {shortened(cell)}, which is no word in radix {radix}; correct it, or use --radix or --skip-lines"
            )
        if padded and len(cell) != digits:
            raise CbgenError(f"has {len(cell)} bits, but the other words have {digits}; correct or remove it")
        return word % (1 << (declared or controls)) if word < 0 else word

    return word_of


def _infer_radix(table: TextTable, cells: list[str], controls: int) -> str:
    readings = {radix: [as_word(cell, radix) for cell in cells] for radix in ("bin", "dec", "hex")}
    failures = {radix: words.count(None) for radix, words in readings.items()}
    # A stray bad cell must not change the radix; it gets its own error later.
    allowed = min(failures.values()) + len(cells) // 100
    readable = {
        radix: [w for w in words if w is not None] for radix, words in readings.items() if failures[radix] <= allowed
    }
    # Decimal words such as 10 and 11 look binary too, so short ones do not count.
    if "bin" in readable and min(map(len, cells)) >= min(controls, max(3, controls // 4 + 2)):
        return "bin"
    if "hex" in readable and is_memory_file(table.path) and max(map(len, cells)) <= max(2, (controls + 7) // 8 * 2):
        return "hex"
    fitting = [radix for radix, words in readable.items() if len({word >> controls for word in words}) == 1]
    for radix in fitting[1:]:
        if readable[radix] != readable[fitting[0]]:
            index = next(i for i, word in enumerate(readings[radix]) if word != readings[fitting[0]][i])
            line = table.sample_lines[index * len(table.sample) // len(cells)]
            raise CbgenError(
                f"line {line} has {shortened(cells[index])}, and the words fit in radix {' and '.join(fitting)} alike; "
                f"use --radix {' or --radix '.join(fitting)}"
            )
    return (fitting or list(readable))[0]
