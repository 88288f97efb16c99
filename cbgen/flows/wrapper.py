"""The wrapper in which a core is measured: one register on every port but the clocks, as a user's design has.

Without it, nextpnr would time no path that starts or ends at a port.
"""

from collections.abc import Sequence
from pathlib import Path

from cbgen.export.ports import Port
from cbgen.flows.sources import Rtl

_CLOCKS = ("clk", "adc_clk")


def with_registered_ports(design: Rtl, ports: Sequence[Port], folder: Path) -> Rtl:
    """`design` inside a module with the same `ports`, which is written to `folder`."""
    top = f"{design.top}_registered"
    nets = {port.name: port.name for port in ports}
    lines = []
    for name, direction, width in ports:
        if name in _CLOCKS or direction == "inout":
            continue
        inner, bits = f"{name}_inner", f"[{width - 1}:0]"
        edge = f"always @(posedge {'adc_clk' if name == 'adc_controls' else 'clk'})"
        if direction == "input":
            lines += [f"reg {bits} {inner};", f"{edge} {inner} <= {name};"]
        else:
            lines += [f"wire {bits} {inner};", f"reg {bits} {name}_outer;", f"{edge} {name}_outer <= {inner};"]
            lines.append(f"assign {name} = {name}_outer;")
        nets[name] = inner
    lines.append(f"{design.top} core ({', '.join(f'.{port}({net})' for port, net in nets.items())});")
    header = f"module {top} ({', '.join(port.declaration for port in ports)});"
    (folder / f"{top}.v").write_text("\n  ".join([header, *lines]) + "\nendmodule\n")
    return Rtl(top, (*design.sources, folder / f"{top}.v"))
