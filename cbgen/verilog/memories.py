"""A memory, in the form from which synthesis tools infer one."""

from collections.abc import Callable, Iterator
from typing import Any

from amaranth.hdl import Shape, Signal

from cbgen.verilog.expressions import Text, signed_literal
from cbgen.verilog.syntax import attributes, clock_of, declared, wrapped

# Yosys' time grows with the square of the words that one `initial` sets.
_WORDS_PER_LOOP = 1024


def port_inputs(memory: Any) -> list[Signal]:
    reads = [signal for port in memory._read_ports for signal in (port._addr, port._en)]
    return reads + [signal for port in memory._write_ports for signal in (port._addr, port._en, port._data)]


def read_words(memory: Any) -> list[Signal]:
    return [port._data for port in memory._read_ports]


def domains(memory: Any) -> set[str]:
    return {port._domain for port in (*memory._read_ports, *memory._write_ports)}


def memory_lines(
    name: str, memory: Any, name_of: Callable[[Signal], str], driver: Callable[[Signal], Text]
) -> Iterator[str]:
    """`driver` gives what drives one of its `port_inputs`. The registers of its `read_words` are declared already."""
    data = memory._data
    if any(port._domain == "comb" or port._transparent_for for port in memory._read_ports):
        raise NotImplementedError(f"{name}: only registered reads of the old word have Verilog")
    if any(len(port._en) != 1 for port in memory._write_ports):
        raise NotImplementedError(f"{name}: only writes of whole words have Verilog")
    shape, words = Shape.cast(data.shape), list(data.init)
    yield from attributes(memory._attrs)
    yield f"reg {declared(shape, name)} [0:{data.depth - 1}];"
    if any(words):
        yield "initial begin"
        entries = (f"{name}[{at}]\0=\0{signed_literal(word, shape.width)};" for at, word in enumerate(words))
        yield from (f"  {line}".replace("\0", " ") for line in wrapped(" ".join(entries), indent=""))
        yield "end"
    else:
        for start in range(0, data.depth, _WORDS_PER_LOOP):
            index, stop = f"{name}_index{start or ''}", min(start + _WORDS_PER_LOOP, data.depth)
            yield f"integer {index};"
            yield f"initial for ({index} = {start}; {index} < {stop}; {index} = {index} + 1)"
            yield f"  {name}[{index}] = 0;"

    def access(port: Any, statement: str) -> list[str]:
        enable = driver(port._en)
        guard = "" if enable.constant == 1 else f"if ({enable.text}) "
        return wrapped(f"always @(posedge {clock_of(port._domain)}) {guard}{statement};")

    def word(port: Any) -> str:
        return f"{name}[{driver(port._addr).text if len(port._addr) else 0}]"

    for port in memory._write_ports:
        yield from access(port, f"{word(port)} <= {driver(port._data).text}")
    for port in memory._read_ports:
        yield from access(port, f"{name_of(port._data)} <= {word(port)}")
