"""A component and those inside it, as Verilog modules."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import count, groupby
from typing import Any

from amaranth.hdl import Fragment, MemoryInstance, Shape, Signal, Value
from amaranth.hdl._ast import Assign, ResetSignal, SignalDict, SignalSet, Switch
from amaranth.lib.wiring import In

from cbgen.verilog import memories
from cbgen.verilog.expressions import Expressions, Text, signals_in, signed_literal
from cbgen.verilog.syntax import KEYWORDS, TIME_UNIT, attributes, clock_of, declared, reset_of, wrapped

# Many modules share a file, a net may have the name that the user gave the core, and low bits are dropped on purpose.
_WAIVERS = ("DECLFILENAME", "VARHIDDEN", "UNUSEDSIGNAL")


def convert(component: Any, name: str, *, initial_values: bool = True) -> str:
    """The module `name`, with which the names of its submodules start. Every component in it needs a `comment`.

    The domain `sync` becomes the ports `clk` and `rst`. Any other has `DOMAIN_clk`, and if need be `DOMAIN_rst`.
    Without `initial_values`, as for a chip, registers and memories start unknown, and tables are functions.
    """
    top = _Module(Fragment.get(component, None), name, initial_values)
    text = "\n".join(module.text() for module in top.with_submodules())
    waivers = "".join(f"/* verilator lint_off {rule} */\n" for rule in _WAIVERS)
    return f"/* verilator lint_save */\n{waivers}\n{text}/* verilator lint_restore */\n"


class _Module:
    def __init__(self, fragment: Any, name: str, initial_values: bool) -> None:
        self.name, self._component, self._initial_values = name, fragment.origins[0], initial_values
        members = self._component.signature.flatten(self._component)
        self.ports = [("_".join(map(str, path)), member.flow == In, signal) for path, member, signal in members]
        self._memories = {label: it for it, label, _ in fragment.subfragments if isinstance(it, MemoryInstance)}
        others = ((label, it) for it, label, _ in fragment.subfragments if label not in self._memories)
        self._instances = {label: _Module(it, f"{name}_{label}", initial_values) for label, it in others}
        self._clocked = {domain: list(it) for domain, it in fragment.statements.items() if domain != "comb"}
        self._registers = _driven(it for statements in self._clocked.values() for it in statements)
        self._words = SignalSet(word for it in self._memories.values() for word in memories.read_words(it))
        self._assignments, self._inlined = self._split(fragment.statements.get("comb", []))

        self._names, self._taken = SignalDict(), {*self._memories, *self._instances}
        self._nets: list[Signal] = []
        self._sliced: dict[int, Signal] = {}
        self._target, self._resets = "", set[str]()
        self._expressions = Expressions(self._name_of, self._net_for)
        for label, _, signal in self.ports:
            self._names[signal] = self._claim(label)
        self._suggested = SignalDict(
            (signal, f"{label}_{port}") for label, it in self._instances.items() for port, _, signal in it.ports
        )
        self._body = [list(part) for part in (*self._memory_parts(), *self._processes(), *self._instance_parts())]
        self._body.insert(0, list(self._continuous()))

    @property
    def clocking(self) -> list[str]:
        """The clocks and the resets that it needs."""
        domains = {*self._clocked, *(domain for it in self._memories.values() for domain in memories.domains(it))}
        ports = {*map(clock_of, domains), *(port for it in self._instances.values() for port in it.clocking)}
        return sorted(ports | self._resets)

    def with_submodules(self) -> Iterator["_Module"]:
        yield self
        for instance in self._instances.values():
            yield from instance.with_submodules()

    def text(self) -> str:
        ports = [f"input wire {port}" for port in self.clocking]
        ports += [f"{'input' if is_input else 'output'} {self._declaration(it)}" for _, is_input, it in self.ports]
        declarations = [line for net in self._nets for line in (*attributes(net.attrs), f"{self._declaration(net)};")]
        starts = [f"  {self._names[it]} = {signed_literal(it.init, len(it))};" for it in self._registers]
        parts = [declarations, ["initial begin", *starts, "end"] * (bool(starts) and self._initial_values), *self._body]
        comment = (line for text in self._component.comment for line in wrapped(text, indent=" " * 9))
        body = "\n\n".join("\n".join(f"  {line}" for line in part) for part in parts if part)
        header = "".join(f"// {line}\n" for line in comment) + f"module {self.name} (\n  " + ",\n  ".join(ports)
        return f"{header}\n);\n  {TIME_UNIT}\n{body}\nendmodule\n"

    def _split(self, statements: Sequence[Any]) -> tuple[list[Any], SignalDict]:
        """The assignments to write out, and those that only feed a memory or an instance, and stand there instead."""
        if not all(isinstance(statement, Assign) for statement in statements):
            raise NotImplementedError(f"{self.name}: write a combinational choice as a Mux")
        inputs = SignalSet(signal for it in self._memories.values() for signal in memories.port_inputs(it))
        inputs |= SignalSet(signal for it in self._instances.values() for _, is_input, signal in it.ports if is_input)
        everything = [*statements, *(it for clocked in self._clocked.values() for it in clocked)]
        read = SignalSet(signal for statement in everything for signal in _read(statement))
        assignments, inlined = [], SignalDict()
        for statement in statements:
            if isinstance(statement.lhs, Signal) and statement.lhs in inputs and statement.lhs not in read:
                inlined[statement.lhs] = statement.rhs
            elif len(statement.lhs):
                assignments.append(statement)
        return assignments, inlined

    def _claim(self, wish: str) -> str:
        wish = wish.replace("$", "_")  # as in the name of a signal whose variable Amaranth could not trace
        names = (f"{wish}_{number}" if number > 1 else wish for number in count(1))
        name = next(name for name in names if name not in self._taken and name not in KEYWORDS)
        self._taken.add(name)
        return name

    def _name_of(self, signal: Any) -> str:
        if isinstance(signal, ResetSignal):
            self._resets.add(reset_of(signal.domain))
            return reset_of(signal.domain)
        if signal not in self._names:
            self._names[signal] = self._claim(self._suggested.get(signal, signal.name))
            self._nets.append(signal)
        return self._names[signal]

    def _net_for(self, value: Value) -> Signal:
        if id(value) not in self._sliced:
            self._sliced[id(value)] = Signal(value.shape(), name=f"{self._target}_sum")
            self._assignments.append(self._sliced[id(value)].eq(value))
        return self._sliced[id(value)]

    def _declaration(self, signal: Signal) -> str:
        kind = "reg" if signal in self._registers or signal in self._words else "wire"
        return f"{kind} {declared(Shape.cast(signal.shape()), self._names[signal])}"

    def _driver(self, signal: Signal) -> Text:
        return self._expressions.unsigned(self._inlined.get(signal, signal), len(signal))

    def _assignment(self, statement: Any, operator: str) -> str:
        target = self._expressions.resized(statement.lhs, len(statement.lhs)).text
        self._target = self._name_of(next(iter(statement.lhs._lhs_signals())))
        return f"{target} {operator} {self._expressions.resized(statement.rhs, len(statement.lhs)).text};"

    def _continuous(self) -> Iterator[str]:
        for statement in self._assignments:  # which grows while it is written
            yield from wrapped(f"assign {self._assignment(statement, '=')}")

    def _memory_parts(self) -> Iterator[Iterator[str]]:
        for label, memory in self._memories.items():
            self._target = label
            yield memories.memory_lines(label, memory, self._name_of, self._driver, self._initial_values)

    def _processes(self) -> Iterator[list[str]]:
        for domain, statements in self._clocked.items():
            lines = list(self._statements(statements))
            # Later assignments win, so the reset stands last, and only what needs one is in it.
            if reset := [signal for signal in _driven(statements) if not signal.reset_less]:
                values = [f"{self._names[it]} <= {signed_literal(it.init, len(it))};" for it in reset]
                lines += _guarded(f"if ({self._name_of(ResetSignal(domain))})", values)
            yield [f"always @(posedge {clock_of(domain)}) begin", *(f"  {line}" for line in lines), "end"]

    def _statements(self, statements: Sequence[Any]) -> Iterator[str]:
        """Neighbours that wait for the same signal share their `if`."""
        statements = [statement for statement in statements if _driven([statement])]
        for _, group in groupby(statements, key=self._lone_condition):
            first, *rest = group
            if isinstance(first, Assign):
                yield from wrapped(self._assignment(first, "<="))
                continue
            for index, (patterns, body, _) in enumerate(first.cases):
                head = "else" if index else ""
                if patterns is not None:
                    head += f" if ({self._expressions.condition(first.test, patterns).text})"
                shared = [inner for statement in rest for inner in statement.cases[0][1]]
                yield from _guarded(head.strip(), list(self._statements([*body, *shared])))

    def _lone_condition(self, statement: Any) -> object:
        if isinstance(statement, Switch) and len(statement.cases) == 1 and statement.cases[0][0] is not None:
            return self._expressions.condition(statement.test, statement.cases[0][0]).text
        return object()

    def _instance_parts(self) -> Iterator[list[str]]:
        for label, instance in self._instances.items():
            self._target = label
            nets = {port: port for port in instance.clocking}
            for port, _, signal in instance.ports:
                nets[port] = self._expressions.resized(self._inlined.get(signal, signal), len(signal)).text
            connections = [f".{port}({net})," for port, net in nets.items()]
            connections[-1] = connections[-1].removesuffix(",")
            yield [f"{instance.name} {label} (", *(f"  {line}" for it in connections for line in wrapped(it)), ");"]


def _guarded(head: str, lines: list[str]) -> list[str]:
    if len(lines) == 1 and not lines[0].startswith("if"):
        return wrapped(f"{head} {lines[0]}")
    return [f"{head} begin", *(f"  {line}" for line in lines), "end"]


def _driven(statements: Iterable[Any]) -> SignalSet:
    return SignalSet(signal for statement in statements for signal in statement._lhs_signals() if len(signal))


def _read(statement: Any) -> Iterator[Signal]:
    if isinstance(statement, Assign):
        yield from signals_in(statement.rhs)
    else:
        yield from signals_in(statement.test)
        for _, body, _ in statement.cases:
            for inner in body:
                yield from _read(inner)
