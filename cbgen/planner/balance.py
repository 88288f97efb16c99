"""Balancing a plan's flip-flops against its LUTs, since whichever runs out first sets its size.

A ring in LUT RAM takes 1.5 LUTs and one flip-flop for each bit of its word, where a shift register takes a flip-flop
for each bit of every word. A table that shares its clock with the adder behind it needs no register, but is slower.
Neither changes a value that the plan computes.
"""

from dataclasses import replace

from cbgen.fixedpoint.cost import cells
from cbgen.fixedpoint.graph import Plan

# The choices for `Fabric.shortest_ring`, from no rings to the most. A ring of two words would save too little.
_SHORTEST_RINGS = (0, 8, 4, 3)


def balanced(plan: Plan) -> Plan:
    """The plan with the rings that make it cheapest."""
    fabric = plan.fabric
    if not fabric.policy.has_memories or fabric.lut_shift_bits:  # a shift register in a LUT beats any ring
        return plan
    plans = [replace(plan, fabric=replace(fabric, shortest_ring=length)) for length in _SHORTEST_RINGS]
    return min(plans, key=_price)


def _price(plan: Plan) -> float:
    return plan.fabric.price(cells(plan))
