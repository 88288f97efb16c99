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
# Without a stated clock a core should be fast, so its tables are merged only if that saves this part of its price.
_SAVING_WORTH_SPEED = 0.08


def balanced(plan: Plan, options: CoreOptions) -> Plan:
    """The plan with the rings that make it cheapest, and with merged tables where the `options`' clock allows them."""
    if plan.fabric.on_chip:
        return plan
    fast = _with_best_rings(plan)
    merged = replace(plan, fabric=replace(plan.fabric, merges_tables=True))
    if options.clock and options.clock > usual_mhz(merged, options.device):
        return fast
    merged = _with_best_rings(merged)
    least_saving = 0 if options.clock else _SAVING_WORTH_SPEED
    return merged if _price(merged) < (1 - least_saving) * _price(fast) else fast


def _with_best_rings(plan: Plan) -> Plan:
    if plan.fabric.lut_shift_bits:  # a shift register in a LUT beats any ring
        return plan
    plans = [replace(plan, fabric=replace(plan.fabric, shortest_ring=length)) for length in _SHORTEST_RINGS]
    return min(plans, key=_price)


def _price(plan: Plan) -> float:
    return plan.fabric.price(cells(plan))
