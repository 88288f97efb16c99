"""A whole core: the nodes of a plan, wired together inside the stream shell."""

from collections.abc import Sequence
from functools import reduce
from operator import and_
from typing import Any

from amaranth.hdl import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from cbgen.fixedpoint import layout
from cbgen.fixedpoint.cic import Cic
from cbgen.fixedpoint.graph import Plan
from cbgen.fixedpoint.image import image_layout
from cbgen.fixedpoint.scan import ScannedTaps
from cbgen.fixedpoint.sections import Sections
from cbgen.fixedpoint.serial_fir import SerialFir
from cbgen.fixedpoint.shift_add import ShiftAdd
from cbgen.fixedpoint.taps import Taps
from cbgen.gateware.cic import CicDecimator
from cbgen.gateware.history import History
from cbgen.gateware.primitives import Stage, later, register
from cbgen.gateware.registers import Registers, axi_lite_signature
from cbgen.gateware.scan import TableScan
from cbgen.gateware.sections import PoleSections
from cbgen.gateware.serial_fir import DistributedFir
from cbgen.gateware.shell import StreamShell
from cbgen.gateware.sums import TableSum, WordSum

_STAGES: dict[type, Any] = {
    Taps: TableSum,
    ScannedTaps: TableScan,
    ShiftAdd: WordSum,
    Cic: CicDecimator,
    SerialFir: DistributedFir,
    Sections: PoleSections,
}


class Filter(wiring.Component):
    """The estimator of a plan, in the `sync` domain.

    Ports: the stream `samples` of packed controls; the stream `estimates`, with a signed lane of `lane_width` bits for
    each channel, the first lowest; and for a loadable plan `bus`, an AXI4-Lite slave.
    Latency: `Core.latency_clocks`. Cost: `Core.resources`.
    """

    samples: Any
    estimates: Any
    bus: Any

    def __init__(self, plan: Plan, lane_width: int) -> None:
        self._plan, self._lane_width = plan, lane_width
        self._arrivals = layout.arrivals(plan)
        ports = {
            "samples": In(stream.Signature(plan.controls)),
            "estimates": Out(stream.Signature(lane_width * len(plan.outputs))),
        }
        if plan.loadable_blocks:
            ports["bus"] = In(axi_lite_signature(image_layout(plan).bus_address_width))
        super().__init__(ports)

    def elaborate(self, platform: Any) -> Module:
        m, plan = Module(), self._plan
        width, latency = plan.value_width, layout.datapath_latency(plan)
        m.submodules.shell = shell = StreamShell(
            plan.controls, width * len(plan.outputs), latency, plan.decimation, plan.clocks_per_sample
        )
        wiring.connect(m, wiring.flipped(self.samples), shell.samples)
        stages = self._datapath(m, shell.sample, shell.feed)
        done, results = self._gather(m, stages, plan.outputs)
        m.d.comb += [shell.done.eq(done), shell.result.eq(Cat(_resized(m, result, width) for result in results))]

        words = [shell.estimates.payload[begin : begin + width] for begin in range(0, len(shell.result), width)]
        m.d.comb += [
            self.estimates.payload.eq(Cat(_resized(m, word.as_signed(), self._lane_width) for word in words)),
            self.estimates.valid.eq(shell.estimates.valid),
            shell.estimates.ready.eq(self.estimates.ready),
        ]
        if plan.loadable_blocks:
            self._connect_bus(m, [stages[index] for index in plan.loadable_blocks])
        return m

    def _datapath(self, m: Module, sample: Value, feed: Value) -> list[Stage]:
        plan = self._plan
        lags = layout.history_lags(plan)
        m.submodules.history = history = History(plan.controls, lags)
        m.d.comb += [history.sample.eq(sample), history.valid.eq(feed)]
        earlier = dict(zip(lags, history.taps, strict=True))
        stages: list[Stage] = []
        for index, node in enumerate(plan.nodes):
            stage = _STAGES[type(node.block)](plan, node, node.block)
            m.submodules[f"{node.block.describe()[0].lower().replace(' ', '_').replace('-', '_')}_{index}"] = stage
            if isinstance(node.block, Taps):
                valid, values = history.done, [earlier[lag] for lag in layout.read_lags(node.block)]
            else:
                valid, values = self._gather(m, stages, node.sources)
            m.d.comb += [stage.valid.eq(valid), *(port.eq(it) for port, it in zip(stage.inputs, values, strict=True))]
            stages.append(stage)
        return stages

    def _gather(self, m: Module, stages: Sequence[Stage], indices: Sequence[int]) -> tuple[Value, list[Value]]:
        """The values of some nodes, with the early ones held for the latest, and the strobe of all of them."""
        latest = max(self._arrivals[index] for index in indices)
        strobes, values = [], []
        for index in indices:
            node = self._plan.nodes[index]
            strobe, value = stages[index].done, stages[index].y[node.drop :].as_signed()
            # A register can hold a value for as long as the next one is sure to take.
            longest = layout.clocks_between(self._plan, node.period)
            for waited in range(self._arrivals[index], latest, longest):
                value = register(m, value, enable=strobe if longest > 1 else None)
                strobe = later(m, strobe, min(longest, latest - waited))
            strobes.append(strobe)
            values.append(value)
        return reduce(and_, strobes), values

    def _connect_bus(self, m: Module, tables: Sequence[Any]) -> None:
        m.submodules.registers = registers = Registers(image_layout(self._plan))
        wiring.connect(m, wiring.flipped(self.bus), registers.bus)
        load = registers.load
        for table in tables:
            m.d.comb += [
                getattr(table.load, name).eq(getattr(load, name)) for name in ("write", "address", "data", "wanted")
            ]
        in_use = Cat(table.load.in_use for table in tables)
        m.d.comb += load.in_use.eq(Mux(load.wanted, in_use.all(), in_use.any()))


def _resized(m: Module, value: Value, width: int) -> Signal:
    resized = Signal(signed(width))
    m.d.comb += resized.eq(value)
    return resized
