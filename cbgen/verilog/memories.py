"""Memories, in the forms from which synthesis tools infer them.

A RAM is an array. A ROM is a clocked `case`, because some tools ignore the `initial` that would fill an array. On a
chip, and where it is read without a clock, a ROM is a function.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from amaranth.hdl import Shape, Signal

from cbgen.verilog.expressions import Text, signed_literal
from cbgen.verilog.syntax import Names, attached_comment, attributes, clock_of, declared, wrapped

# Yosys' time grows with the square of the words that one `initial` sets.
_WORDS_PER_LOOP = 1024
# Defining this macro lets a tool that honours `initial` use the array of a ROM that has both forms.
ARRAY_MACRO = "CBGEN_ROM_ARRAYS"
# In words. A ROM up to this deep takes one row of block RAMs in every family.
_SHALLOWEST_BLOCK_RAM = 256


def port_inputs(memory: Any) -> list[Signal]:
    """The addresses, the enables and the written words of all the memory's ports."""
    reads = [port._addr for port in memory._read_ports] + [port._en for port in _clocked_reads(memory)]
    return reads + [signal for port in memory._write_ports for signal in (port._addr, port._en, port._data)]


def registered_words(memory: Any) -> list[Signal]:
    """The outputs of the read ports that have a clock."""
    return [port._data for port in _clocked_reads(memory)]


def domains(memory: Any) -> set[str]:
    """The clock domains of the memory's ports."""
    return {port._domain for port in (*_clocked_reads(memory), *memory._write_ports)}


def _clocked_reads(memory: Any) -> list[Any]:
    return [port for port in memory._read_ports if port._domain != "comb"]


def memory_lines(
    name: str,
    memory: Any,
    name_of: Callable[[Signal], str],
    driver: Callable[[Signal], Text],
    scope: Names,
    initial_values: bool,
) -> Iterator[str]:
    """The storage, the writes and the reads of the memory `name`.

    `name_of` declares and names the output of a read port, `driver` gives the expression that drives one of the
    `port_inputs`, and `scope` gives free names for loop variables.
    """
    if any(port._transparent_for for port in memory._read_ports):
        raise NotImplementedError(f"{name}: only reads of the old word have Verilog")
    if any(len(port._en) != 1 for port in memory._write_ports):
        raise NotImplementedError(f"{name}: only writes of whole words have Verilog")
    shape, words = Shape.cast(memory._data.shape), list(memory._data._init._raw)
    if not (shape.width and words):
        raise NotImplementedError(f"{name}: a memory without any bits has no Verilog")

    def address(port: Any) -> str:
        return driver(port._addr).text if len(port._addr) else "1'd0"

    def clocked(port: Any) -> str:
        enable = driver(port._en)
        return f"always @(posedge {clock_of(port._domain)})" + ("" if enable.constant == 1 else f" if ({enable.text})")

    def access(port: Any, target: str, source: str) -> list[str]:
        if port._domain == "comb":
            return wrapped(f"assign {target} = {source};")
        return wrapped(f"{clocked(port)} {target} <= {source};")

    def as_array() -> Iterator[str]:
        yield from attributes(memory._attrs)
        yield f"reg {declared(shape, name)} [0:{len(words) - 1}];"
        if initial_values:
            yield from _initial(name, shape, words, scope)
        elif any(words):
            raise NotImplementedError(f"{name}: without initial values, only a table can start with words in it")
        for port in memory._write_ports:
            yield from access(port, f"{name}[{address(port)}]", driver(port._data).text)
        for port in memory._read_ports:
            yield from access(port, name_of(port._data), f"{name}[{address(port)}]")

    def as_function() -> Iterator[str]:
        yield from _function(name, shape, words)
        for port in memory._read_ports:
            yield from access(port, name_of(port._data), f"{name}({address(port)})")

    def as_cases() -> Iterator[str]:
        for port in memory._read_ports:
            yield from wrapped(clocked(port))
            case = _case(name_of(port._data), address(port), max(len(port._addr), 1), shape, words)
            yield from (f"  {line}" for line in (*attributes(memory._attrs), *case))

    yield from attached_comment(memory._attrs)
    if memory._write_ports:
        yield from as_array()
    elif not initial_values or len(_clocked_reads(memory)) < len(memory._read_ports):
        yield from as_function()
    elif _is_smaller_as_array(memory):
        yield "// Both forms hold the same words. The array takes fewer block RAMs, but needs a tool that loads it."
        yield from ("`ifdef YOSYS", f"`define {ARRAY_MACRO}", "`endif")
        yield from (f"`ifdef {ARRAY_MACRO}", *as_array(), "`else", *as_cases(), "`endif")
    else:
        yield from as_cases()


def _is_smaller_as_array(rom: Any) -> bool:
    """Whether a ROM would waste block RAM as a `case`, which has one port and a word for every address."""
    depth = rom._data.depth
    leaves_addresses_unused = depth > _SHALLOWEST_BLOCK_RAM and depth.bit_count() > 1
    return rom._attrs.get("rom_style") == "block" and (len(rom._read_ports) > 1 or leaves_addresses_unused)


def _case(target: str, address: str, address_bits: int, shape: Shape, words: list[int]) -> Iterator[str]:
    """A ROM's read. An address beyond the words is never used, and an unknown one gives X as it does in an array."""
    items = (f"{address_bits}'d{at}: {target} <= {signed_literal(word, shape.width)};" for at, word in enumerate(words))
    yield from wrapped(f"case ({address})")
    yield from _packed_lines(items)
    yield f"  default: {target} <= {shape.width}'bx;"
    yield "endcase"


def _packed_lines(statements: Iterable[str]) -> Iterator[str]:
    """Indented lines with as many whole statements as fit."""
    text = " ".join(statement.replace(" ", "\0") for statement in statements)
    return (f"  {line}".replace("\0", " ") for line in wrapped(text, indent=""))


def _initial(name: str, shape: Shape, words: list[int], scope: Names) -> Iterator[str]:
    """The `initial` blocks that give an array its first contents."""
    if any(words):
        yield "initial begin"
        yield from _packed_lines(
            f"{name}[{at}] = {signed_literal(word, shape.width)};" for at, word in enumerate(words)
        )
        yield "end"
        return
    for start in range(0, len(words), _WORDS_PER_LOOP):
        index, stop = scope.claim(f"{name}_index{start or ''}"), min(start + _WORDS_PER_LOOP, len(words))
        yield f"integer {index};"
        yield f"initial for ({index} = {start}; {index} < {stop}; {index} = {index} + 1)"
        yield f"  {name}[{index}] = 0;"


def _function(name: str, shape: Shape, words: list[int]) -> Iterator[str]:
    """A ROM as a function of its address, which is a tree of choices.

    Yosys would make a ROM of a `case`, and move the address's registers to the ROM's wider output.
    """
    choices, bits = [signed_literal(word, shape.width) for word in words], (len(words) - 1).bit_length()
    address = Names([name]).claim("a")
    for bit in range(bits):
        pairs = (choices[at : at + 2] for at in range(0, len(choices), 2))
        choices = [f"({address}[{bit}] ? {pair[1]} : {pair[0]})" if pair[1:] else pair[0] for pair in pairs]
    yield f"function {declared(shape, name)}(input [{max(bits - 1, 0)}:0] {address});"
    yield from (f"  {line}" for line in wrapped(f"{name} = {choices[0]};"))
    yield "endfunction"
