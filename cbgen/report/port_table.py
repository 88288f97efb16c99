"""A core's ports, as a table."""

from typing import TYPE_CHECKING

from cbgen.base.units import raised
from cbgen.export.ports import core_ports
from cbgen.report.content import Column, ReportTable, Value

if TYPE_CHECKING:
    from cbgen.core import Core

_REGISTER_CHANNELS = {
    "aw": "write address",
    "ar": "read address",
    "w": "write data",
    "b": "write response",
    "r": "read data",
}


def port_table(core: "Core") -> ReportTable:
    meanings = _stream_meanings(core)
    rows: list[list[Value]] = [
        [*port, meanings.get(port.name) or _register_meaning(port.name)] for port in core_ports(core)
    ]
    columns = [Column(name.lower(), name) for name in ("Port", "Direction", "Bits")]
    return ReportTable("ports", "Ports", [*columns, Column("meaning", "Meaning", prose=True)], rows, wide=True)


def _stream_meanings(core: "Core") -> dict[str, str]:
    beat = f"{core.samples_per_clock} samples of {core.sample_width} bits, the earliest lowest"
    pace = "on every clock" if core.clocks_per_sample == 1 else f"every {core.clocks_per_sample} clocks"
    lanes = f"{core.channels} lanes, lane 0 lowest, each" if core.channels > 1 else "The estimate,"
    rate = "sample" if core.decimation == 1 else f"{core.decimation} samples"
    quantisers = core.system.quantisers
    fields = "Bit j of a sample is control j+1" if quantisers.is_binary else f"In it, {'; '.join(quantisers.fields())}"
    return {
        "clk": "The only clock, rising edge.",
        "rst": "Synchronous, active high; one clock is enough.",
        "s_axis_tdata": f"{beat if core.samples_per_clock > 1 else 'One sample'}. {fields}.",
        "s_axis_tvalid": "AXI4-Stream: the input is taken on a clock where this and s_axis_tready are high.",
        "s_axis_tready": f"The core takes an input {pace}, for as long as m_axis_tready is high.",
        "m_axis_tdata": raised(f"{lanes} in two's complement; times 2^{-core.output_frac_bits} it is in units of u."),
        "m_axis_tvalid": f"AXI4-Stream: an output for every {rate}.",
        "m_axis_tready": "Back-pressure, which loses nothing. Tie it high if there is none.",
    }


def _register_meaning(name: str) -> str:
    channels = (channel for start, channel in _REGISTER_CHANNELS.items() if name.startswith(f"s_axil_{start}"))
    return next((f"AXI4-Lite, for the coefficients: {channel} channel." for channel in channels), "")
