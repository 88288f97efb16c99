"""A whole core: the nodes of a plan, wired together inside the stream shell."""

from collections.abc import Sequence
from typing import Any

from amaranth.hdl import Cat, Module, Mux, Value, signed
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from cbgen.fixedpoint import timing
from cbgen.fixedpoint.graph import Plan
from cbgen.fixedpoint.image import image_layout
from cbgen.gateware.history import History
from cbgen.gateware.primitives import comment_on, later, register, wire
from cbgen.gateware.registers import Registers, axi_lite_signature
from cbgen.gateware.saturation import Saturation
from cbgen.gateware.shell import LeanShell, StreamShell
from cbgen.gateware.stage import Stage, stage_of
from cbgen.gateware.switch_guard import SwitchGuard


class Filter(wiring.Component):
    """The estimator of a plan, in the `sync` domain.

    Ports: the stream `samples` of packed controls, the earliest sample lowest; the stream `estimates`, with a signed
    lane of `lane_width` bits for each channel, the first lowest; and for a loadable plan `bus`, an AXI4-Lite slave.
    Latency: `Core.latency_clocks`. Cost: `Core.resources`.
    """

    samples: Any
    estimates: Any
    bus: Any

    def __init__(self, plan: Plan, lane_width: int) -> None:
        self._plan, self._lane_width = plan, lane_width
        self._arrivals = timing.arrivals(plan)
        ports = {
            "samples": In(stream.Signature(plan.beat_width)),
            "estimates": Out(stream.Signature(lane_width * len(plan.outputs))),
        }
        if plan.loadable_blocks:
            ports["bus"] = In(axi_lite_signature(image_layout(plan).bus_address_width))
        super().__init__(ports)
        results = ", ".join(f"{plan.label(index)}_y" for index in plan.outputs)
        self.comment = [
            "The blocks, wired together inside the stream shell. A result that comes early is held for the others.",
            f"  estimates_payload = {results}, less the unused low bits",
            f"Widths   {plan.beat_width} bits in; {plan.value_width} bits out, sign-extended to lanes of {lane_width}.",
            f"Latency  {timing.core_latency(plan)} clocks.",
        ]

    def elaborate(self, platform: Any) -> Module:
        m, plan = Module(), self._plan
        width, latency = plan.value_width, timing.datapath_latency(plan)
        shell_kind = StreamShell if plan.fabric.policy.spare_registers else LeanShell
        m.submodules.shell = shell = shell_kind(
            plan.beat_width,
            width * len(plan.outputs),
            latency,
            plan.decimation,
            plan.rate,
            plan.fabric,
        )
        wiring.connect(m, wiring.flipped(self.samples), shell.samples)
        stages = self._datapath(m, shell.sample, shell.feed)
        done, results = self._gather(m, stages, plan.outputs)
        if plan.saturates:
            m.submodules.saturation = limiter = Saturation(len(results), plan.unlimited_width, width, plan.fabric)
            m.d.comb += [limiter.x_valid.eq(done), *(x.eq(y) for x, y in zip(limiter.inputs, results, strict=True))]
            done, results = limiter.y_valid, limiter.outputs
        if plan.loadable_blocks:
            done = self._connect_bus(m, [stages[index] for index in plan.loadable_blocks], done)
        words = [wire(m, f"channel{at}", result, signed(width)) for at, result in enumerate(results)]
        comment_on(words[0], "The result of each channel, on its way into the shell's buffer.")
        m.d.comb += [shell.done.eq(done), shell.result.eq(Cat(words))]

        lanes = [
            wire(m, f"lane{at}", shell.estimates.payload[at * width :][:width].as_signed(), signed(self._lane_width))
            for at in range(len(words))
        ]
        comment_on(lanes[0], "Each channel leaves in a lane, which its sign fills up.")
        m.d.comb += [
            self.estimates.payload.eq(Cat(lanes)),
            self.estimates.valid.eq(shell.estimates.valid),
            shell.estimates.ready.eq(self.estimates.ready),
        ]
        return m

    def _datapath(self, m: Module, sample: Value, feed: Value) -> list[Stage]:
        """Build the delay line of the controls and the hardware of every node, and return the latter."""
        plan = self._plan
        m.submodules.history = history = History(plan.beat_width, timing.history_lags(plan), plan.fabric)
        m.d.comb += [history.s.eq(sample), history.s_valid.eq(feed)]
        stages: list[Stage] = []
        for index, node in enumerate(plan.nodes):
            m.submodules[plan.label(index)] = stage = stage_of(plan, index)
            if node.sources:
                valid, values = self._gather(m, stages, node.sources)
            else:
                valid, values = history.lags_valid, [history.at[lag] for lag in node.block.control_lags]
            m.d.comb += [
                stage.x_valid.eq(valid),
                *(port.eq(value) for port, value in zip(stage.inputs, values, strict=True)),
            ]
            stages.append(stage)
        return stages

    def _gather(self, m: Module, stages: Sequence[Stage], indices: Sequence[int]) -> tuple[Value, list[Value]]:
        """One strobe for the nodes at `indices`, and their values, of which the early ones wait for the latest.

        The nodes share one period, so the strobe of the one that starts last serves for all. An AND of their strobes
        would lie in front of every enable of the block that follows.
        """
        leader = max(indices, key=lambda index: (self._plan.nodes[index].start, self._arrivals[index]))
        latest = max(self._arrivals[index] for index in indices)
        strobes, values = {}, []
        for index in indices:
            node = self._plan.nodes[index]
            strobe, value = stages[index].y_valid, stages[index].y[node.drop :].as_signed()
            # A register can hold a value for as long as the next one is sure to take.
            longest = self._plan.rate.clocks_between(node.period)
            for step, waited in enumerate(range(self._arrivals[index], latest, longest), 1):
                name = f"{self._plan.label(index)}_held{step}"
                held = register(m, name, value, enable=strobe if longest > 1 else None)
                value = comment_on(held, "This result is early, and waits for the others.")
                if index == leader or 1 < longest < latest - waited:
                    strobe = later(m, f"{name}_valid", strobe, min(longest, latest - waited))
            strobes[index] = strobe
            values.append(value)
        return strobes[leader], values

    def _connect_bus(self, m: Module, tables: Sequence[Any], done: Value) -> Value:
        """Connect the bus to the loadable `tables`. Returns `done` without the outputs that mix two sets."""
        m.submodules.registers = registers = Registers(image_layout(self._plan), self._plan.fabric.policy)
        wiring.connect(m, wiring.flipped(self.bus), registers.bus)
        load = registers.load
        for table in tables:
            m.d.comb += [
                getattr(table.load, name).eq(getattr(load, name)) for name in ("write", "address", "data", "wanted")
            ]
        sets = [table.load.in_use for table in tables]
        if dropped := timing.dropped_at_switch(self._plan):
            m.submodules.switch_guard = guard = SwitchGuard(dropped, self._plan.fabric)
            m.d.comb += [guard.wanted.eq(load.wanted), guard.x_valid.eq(done)]
            done, sets = guard.y_valid, [*sets, guard.settled]
        in_use = wire(m, "sets_in_use", Cat(sets))
        comment_on(in_use, "A switch is over when all of these name the wanted set.")
        m.d.comb += load.in_use.eq(Mux(load.wanted, in_use.all(), in_use.any()))
        return done
