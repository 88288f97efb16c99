"""The ports of a core and of its pin front end, for the files that instantiate or constrain them."""

from collections.abc import Mapping
from typing import NamedTuple

from cbgen.blueprint import Blueprint
from cbgen.fixedpoint.image import bus_signals


class Port(NamedTuple):
    """A port of a Verilog module. Its `direction` is "input" or "output"."""

    name: str
    direction: str
    width: int = 1

    @property
    def declaration(self) -> str:
        bits = f"[{self.width - 1}:0] " if self.width > 1 else ""
        return f"{self.direction} wire {bits}{self.name}"

    @property
    def pattern(self) -> str:
        """The pattern that matches all its bits in a constraint."""
        return f"{self.name}[*]" if self.width > 1 else self.name


def core_ports(core: Blueprint) -> list[Port]:
    """The ports of the module NAME."""
    return [
        Port("clk", "input"),
        Port("rst", "input"),
        Port("s_axis_tdata", "input", core.input_width),
        Port("s_axis_tvalid", "input"),
        Port("s_axis_tready", "output"),
        Port("m_axis_tdata", "output", core.channels * core.output_width),
        Port("m_axis_tvalid", "output"),
        Port("m_axis_tready", "input"),
        *(_register_ports(core.address_width) if core.loadable else []),
    ]


def front_end_ports(core: Blueprint) -> list[Port]:
    """The ports of the module NAME_pins: the core's, with the converter's pins in place of the input stream."""
    clk, rst, *rest = (port for port in core_ports(core) if not port.name.startswith("s_axis_"))
    controls = Port("adc_controls", "input", core.plan.beat_width)
    pins = [Port("adc_clk", "input"), controls, Port("sample_lost", "output")]
    return [clk, rst, *pins, *rest]


def _register_ports(address_width: int) -> list[Port]:
    sides = zip(("input", "output"), bus_signals(address_width), strict=True)
    return [Port(f"s_axil_{name}", direction, width) for direction, widths in sides for name, width in widths.items()]


def instantiate(core: Blueprint, nets: Mapping[str, str]) -> str:
    """Verilog for an instance called `core`, with `nets` by port. Other inputs are tied low, and outputs left open."""
    connections = ",\n".join(f"    .{port.name}({nets.get(port.name, _idle(port))})" for port in core_ports(core))
    return f"  {core.name} core (\n{connections}\n  );"


def bench_instance(core: Blueprint) -> str:
    """The core's instance, on the nets that the plain test bench and the harness of `verify` both have."""
    streams = {f"{side}_axis_t{role}": f"{side}_{role}" for side in "sm" for role in ("data", "valid", "ready")}
    return instantiate(core, {"clk": "clk", "rst": "rst", **streams})


def patience(core: Blueprint) -> int:
    """The clocks of silence after which a bench may conclude that nothing more will come."""
    return 2 * core.latency_clocks + 2 * core.plan.clocks_per_output + 256


def _idle(port: Port) -> str:
    return f"{port.width}'d0" if port.direction == "input" else ""
