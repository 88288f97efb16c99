"""What a whole plan takes of an FPGA: its blocks, and what joins them."""

from cbgen.fixedpoint import timing
from cbgen.fixedpoint.fabric import ECP5, Fabric, Resources
from cbgen.fixedpoint.graph import Plan


def resources(plan: Plan, fabric: Fabric = ECP5) -> Resources:
    clocks = timing.arrivals(plan)
    total = _shell(plan, max(clocks[index] for index in plan.outputs), fabric)
    for length, begins in timing.history_segments(timing.history_lags(plan)).items():
        total += fabric.delay(length, plan.controls * len(begins))
    for node in plan.nodes:
        context = plan.context(node)
        total += node.block.cost(context, fabric) + fabric.counter(max(context.pace.skip, context.pace.every - 1))
        latest = max((clocks[source] for source in node.sources), default=0)
        for source in node.sources:  # an early input waits for the latest, and its strobe with it
            early = latest - clocks[source]
            total += Resources(ffs=-(-early // context.input_clocks) * plan.nodes[source].width + early)
    return total


def _shell(plan: Plan, latency: int, fabric: Fabric) -> Resources:
    depth, _ = timing.buffer_size(latency, plan.clocks_between(plan.decimation))
    counters = fabric.counter(depth) * 3 + fabric.counter(plan.clocks_per_sample - 1)
    buffer = fabric.memory(depth, plan.value_width * len(plan.outputs), block_ram=False, writable=True)
    return counters + buffer + Resources(8, 2 * plan.controls + latency)
