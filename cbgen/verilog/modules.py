"""A component and those inside it, as Verilog modules."""

import re
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from amaranth.hdl import Fragment, Shape, Signal, Value
from amaranth.hdl._ast import Assign, ResetSignal, SignalDict, SignalSet, Switch

from cbgen.verilog import memories, word_arrays
from cbgen.verilog.circuits import Circuit
from cbgen.verilog.expressions import Expressions, Text, concatenation, literal, signed_literal
from cbgen.verilog.statements import driven_by, read_by
from cbgen.verilog.syntax import (
    COMMENT,
    TIME_UNIT,
    WORD_WIDTH,
    Names,
    attached_comment,
    attributes,
    clock_of,
    comment_lines,
    declared,
    reset_of,
    wrapped,
)
from cbgen.verilog.unread import Reads

# Many modules share a file, and a net may have the name that the user gave the core.
_WAIVERS = ("DECLFILENAME", "VARHIDDEN")
_CLOCK_OR_RESET = re.compile(r"(\w+_)?(clk|rst)")


def convert(component: Any, name: str, *, initial_values: bool = True) -> str:
    """The Verilog of `component` as the module `name`, with which the names of its submodules start.

    Every component in it needs a `comment`, a list of lines that is printed above its module. The domain `sync`
    becomes the ports `clk` and `rst`; any other has `DOMAIN_clk`, and if need be `DOMAIN_rst`. Without
    `initial_values`, as for a chip, registers and memories start unknown, and tables are functions.
    A construct that has no equal Verilog here raises NotImplementedError.
    """
    top = _Module(Circuit(Fragment.get(component, None), name), initial_values)
    modules = list(top.with_submodules())
    if len({module.name for module in modules}) < len(modules):
        raise NotImplementedError(f"{name}: the names of two submodules join to the same name; rename one")
    text = "\n".join(module.text() for module in modules)
    waivers = "".join(f"/* verilator lint_off {rule} */\n" for rule in _WAIVERS)
    return f"/* verilator lint_save */\n{waivers}\n{text}/* verilator lint_restore */\n"


