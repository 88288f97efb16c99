"""The bit-true model as a C header."""

from typing import TYPE_CHECKING

from cbgen.export.verilog import render
from cbgen.fixedpoint.taps import Taps

if TYPE_CHECKING:
    from cbgen.core import Core


def c_model(core: "Core") -> str:
    plan = core.plan
    longest = max(node.block.lags[-1] for node in plan.nodes if isinstance(node.block, Taps))
    nodes = [(index, node, node.block, plan.pace(node)) for index, node in enumerate(plan.nodes)]
    return render("cbgen.rtl_templates", "model.h.j2", core=core, plan=plan, nodes=nodes, history=longest + 1)
