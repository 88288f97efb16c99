"""The bits of a module that nothing reads, such as the low bits that a sum drops.

They are gathered in a wire called `unused`, a name which linters know. So a linter still reports any other unread bit.
Reads are taken from the printed text, since slicing and folding decide which bits of an expression are left in it.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping

from cbgen.verilog.expressions import Text, bits_of
from cbgen.verilog.statements import runs

# A name with its selections, such as x[3][7:4]. What follows an apostrophe belongs to a literal.
_READ = re.compile(r"(?<![\w'$])[A-Za-z_]\w*(?:\[[\d:]+\])*")
_LAST_SELECTION = re.compile(r"(?P<name>.*)\[(?P<high>\d+)(?::(?P<low>\d+))?\]")


class Reads:
    """Keeps a mask of the bits that are read of each net."""

    def __init__(self) -> None:
        self._masks: defaultdict[str, int] = defaultdict(int)

    def note(self, expression: Text) -> Text:
        """Record what the expression reads, and return it."""
        for read in _READ.findall(expression.text):
            # The text x[3] is a whole word if x is an array, and else a bit. Only the right reading is asked for later.
            self._masks[read] = -1
            if selection := _LAST_SELECTION.fullmatch(read):
                name, high, low = selection.groups()
                self._masks[name] |= (2 << int(high)) - (1 << int(low or high))
        return expression

    def unread(self, widths: Mapping[str, int]) -> Iterator[Text]:
        """Each run of bits that no expression has read, of the nets with these widths."""
        for name, width in widths.items():
            for low, high in runs(~self._masks[name] & (1 << width) - 1):
                yield bits_of(name, width, low, high)
