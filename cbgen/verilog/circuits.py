"""An elaborated component, checked to hold only what has the same meaning in the Verilog as in Amaranth.

The two languages differ in who drives a bit. In Amaranth the last assignment wins, a bit without one keeps its initial
value, and a signal is visible everywhere. In Verilog a wire needs exactly one driver, and stays inside its module.
Missing drivers are added here, and the other differences are refused with NotImplementedError.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from amaranth.hdl import Const, MemoryInstance, Signal, Value
from amaranth.hdl._ast import Assign, SignalDict, SignalSet
from amaranth.lib.wiring import In

from cbgen.verilog import memories
from cbgen.verilog.statements import assignments_in, driven_by, read_by, runs, target_bits
from cbgen.verilog.syntax import WORD_WIDTH, is_identifier


class Port(NamedTuple):
    name: str
    is_input: bool
    signal: Signal


class Circuit:
    """The parts of the module `name`. Each bit of its `signals` has exactly one driver.

    `memories` and `instances` are keyed by their labels, and `clocked` holds the statements of each clock domain.
    `continuous` holds the combinational assignments, and `registers` the signals that `clocked` assigns.
    """

    def __init__(self, fragment: Any, name: str) -> None:
        self.name = name
        component = fragment.origins[0] if fragment.origins else None
        if not (hasattr(component, "signature") and hasattr(component, "comment")):
            raise self._refusal("only memories and components with a comment have Verilog")
        if fragment.domains:
            raise self._refusal(
                f"it defines the clock domain {next(iter(fragment.domains))}; "
                "a domain comes from outside, with a rising edge and a synchronous reset"
            )
        self.comment: list[str] = list(component.comment)  # type: ignore[union-attr]
        self.ports = list(self._ports_of(component))
        self.memories: dict[str, Any] = {}
        self.instances: dict[str, Circuit] = {}
        for inner, label, _ in fragment.subfragments:
            if label is None or not is_identifier(label):
                raise self._refusal(f"a submodule needs a name that Verilog allows, not {label!r}")
            if isinstance(inner, MemoryInstance):
                self.memories[label] = inner
            else:
                self.instances[label] = Circuit(inner, f"{name}_{label}")
        self.clocked = {domain: list(body) for domain, body in fragment.statements.items() if domain != "comb"}
        self.registers = driven_by(statement for body in self.clocked.values() for statement in body)
        self.continuous = list(fragment.statements.get("comb", []))
        if not all(isinstance(statement, Assign) for statement in self.continuous):
            raise self._refusal("a combinational statement must be an assignment; write a choice as a Mux")
        driven = self._driven_bits()
        self.signals = SignalSet([*driven, *self.outputs, *self.inner_inputs, *read_by(self.statements)])
        self._add_missing_drivers(driven)
        self._check_scopes()
        self._check_word_arrays()

    @property
    def statements(self) -> list[Any]:
        return [*self.continuous, *(statement for body in self.clocked.values() for statement in body)]

    @property
    def outputs(self) -> list[Signal]:
        return [port.signal for port in self.ports if not port.is_input]

    @property
    def inner_inputs(self) -> list[Signal]:
        """The signals that go into its memories and instances."""
        signals = [signal for memory in self.memories.values() for signal in memories.port_inputs(memory)]
        return signals + [port.signal for inner in self.instances.values() for port in inner.ports if port.is_input]

    def with_instances(self) -> Iterator["Circuit"]:
        """This circuit, and then all those inside it."""
        yield self
        for instance in self.instances.values():
            yield from instance.with_instances()

    def _refusal(self, reason: str) -> NotImplementedError:
        return NotImplementedError(f"{self.name}: {reason}")

    def _ports_of(self, component: Any) -> Iterator[Port]:
        names, signals = set(), SignalSet()
        for path, member, value in component.signature.flatten(component):
            name, signal = "_".join(map(str, path)), Value.cast(value)
            if not isinstance(signal, Signal) or not len(signal) or signal in signals:
                raise self._refusal(f"the port {name} must be a signal of its own, of at least one bit")
            if not is_identifier(name) or name in names:
                raise self._refusal(f"the port {name} needs another name")
            names.add(name)
            signals.add(signal)
            yield Port(name, member.flow == In, signal)

    def _driven_bits(self) -> SignalDict:
        """A mask of the driven bits of each signal. A signal has one source: a port, a memory or one domain."""
        masks, sources = SignalDict(), SignalDict()

        def drive(signal: Signal, mask: int, source: str) -> None:
            if sources.setdefault(signal, source) != source:
                raise self._refusal(f"{signal.name} is driven by {sources[signal]} and by {source}")
            masks[signal] = masks.get(signal, 0) | mask

        whole = [(port.signal, "an input port") for port in self.ports if port.is_input]
        whole += [(signal, label) for label, inner in self.instances.items() for signal in inner.outputs]
        whole += [(port._data, label) for label, memory in self.memories.items() for port in memory._read_ports]
        for signal, source in whole:
            drive(signal, (1 << len(signal)) - 1, source)
        for domain, body in {**self.clocked, "comb": self.continuous}.items():
            for assignment in assignments_in(body):
                for signal, mask in self._masks_of(assignment.lhs):
                    twice = domain == "comb" and masks.get(signal, 0) & mask
                    drive(signal, mask, f"the domain {domain}")
                    if twice:
                        raise self._refusal(f"a bit of {signal.name} is assigned twice; give each bit one assignment")
        return masks

    def _masks_of(self, target: Value) -> list[tuple[Signal, int]]:
        """The signals on the left side of one assignment, each with a mask of the bits that are assigned."""
        masks: dict[int, tuple[Signal, int]] = {}
        for signal, position in target_bits(target):
            _, mask = masks.get(id(signal), (signal, 0))
            if mask >> position & 1:
                raise self._refusal(f"a bit of {signal.name} is assigned twice in one statement")
            masks[id(signal)] = signal, mask | 1 << position
        return list(masks.values())

    def _add_missing_drivers(self, driven: SignalDict) -> None:
        for signal in self.signals:
            for start, stop in runs(~driven.get(signal, 0) & (1 << len(signal)) - 1):
                if signal in self.registers:
                    raise self._refusal(f"bit {start} of the register {signal.name} is never assigned")
                target = signal if stop - start == len(signal) else signal[start:stop]
                self.continuous.append(target.eq(Const(signal.init >> start, stop - start)))

    def _check_scopes(self) -> None:
        """Refuse a signal that two modules share without a port between them."""
        seen = SignalSet(self.signals)
        for label, instance in self.instances.items():
            inside = SignalSet(signal for circuit in instance.with_instances() for signal in circuit.signals)
            ports = SignalSet(port.signal for port in instance.ports)
            for signal in inside:
                if signal in seen and signal not in ports:
                    raise self._refusal(f"{signal.name} is used inside and outside {label}; make it a port")
            seen |= inside

    def _check_word_arrays(self) -> None:
        for signal in self.signals:
            if (width := signal.attrs.get(WORD_WIDTH)) is None:
                continue
            if signal not in self.registers or signal in SignalSet(port.signal for port in self.ports):
                raise self._refusal(f"{signal.name} has a {WORD_WIDTH}, which only a register that is no port can have")
            if width < 1 or len(signal) % width:
                raise self._refusal(f"the {len(signal)} bits of {signal.name} are no whole words of {width}")
