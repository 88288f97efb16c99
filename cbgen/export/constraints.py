"""Timing constraints for a core, and for the core inside its pin front end."""

from cbgen.blueprint import Blueprint
from cbgen.export.ports import core_ports, front_end_ports
from cbgen.export.templates import render
from cbgen.fixedpoint.chip import USUAL_MHZ
from cbgen.fixedpoint.fabric import GOWIN
from cbgen.sizing.clocking import PIN_CLOCK_MARGIN

KINDS = ("xdc", "sdc", "lpf", "pcf")
# The pin of a GW1NR-9 that the Tang Nano 9K's oscillator drives.
TANG_NANO_CLOCK_PIN = 52
# The slowest clocks that are written, in MHz. Many converters run at kHz, and a system whose sample rate was not given
# at 1 Hz. A faster constraint is always safe.
_FLOORS = {"clk": 25.0, "adc_clk": 1.0}
# Each register that is read from the other clock, its bits, and the synchroniser that reads it.
_CROSSINGS = (
    ("front/fifo/produce_w_gry", "[*]", "front/fifo/produce_cdc"),
    ("front/fifo/consume_r_gry", "[*]", "front/fifo/consume_cdc"),
    ("front/dropped", "", "front/dropped_cdc"),
)


def constraint_files(core: Blueprint, *, front_end: bool) -> dict[str, str]:
    """The text of each file by its name, for the module NAME or with `front_end` NAME_pins.

    A chip has only an SDC, and a Gowin part a CST and an SDC in that vendor's dialect.
    """
    top = f"{core.name}_pins" if front_end else core.name
    ports = {port.name: port for port in (front_end_ports(core) if front_end else core_ports(core))}
    rate, margin = core.plan.rate, PIN_CLOCK_MARGIN if front_end else 1
    needed = {"clk": rate.clock_mhz(core.system.fs) * margin, "adc_clk": rate.beat_mhz(core.system.fs)}
    floors = _FLOORS | {"clk": USUAL_MHZ} if core.on_chip else _FLOORS
    clocks = {name: max(mhz, floors[name]) for name, mhz in needed.items() if name in ports}
    clocks["clk"] = core.options.clock or clocks["clk"]
    timed = [port for name, port in ports.items() if name not in ("clk", "adc_clk", "adc_controls")]
    values = {
        "top": top,
        "clocks": clocks,
        "floors": floors,
        "home": "chip" if core.on_chip else "board",
        "given": bool(core.options.clock),
        "inputs": [port for port in timed if port.direction == "input"],
        "outputs": [port for port in timed if port.direction == "output"],
        "front_end": {"controls": ports["adc_controls"], "crossings": _CROSSINGS} if front_end else None,
    }
    if core.on_chip:
        return {f"{top}.sdc": render("cbgen.constraints", "chip.sdc.j2", **values)}
    if core.plan.fabric.family == GOWIN.family:
        bits = [
            f"{name}[{index}]" if port.width > 1 else name
            for name, port in ports.items()
            for index in range(port.width)
        ]
        values |= {"bits": bits, "clock_pin": TANG_NANO_CLOCK_PIN}
        return {f"{top}.{kind}": render("cbgen.constraints", f"gowin.{kind}.j2", **values) for kind in ("cst", "sdc")}
    return {f"{top}.{kind}": render("cbgen.constraints", f"timing.{kind}.j2", **values) for kind in KINDS}
