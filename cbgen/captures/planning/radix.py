"""Rules for how words are written in a text: their radix, and their number of digits."""

from collections import Counter
from collections.abc import Mapping, Sequence
from reprlib import repr as shortened

from cbgen.base.errors import CbgenError
from cbgen.base.messages import Message, Option, joined
from cbgen.captures.contents import Table
from cbgen.captures.parsing.blocks import WIDEST_WORD
from cbgen.captures.parsing.cells import as_word, is_unknown
from cbgen.captures.parsing.column_names import bus_width
from cbgen.captures.parsing.text_blocks import WordFormat
from cbgen.captures.parsing.text_table import TextTable
from cbgen.captures.planning.choices import Choices


def word_formats(table: Table, widths: Mapping[int, int], choices: Choices) -> dict[int, WordFormat]:
    """The format of each column of bit patterns. `widths` gives those columns, and the bits that each must hold."""
    # Recorders keep several samples in a signed integer as often as in an unsigned one.
    several = choices.converter.samples_per_word > 1
    if (text := table.text) is None or not widths:
        signed = several or table.word_bits is not None
        return {index: WordFormat(table.word_bits or bits, signed=signed) for index, bits in widths.items()}
    given = choices.options.radix or [""]
    if len(given) not in (1, len(widths)):
        raise CbgenError(
            Option("radix"), f" has {len(given)} values for {len(widths)} column(s) of words; give one, or one for each"
        )
    formats, is_guessed = {}, False
    for place, (index, bits) in enumerate(widths.items()):
        cells = [cell for cell in table.cells[index] if not is_unknown(cell)] or table.cells[index]
        if not (radix := given[place % len(given)] or text.stated_radix(index)):
            radix, is_guessed = _guess_radix(text, cells, bits), True
        declared, digits = bus_width(table.names[index]), _fixed_digits(cells) if radix == "bin" else None
        width = declared or digits
        # A wider word is taken as padded only where it fills whole bytes.
        if width and width != bits and (width < bits or width % 8) and not choices.options.any_width:
            has = choices.converter.described if several else f"{bits} controls"
            may_hold_several = several or width % bits == 0
            remedy = Option("samples_per_word") if may_hold_several else Option("any_width", True)
            raise CbgenError(
                f"line {text.first_line} has a word of {width} bits, but the system has {has}; ",
                Message("check the system, or use ", Option("radix"), ", ", Option("columns"), " or ", remedy),
            )
        signed = text.radixes[index] == "signed" or (several and radix == "dec")
        formats[index] = WordFormat(declared or bits, radix, digits, signed)
    if is_guessed:
        radixes = [word.radix for word in formats.values()]
        choices.guess("radix", radixes if len(set(radixes)) > 1 else radixes[0])
    return formats


def _fixed_digits(cells: Sequence[str]) -> int | None:
    """The length of binary words that all have one. With leading zeros, a tenth of them may be damaged."""
    digits, alike = Counter(map(len, cells)).most_common(1)[0]
    has_zeros = any(cell.startswith("0") for cell in cells if len(cell) == digits)
    return digits if cells[0].isdecimal() and alike >= (0.9 if has_zeros else 1) * len(cells) else None


def _guess_radix(text: TextTable, cells: Sequence[str], bits: int) -> str:
    widest = max(bits, WIDEST_WORD - 1)
    readings = {radix: [as_word(cell, radix, widest) for cell in cells] for radix in ("bin", "dec", "hex")}
    failures = {radix: words.count(None) for radix, words in readings.items()}
    # A stray bad cell must not change the radix. It gets an error of its own later.
    allowed = min(failures.values()) + len(cells) // 100
    readable = {
        radix: [word for word in words if word is not None]
        for radix, words in readings.items()
        if failures[radix] <= allowed
    }
    # 1. Words of 0 and 1 are binary, unless they are as short as the decimal words 10 and 11.
    if "bin" in readable and min(map(len, cells)) >= min(bits, max(3, bits // 4 + 2)):
        return "bin"
    # 2. A memory file is hexadecimal.
    if "hex" in readable and text.is_memory_file and max(map(len, cells)) <= max(2, (bits + 7) // 8 * 2):
        return "hex"
    # 3. In the right radix, the bits above the controls never change. Two such radixes must give the same words.
    fitting = [radix for radix, words in readable.items() if len({word >> bits for word in words}) == 1]
    for radix in fitting[1:]:
        if readable[radix] != readable[fitting[0]]:
            index = next(at for at, word in enumerate(readings[radix]) if word != readings[fitting[0]][at])
            line = text.sample_lines[index * len(text.sample) // len(cells)]
            raise CbgenError(
                f"line {line} has {shortened(cells[index])}, and the words fit in radix {' and '.join(fitting)} alike; "
                "use ",
                joined(" or ", [Option("radix", name) for name in fitting]),
            )
    return (fitting or list(readable))[0]
