"""The files that take a core into a project: constraints, a test bench, a FuseSoC core and the pin front end."""

from cbgen.blueprint import Blueprint
from cbgen.export.constraints import constraint_files
from cbgen.export.ports import front_end_ports, instantiate
from cbgen.export.templates import render
from cbgen.export.testbench import testbench


def integration_files(core: Blueprint, pins: bool) -> dict[str, str]:
    """The text of each file, by its name. With `pins`, they include the front end and its constraints."""
    files = {
        f"{core.name}_tb.v": testbench(core),
        f"{core.name}.core": render("cbgen.rtl_templates", "fusesoc.core.j2", name=core.name, pins=pins),
        **constraint_files(core, front_end=False),
    }
    if pins:
        files |= {f"{core.name}_pins.v": _front_end(core), **constraint_files(core, front_end=True)}
    return files


def _front_end(core: Blueprint) -> str:
    """The text of NAME_pins.v."""
    from cbgen.gateware.crossing import SYNCHRONISER_ATTRIBUTES
    from cbgen.gateware.pins import DISCARDED_AFTER_RESET, FIFO_DEPTH, PinFrontEnd
    from cbgen.verilog.modules import convert
    from cbgen.verilog.syntax import attributes

    ports, front = front_end_ports(core), PinFrontEnd(core.plan.beat_width, core.plan.fabric)
    nets = {port.name: port.name for port in ports} | {
        "s_axis_tdata": _padded(core, "sample"),
        "s_axis_tvalid": "sample_valid",
        "s_axis_tready": "sample_ready",
    }
    return render(
        "cbgen.rtl_templates",
        "pins.v.j2",
        core=core,
        depth=FIFO_DEPTH,
        discarded=DISCARDED_AFTER_RESET,
        ports=ports,
        synchroniser="".join(attributes(SYNCHRONISER_ATTRIBUTES)),
        initial_values=core.plan.fabric.policy.initial_values,
        instance=instantiate(core, nets),
        front=convert(front, f"{core.name}_pins_front", initial_values=core.plan.fabric.policy.initial_values),
    )


def _padded(core: Blueprint, net: str) -> str:
    """Verilog for the samples on `net`, each filled up to whole bytes."""
    if not (padding := core.sample_width - core.controls):
        return net
    lows = range(0, core.plan.beat_width, core.controls)
    samples = [f"{net}[{low + core.controls - 1}:{low}]" for low in lows] if len(lows) > 1 else [net]
    return "{" + ", ".join(f"{padding}'d0, {sample}" for sample in reversed(samples)) + "}"
