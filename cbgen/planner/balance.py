"""Balancing a plan's flip-flops against its LUTs, since whichever runs out first sets its size.

A ring in LUT RAM takes 1.5 LUTs and one flip-flop for each bit of its word, where a shift register takes a flip-flop
for each bit of every word. A table that shares its clock with the adder behind it needs no register, but is slower.
Neither changes a value that the plan computes.
"""

from dataclasses import replace

from cbgen.fixedpoint.cost import cells, usual_mhz
from cbgen.fixedpoint.graph import Plan
from cbgen.planner.core_options import CoreOptions

# The choices for `Fabric.shortest_ring`, from no rings to the most. A ring of two words would save too little.
_SHORTEST_RINGS = (0, 8, 4, 3)


def balanced(plan: Plan, options: CoreOptions) -> Plan:
    """The plan with the rings that make it cheapest, and with merged tables if the `options` state a slow clock."""
    if plan.fabric.on_chip:
        return plan
    plans = [plan]
    merged = replace(plan, fabric=replace(plan.fabric, merges_tables=True))
    if options.clock and options.clock <= usual_mhz(merged, options.device):
        plans.append(merged)
    return min(map(_with_best_rings, plans), key=_price)


def _with_best_rings(plan: Plan) -> Plan:
    if plan.fabric.lut_shift_bits:  # a shift register in a LUT beats any ring
        return plan
    plans = [replace(plan, fabric=replace(plan.fabric, shortest_ring=length)) for length in _SHORTEST_RINGS]
    return min(plans, key=_price)


def _price(plan: Plan) -> float:
    return plan.fabric.price(cells(plan))
