"""A wide register printed as an array of words, such as the history of an FIR filter.

To Amaranth it stays one signal, whose attribute `word_width` says where to cut it. Word 0 holds its lowest bits.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from amaranth.hdl import Signal

from cbgen.verilog.expressions import Text, bits_of, concatenation
from cbgen.verilog.syntax import WORD_WIDTH, wrapped

_SHORTEST_LOOP = 3  # fewer words than this are easier to read one by one
# Verilator unrolls up to 64 turns, and its older versions refuse <= to an array in a loop that they do not unroll.
_LONGEST_LOOP = 60


def is_array(signal: object) -> bool:
    return isinstance(signal, Signal) and WORD_WIDTH in signal.attrs


def words_of(signal: Signal, name: str) -> Iterator[tuple[str, int, int]]:
    """The name of each word, with the start and the stop of its bits. A signal that is no array is one word."""
    if not is_array(signal):
        yield name, 0, len(signal)
        return
    width = signal.attrs[WORD_WIDTH]
    for index, start in enumerate(range(0, len(signal), width)):
        yield f"{name}[{index}]", start, start + width


def selected(signal: Signal, name: str, low: int, high: int) -> Text:
    """Bits `low` to `high` - 1 of the signal, from all the words that hold some of them."""
    return concatenation(
        bits_of(word, stop - start, max(low, start) - start, min(high, stop) - start)
        for word, start, stop in words_of(signal, name)
        if low < stop and start < high
    )


def as_loops(name: str, statements: Sequence[str], loop_variable: Callable[[], str]) -> Iterator[str]:
    """The lines of `statements`, of which number k assigns word k of the array `name`.

    Neighbours that differ only in k become a loop, whose variable `loop_variable` declares.
    """

    def pattern(numbered: tuple[int, str]) -> str:
        """The statement with each index of the array relative to k, for which a NUL stands."""

        def relative(word: re.Match[str]) -> str:
            offset = int(word[1]) - numbered[0]
            return f"{name}[\0 {'+' if offset > 0 else '-'} {abs(offset)}]" if offset else f"{name}[\0]"

        return re.sub(rf"\b{name}\[(\d+)\]", relative, numbered[1])

    for body, group in groupby(enumerate(statements), key=pattern):
        indices, texts = zip(*group, strict=True)
        if len(indices) < _SHORTEST_LOOP:
            yield from (line for text in texts for line in wrapped(text))
            continue
        k, stop = loop_variable(), indices[-1] + 1
        for start in indices[::_LONGEST_LOOP]:
            yield f"for ({k} = {start}; {k} < {min(start + _LONGEST_LOOP, stop)}; {k} = {k} + 1)"
            yield from (f"  {line}" for line in wrapped(body.replace("\0", k)))
