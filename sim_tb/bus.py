"""The AXI4-Lite master of the benches."""

from typing import Any

from cocotb.clock import Clock
from cocotb.triggers import ClockCycles
from cocotbext.axi import AxiLiteBus, AxiLiteMaster


async def started(dut: Any) -> AxiLiteMaster:
    """Start the clock, reset the core, and return a master on its bus."""
    dut.rst.value, dut.s_axis_tvalid.value, dut.m_axis_tready.value = 1, 0, 1
    Clock(dut.clk, 10, "ns").start(start_high=False)
    await ClockCycles(dut.clk, 1)  # until then, the responses of a chip are X
    master = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axil"), dut.clk)
    for side in (master.write_if, master.read_if):
        side.log.setLevel("WARNING")
    await ClockCycles(dut.clk, 1)
    dut.rst.value = 0
    return master
