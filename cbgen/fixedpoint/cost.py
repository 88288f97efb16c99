"""What a whole plan takes of its part: its blocks, and what joins them."""

from cbgen.fixedpoint import timing
from cbgen.fixedpoint.chip import adder_ps
from cbgen.fixedpoint.devices import Device
from cbgen.fixedpoint.fabric import LEVEL_PS, Resources
from cbgen.fixedpoint.graph import Plan


def resources(plan: Plan) -> Resources:
    """The estimated size of the core, as synthesis for its fabric would report it."""
    return plan.fabric.counted(cells(plan))


def usual_mhz(plan: Plan, device: Device) -> float:
    """The clock that cores with such blocks reach as a rule. Only place and route can tell it for this core."""
    if (speeds := device.speeds) is None:
        return 1e6 // (adder_ps(plan.widest_word) + LEVEL_PS)
    has_loops = any(node.block.has_long_loop(plan.context(node)) for node in plan.nodes)
    mhz = min(speeds.pipelines, speeds.loops) if has_loops else speeds.pipelines
    if plan.fabric.merges_tables:
        mhz = min(mhz, speeds.loops)  # a table and an adder take about as long as a choice and an adder
    return min(mhz, speeds.rams) if cells(plan).rams else mhz


def cells(plan: Plan) -> Resources:
    """The size of the core in the cells that the blocks count, before `Fabric.counted`."""
    fabric, clocks = plan.fabric, timing.arrivals(plan)
    total = _shell(plan)
    for length, begins in timing.history_segments(timing.history_lags(plan)).items():
        total += fabric.delay(length, plan.beat_width * len(begins))
    for node in plan.nodes:
        context = plan.context(node)
        total += node.block.cost(context, fabric) + fabric.counter(max(context.pace.skip, context.pace.every - 1))
        latest = max((clocks[source] for source in node.sources), default=0)
        for source in node.sources:  # an early input waits for the latest, and its strobe with it
            early = latest - clocks[source]
            held = -(-early // context.input_clocks) * plan.nodes[source].width
            total += Resources(ffs=held + early) + fabric.enables(held * (context.input_clocks > 1))
    return total


def _shell(plan: Plan) -> Resources:
    """The handshakes, the output buffer and the saturation."""
    fabric, latency, width = plan.fabric, timing.datapath_latency(plan), plan.value_width * len(plan.outputs)
    size = timing.buffer_size(latency, plan.clocks_per_output, fabric)
    total = fabric.counter(size.depth) * 3 + fabric.counter(plan.rate.clocks_per_beat - 1)
    page = fabric.memory(size.rows, width, block_ram=False, writable=True, registered=fabric.policy.spare_registers)
    total += page * size.pages
    total += fabric.counter(timing.dropped_at_switch(plan))
    if size.pages > 1:
        total += Resources(width * (size.pages + 1) // 2, width + 6 * size.pages)
    limiter = Resources(width, timing.saturation_clocks(fabric) * width)
    return total + Resources(8, 2 * plan.beat_width + latency) + limiter * plan.saturates
