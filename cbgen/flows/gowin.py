"""Pins for measuring a core on Gowin's GW1NR-9, whose nextpnr places no port that a CST file does not name."""

import json
from pathlib import Path
from typing import Any

from cbgen.export.constraints import TANG_NANO_CLOCK_PIN

# The pins of the QN88 package that reach the global clock network, by the clock that gets each.
_CLOCK_PINS = {"clk": TANG_NANO_CLOCK_PIN, "adc_clk": 35}
# Its other pins, less those of JTAG and of the configuration.
_RANGES = ((10, 11), (13, 20), (25, 34), (36, 42), (47, 51), (53, 53), (57, 57), (63, 63), (68, 77), (79, 86))
DATA_PINS = tuple(pin for first, last in _RANGES for pin in range(first, last + 1))
# The terminal of each kind of buffer that faces the pin.
_PADS = {"IBUF": "I", "OBUF": "O"}


def pin_options(netlist: Path) -> list[str]:
    """Give each port of Yosys' `netlist` a pin, in a CST file beside it, and return the options that nextpnr needs."""
    design = json.loads(netlist.read_bytes())
    module = next(module for module in design["modules"].values() if "top" in module["attributes"])
    _drop_idle_buffers(module)
    netlist.write_text(json.dumps(design))
    netlist.with_name("pins.cst").write_text(_any_pins(module))
    return ["--vopt", "cst=pins.cst"]


def _drop_idle_buffers(module: dict[str, Any]) -> None:
    """Take the buffers of ports that were dropped out of a `module` of Yosys' netlist, since each would need a pin."""
    on_pins = {bit for port in module["ports"].values() for bit in port["bits"]}
    module["cells"] = {
        name: cell
        for name, cell in module["cells"].items()
        if cell["type"] not in _PADS or cell["connections"][_PADS[cell["type"]]][0] in on_pins
    }


def _any_pins(module: dict[str, Any]) -> str:
    """The text of a CST file that gives each port bit of `module` some pin. It fits no board."""
    bits = [
        name if len(port["bits"]) == 1 else f"{name}[{index}]"
        for name, port in module["ports"].items()
        if name not in _CLOCK_PINS
        for index in range(len(port["bits"]))
    ]
    pins = {name: pin for name, pin in _CLOCK_PINS.items() if name in module["ports"]}
    pins |= dict(zip(bits, DATA_PINS, strict=False))
    return "".join(f'IO_LOC "{bit}" {pin};\n' for bit, pin in pins.items())