class _Module:
    """The text of one circuit. Its body is printed first, since that decides which nets are declared."""

    def __init__(self, circuit: Circuit, initial_values: bool) -> None:
        self.name, self._circuit, self._initial_values = circuit.name, circuit, initial_values
        self._instances = {label: _Module(inner, initial_values) for label, inner in circuit.instances.items()}
        self._read_registers = SignalSet(
            word for memory in circuit.memories.values() for word in memories.registered_words(memory)
        )
        self._assignments, self._inlined = self._split_assignments()

        own_names = [*circuit.memories, *circuit.instances, *(port.name for port in circuit.ports)]
        for name in own_names:
            if own_names.count(name) > 1 or _CLOCK_OR_RESET.fullmatch(name):
                raise NotImplementedError(f"{self.name}: the name {name} is taken; rename that port or submodule")
        self._scope = Names(own_names)
        self._names = SignalDict((port.signal, port.name) for port in circuit.ports)
        self._suggested = SignalDict(
            (port.signal, f"{label}_{port.name}") for label, inner in circuit.instances.items() for port in inner.ports
        )
        self._nets: list[Signal] = []
        self._sliced_sums: dict[int, Signal] = {}
        self._target = ""  # the name of what is being assigned, after which a sliced sum is named
        self._resets: set[str] = set()
        self._reads = Reads()
        self._loop_variables: list[str] = []
        self._commented = SignalSet()  # the signals whose comment stands at an assignment
        self._expressions = Expressions(self._select, self._net_for)
        logic = [*self._processes(), *self._instance_parts()]
        stores = list(self._memory_parts())
        continuous = list(self._continuous())
        self._body = [self._initial_block(), continuous, *stores, *logic, self._unused_part()]

    @property
    def clocking(self) -> list[str]:
        """The names of its clock and reset ports."""
        domains = set(self._circuit.clocked).union(*map(memories.domains, self._circuit.memories.values()))
        inner_ports = (port for instance in self._instances.values() for port in instance.clocking)
        return sorted({*map(clock_of, domains), *inner_ports, *self._resets})

    def with_submodules(self) -> Iterator["_Module"]:
        yield self
        for instance in self._instances.values():
            yield from instance.with_submodules()

    def text(self) -> str:
        ports = [f"input wire {port}" for port in self.clocking]
        for port in self._circuit.ports:
            direction = "input" if port.is_input else "output"
            declaration = " ".join([*attributes(port.signal.attrs), direction, self._declaration(port.signal)])
            ports.append("\n  ".join([*self._unplaced_comment(port.signal), declaration]))
        declarations = [line for net in self._nets for line in self._declaration_lines(net)]
        parts = [declarations + [f"integer {name};" for name in self._loop_variables], *self._body]
        body = "\n\n".join("\n".join(f"  {line}" for line in part) for part in parts if part)
        comment = "".join(f"{line}\n" for text in self._circuit.comment for line in comment_lines(text, " " * 9))
        header = f"{comment}module {self.name} (\n  " + ",\n  ".join(ports)
        return f"{header}\n);\n  {TIME_UNIT}\n{body}\nendmodule\n"

    def _split_assignments(self) -> tuple[list[Any], SignalDict]:
        """The assignments to print, and the values that only feed a memory or an instance and so are printed there."""
        inputs, read = SignalSet(self._circuit.inner_inputs), SignalSet(read_by(self._circuit.statements))
        keep_their_wire = read | SignalSet([*self._circuit.outputs, *(net for net in inputs if COMMENT in net.attrs)])
        assignments, inlined = [], SignalDict()
        for statement in self._circuit.continuous:
            if isinstance(statement.lhs, Signal) and statement.lhs in inputs and statement.lhs not in keep_their_wire:
                inlined[statement.lhs] = statement.rhs
            elif len(statement.lhs):
                assignments.append(statement)
        return assignments, inlined

    def _name_of(self, signal: Any) -> str:
        """The name of a signal or a reset, which is declared on its first use."""
        if isinstance(signal, ResetSignal):
            self._resets.add(reset_of(signal.domain))
            return reset_of(signal.domain)
        if signal not in self._names:
            wish = self._suggested.get(signal, signal.name)
            self._names[signal] = self._scope.claim(f"{wish}_net" if _CLOCK_OR_RESET.fullmatch(wish) else wish)
            self._nets.append(signal)
        return self._names[signal]

    def _select(self, signal: Any, low: int, high: int) -> Text:
        return word_arrays.selected(signal, self._name_of(signal), low, high)

    def _net_for(self, value: Value) -> Signal:
        """A wire that carries `value`, since Verilog cannot slice an expression."""
        if id(value) not in self._sliced_sums:
            self._sliced_sums[id(value)] = net = Signal(value.shape(), name=f"{self._target}_sum")
            self._assignments.append(net.eq(value))
        return self._sliced_sums[id(value)]

    def _declaration(self, signal: Signal) -> str:
        kind = "reg" if signal in self._circuit.registers or signal in self._read_registers else "wire"
        return f"{kind} {declared(Shape.cast(signal.shape()), self._names[signal])}"

    def _declaration_lines(self, net: Signal) -> list[str]:
        if not word_arrays.is_array(net):
            return [*self._unplaced_comment(net), *attributes(net.attrs), f"{self._declaration(net)};"]
        width = net.attrs[WORD_WIDTH]
        declaration = f"reg {declared(Shape(width), self._names[net])} [0:{len(net) // width - 1}];"
        # Yosys makes registers of such an array in any case, but warns unless it is told to.
        return [*attributes({**net.attrs, "mem2reg": 1}), declaration]

    def _unplaced_comment(self, signal: Signal) -> list[str]:
        """The signal's comment, unless it has been printed already."""
        return [] if signal in self._commented else attached_comment(signal.attrs)

    def _initial_block(self) -> list[str]:
        if not (self._initial_values and self._circuit.registers):
            return []
        starts = (line for register in self._circuit.registers for line in self._start(register, "="))
        return ["initial begin", *(f"  {line}" for line in starts), "end"]

    def _start(self, register: Signal, operator: str) -> list[str]:
        """The lines that give a register its initial value."""
        name = self._names[register]
        if not word_arrays.is_array(register):
            return [f"{name} {operator} {signed_literal(register.init, len(register))};"]
        words = word_arrays.words_of(register, name)
        values = ((word, literal(register.init >> low, high - low)) for word, low, high in words)
        return self._word_by_word(name, [f"{word} {operator} {value.text};" for word, value in values])

    def _word_by_word(self, name: str, statements: list[str]) -> list[str]:
        """The lines that assign each word of an array. Each loop has its own variable, so that none has two drivers."""

        def loop_variable() -> str:
            self._loop_variables.append(self._scope.claim("k"))
            return self._loop_variables[-1]

        return list(word_arrays.as_loops(name, statements, loop_variable))

    def _driver(self, signal: Signal) -> Text:
        """What drives an input of a memory."""
        return self._reads.note(self._expressions.unsigned(self._inlined.get(signal, signal), len(signal)))

    def _assignment(self, statement: Any, operator: str, keyword: str = "") -> list[str]:
        """The lines of an assignment, under the comment of each signal that is assigned here for the first time."""
        target = self._expressions.resized(statement.lhs, len(statement.lhs)).text
        driven = driven_by([statement])
        self._target = self._name_of(next(iter(driven)))
        comments = [line for signal in driven for line in self._unplaced_comment(signal)]
        self._commented |= driven

        def assigned(target: str, low: int, high: int) -> str:
            source = self._reads.note(self._expressions.bits(statement.rhs, low, high))
            return f"{keyword}{target} {operator} {source.text};"

        if not word_arrays.is_array(statement.lhs):
            return comments + wrapped(assigned(target, 0, len(statement.lhs)))
        words = word_arrays.words_of(statement.lhs, self._target)
        return comments + self._word_by_word(self._target, [assigned(*word) for word in words])

    def _continuous(self) -> Iterator[str]:
        for statement in self._assignments:  # `_net_for` adds to this list during the loop
            yield from self._assignment(statement, "=", "assign ")

    def _memory_parts(self) -> Iterator[list[str]]:
        for label, memory in self._circuit.memories.items():
            self._target = label
            yield list(
                memories.memory_lines(label, memory, self._name_of, self._driver, self._scope, self._initial_values)
            )

    def _processes(self) -> Iterator[list[str]]:
        for domain, statements in self._circuit.clocked.items():
            lines = list(self._statements(statements))
            # Later assignments win, so the reset stands last. It holds only the registers that need one.
            registers = (signal for signal in driven_by(statements) if not signal.reset_less)
            if resets := [line for register in registers for line in self._start(register, "<=")]:
                lines += _guarded(f"if ({self._name_of(ResetSignal(domain))})", resets)
            yield [f"always @(posedge {clock_of(domain)}) begin", *(f"  {line}" for line in lines), "end"]

    def _statements(self, statements: Sequence[Any]) -> Iterator[str]:
        """The lines of clocked statements. Neighbours with the same single condition share their `if`."""
        statements = [statement for statement in statements if driven_by([statement])]
        for _, group in groupby(statements, key=self._single_condition):
            first, *rest = group
            if isinstance(first, Assign):
                yield from self._assignment(first, "<=")
                continue
            shared = [inner for statement in rest for inner in statement.cases[0][1]]
            for index, (patterns, body, _) in enumerate(first.cases):
                head = "else" if index else ""
                if patterns is not None:
                    head += f" if ({self._reads.note(self._expressions.condition(first.test, patterns)).text})"
                yield from _guarded(head.strip(), list(self._statements([*body, *shared])))
                if patterns is None:  # no case after the default can be reached
                    break

    def _single_condition(self, statement: Any) -> object:
        """The text of the condition of an `If` without an `Else`. Any other statement gets a key of its own."""
        if isinstance(statement, Switch) and len(statement.cases) == 1 and statement.cases[0][0] is not None:
            return self._expressions.condition(statement.test, statement.cases[0][0]).text
        return object()

    def _instance_parts(self) -> Iterator[list[str]]:
        for label, instance in self._instances.items():
            self._target = label
            nets = {port: port for port in instance.clocking}
            for port, is_input, signal in self._circuit.instances[label].ports:
                net = self._expressions.resized(self._inlined.get(signal, signal), len(signal))
                nets[port] = (self._reads.note(net) if is_input else net).text
            connections = [f".{port}({net})," for port, net in nets.items()]
            connections[-1] = connections[-1].removesuffix(",")
            lines = (f"  {line}" for connection in connections for line in wrapped(connection))
            yield [f"{instance.name} {label} (", *lines, ");"]

    def _unused_part(self) -> list[str]:
        """A wire that takes exactly the bits which nothing else reads."""
        inputs = [port.signal for port in self._circuit.ports if port.is_input]
        words = (word for net in (*inputs, *self._nets) for word in word_arrays.words_of(net, self._names[net]))
        unread = list(self._reads.unread({word: high - low for word, low, high in words}))
        if not unread:
            return []
        bits = concatenation(unread)
        return wrapped(f"wire {declared(Shape(bits.width), self._scope.claim('unused'))} = {bits.text};")


def _guarded(head: str, lines: list[str]) -> list[str]:
    """`lines` under an `if` or an `else`. An inner `if` gets a block, or it would take the outer `else`."""
    if len(lines) == 1 and not lines[0].startswith("if"):
        return wrapped(f"{head} {lines[0]}".lstrip())
    return [f"{head} begin".lstrip(), *(f"  {line}" for line in lines), "end"]
