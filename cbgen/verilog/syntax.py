"""Verilog's names and declarations, and the layout of its lines."""

import json
import re
import textwrap
from collections.abc import Iterable, Mapping
from itertools import count
from typing import Any

_LINE = 114  # characters in a line, without its indentation
# slang refuses a module without a time unit beside one that has it. Unlike a `timescale, this ends with the module.
TIME_UNIT = "`ifdef __slang__ timeunit 1ns / 1ps; `endif"
# The attributes by which gateware tells the printer what to write. They are not printed as attributes.
COMMENT, WORD_WIDTH = "comment", "word_width"
# The reserved words of IEEE 1364 and IEEE 1800, and those that simulators add.
KEYWORDS = frozenset(
    """accept_on alias always always_comb always_ff always_latch and assert assign assume automatic before begin bind
    bins binsof bit bool break buf bufif0 bufif1 byte case casex casez cell chandle checker class clocking cmos config
    const constraint context continue cover covergroup coverpoint cross deassign default defparam design disable dist
    do edge else end endcase endchecker endclass endclocking endconfig endfunction endgenerate endgroup endinterface
    endmodule endpackage endprimitive endprogram endproperty endsequence endspecify endtable endtask enum event
    eventually expect export extends extern final first_match for force foreach forever fork forkjoin function generate
    genvar global highz0 highz1 if iff ifnone ignore_bins illegal_bins implements implies import incdir include initial
    inout input inside instance int integer interconnect interface intersect join join_any join_none large let liblist
    library local localparam logic longint macromodule mailbox matches medium modport module nand negedge nettype new
    nexttime nmos nor noshowcancelled not notif0 notif1 null or output package packed parameter pmos posedge primitive
    priority process program property protected pull0 pull1 pulldown pullup pulsestyle_ondetect pulsestyle_onevent pure
    rand randc randcase randsequence rcmos real realtime ref reg reject_on release repeat restrict return rnmos rpmos
    rtran rtranif0 rtranif1 s_always s_eventually s_nexttime s_until s_until_with scalared semaphore sequence shortint
    shortreal showcancelled signed small soft solve specify specparam static std string strong strong0 strong1 struct
    super supply0 supply1 sync_accept_on sync_reject_on table tagged task this throughout time timeprecision timeunit
    TOP tran tranif0 tranif1 tri tri0 tri1 triand trior trireg type typedef union unique unique0 unsigned until
    until_with untyped use uwire var vectored virtual void wait wait_order wand weak weak0 weak1 while wildcard wire
    with within wone wor wreal xnor xor""".split()
)


class Names:
    """The names in one scope, starting with those that are `taken`."""

    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = set(taken)

    def claim(self, wish: str) -> str:
        """A free and legal name that is as close to `wish` as can be."""
        stem = re.sub(r"\W|^(?=\d)", "_", wish, flags=re.ASCII) or "unnamed"
        names = (f"{stem}_{number}" if number > 1 else stem for number in count(1))
        name = next(name for name in names if name not in self._taken and name not in KEYWORDS)
        self._taken.add(name)
        return name


def is_identifier(name: str) -> bool:
    return name.isascii() and name.isidentifier() and name not in KEYWORDS


def clock_of(domain: str) -> str:
    return "clk" if domain == "sync" else f"{domain}_clk"


def reset_of(domain: str) -> str:
    return "rst" if domain == "sync" else f"{domain}_rst"


def declared(shape: Any, name: str) -> str:
    """What follows `wire` or `reg` in the declaration of a net with an Amaranth shape."""
    sign = "signed " if shape.signed else ""
    return f"{sign}[{shape.width - 1}:0] {name}" if shape.width > 1 else sign + name


def attributes(values: Mapping[str, int | str]) -> list[str]:
    """The line of attributes that stands before a declaration, or no line if there are none."""
    values = {key: value for key, value in values.items() if key not in (COMMENT, WORD_WIDTH)}
    pairs = (f"{key} = {json.dumps(value) if isinstance(value, str) else int(value)}" for key, value in values.items())
    return [f"(* {', '.join(pairs)} *)"] if values else []


def comment_lines(text: str, indent: str = "") -> list[str]:
    """`text` as a comment, whatever line breaks it has."""
    return [f"// {line}" for given in text.splitlines() or [""] for line in wrapped(given, indent)]


def attached_comment(values: Mapping[str, int | str]) -> list[str]:
    """The lines of the comment among the attributes of a signal or a memory, if there is one."""
    return comment_lines(str(values[COMMENT])) if COMMENT in values else []


def wrapped(text: str, indent: str = "    ") -> list[str]:
    """`text` broken at spaces into lines, of which all but the first start with `indent`."""
    if len(text) <= _LINE:
        return [text]
    return textwrap.wrap(text, _LINE, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)
