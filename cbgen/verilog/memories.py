"""A memory, in the form from which synthesis tools infer one; or for a chip, a table as a function."""

from collections.abc import Callable, Iterator
from typing import Any

from amaranth.hdl import Shape, Signal

from cbgen.verilog.expressions import Text, signed_literal
from cbgen.verilog.syntax import attributes, clock_of, declared, wrapped

# Yosys' time grows with the square of the words that one `initial` sets.
_WORDS_PER_LOOP = 1024


def port_inputs(memory: Any) -> list[Signal]:
    reads = [port._addr for port in memory._read_ports] + [port._en for port in _registered(memory)]
    return reads + [signal for port in memory._write_ports for signal in (port._addr, port._en, port._data)]


def read_words(memory: Any) -> list[Signal]:
    """Those that are registers."""
    return [port._data for port in _registered(memory)]


def domains(memory: Any) -> set[str]:
    return {port._domain for port in (*_registered(memory), *memory._write_ports)}


def _registered(memory: Any) -> list[Any]:
    return [port for port in memory._read_ports if port._domain != "comb"]


def memory_lines(
    name: str, memory: Any, name_of: Callable[[Signal], str], driver: Callable[[Signal], Text], initial_values: bool
) -> Iterator[str]:
    """`driver` gives what drives one of its `port_inputs`. The registers of its `read_words` are declared already."""
    if any(port._transparent_for for port in memory._read_ports):
        raise NotImplementedError(f"{name}: only reads of the old word have Verilog")
    if any(len(port._en) != 1 for port in memory._write_ports):
        raise NotImplementedError(f"{name}: only writes of whole words have Verilog")
    shape, words = Shape.cast(memory._data.shape), list(memory._data.init)
    if as_logic := not (initial_values or memory._write_ports):
        yield from _function(name, shape, words)
    else:
        yield from attributes(memory._attrs)
        yield f"reg {declared(shape, name)} [0:{len(words) - 1}];"
        if initial_values:
            yield from _initial(name, shape, words)
        elif any(words):
            raise NotImplementedError(f"{name}: without initial values, only a table can start with words in it")

    def access(port: Any, target: str, source: str) -> list[str]:
        if port._domain == "comb":
            return wrapped(f"assign {target} = {source};")
        enable = driver(port._en)
        guard = "" if enable.constant == 1 else f"if ({enable.text}) "
        return wrapped(f"always @(posedge {clock_of(port._domain)}) {guard}{target} <= {source};")

    def word(port: Any) -> str:
        address = driver(port._addr).text if len(port._addr) else "1'd0" if as_logic else "0"
        return f"{name}({address})" if as_logic else f"{name}[{address}]"

    for port in memory._write_ports:
        yield from access(port, word(port), driver(port._data).text)
    for port in memory._read_ports:
        yield from access(port, name_of(port._data), word(port))


def _initial(name: str, shape: Shape, words: list[int]) -> Iterator[str]:
    if any(words):
        yield "initial begin"
        entries = (f"{name}[{at}]\0=\0{signed_literal(word, shape.width)};" for at, word in enumerate(words))
        yield from (f"  {line}".replace("\0", " ") for line in wrapped(" ".join(entries), indent=""))
        yield "end"
        return
    for start in range(0, len(words), _WORDS_PER_LOOP):
        index, stop = f"{name}_index{start or ''}", min(start + _WORDS_PER_LOOP, len(words))
        yield f"integer {index};"
        yield f"initial for ({index} = {start}; {index} < {stop}; {index} = {index} + 1)"
        yield f"  {name}[{index}] = 0;"


def _function(name: str, shape: Shape, words: list[int]) -> Iterator[str]:
    """A tree of choices. Yosys would make a ROM of a `case`, and move the address's registers to its wider output."""
    choices, bits = [signed_literal(word, shape.width) for word in words], (len(words) - 1).bit_length()
    for bit in range(bits):
        pairs = (choices[at : at + 2] for at in range(0, len(choices), 2))
        choices = [f"(a[{bit}] ? {pair[1]} : {pair[0]})" if pair[1:] else pair[0] for pair in pairs]
    yield f"function {declared(shape, name)}(input [{max(bits - 1, 0)}:0] a);"
    yield from (f"  {line}" for line in wrapped(f"{name} = {choices[0]};"))
    yield "endfunction"
