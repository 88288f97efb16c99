"""The bit-true model as a C header."""

from dataclasses import astuple

from cbgen.blueprint import Blueprint
from cbgen.export.templates import render
from cbgen.fixedpoint.block import CCode


def c_model(core: Blueprint) -> str:
    """The text of NAME.h. Each block gives its own C, in which ``@`` stands for the core's name as a prefix."""
    plan, nodes = core.plan, []
    for index, node in enumerate(plan.nodes):
        code = node.block.c_code(plan.context(node), plan.label(index))
        named = CCode(*(text.replace("@", f"{core.name}_") for text in astuple(code)))
        nodes.append((index, node, plan.pace(node), named))
    longest = max(node.block.warm_up for node in plan.nodes if not node.sources)
    return render("cbgen.rtl_templates", "model.h.j2", core=core, plan=plan, nodes=nodes, history=longest + 1)
