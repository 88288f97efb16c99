"""A plan as a manifest holds it. Each map leads from a stored key, which never changes, to today's attribute."""

from collections.abc import Mapping
from dataclasses import replace
from operator import attrgetter
from typing import Any

from cbgen.fixedpoint.blocks import KINDS
from cbgen.fixedpoint.chip import CHIP, Chip
from cbgen.fixedpoint.fabric import FABRICS, BlockRams, Fabric
from cbgen.fixedpoint.graph import Node, Plan
from cbgen.fixedpoint.rate import Rate

_PLAN_KEYS = {
    "controls": "controls",
    "clocks_per_sample": "rate.clocks_per_sample",
    "delay": "delay",
    "outputs": "outputs",
    "output_bits": "output_bits",
    "samples_per_clock": "rate.samples_per_clock",
}
_NODE_KEYS = {
    "sources": "sources",
    "bias": "bias",
    "drop": "drop",
    "start": "start",
    "period": "period",
    "peak": "peak",
    "frac_bits": "frac_bits",
}
_FORMAT_1_FABRIC = {"family": "ecp5", "block_rams": "any"}
_KINDS = {kind.stored_kind: kind for kind in KINDS}


def stored_values(value: object, keys: Mapping[str, str]) -> dict[str, Any]:
    """The attributes of `value` that `keys` names, under their stored keys."""
    return {key: attrgetter(attribute)(value) for key, attribute in keys.items()}


def attributes(stored: Mapping[str, Any], keys: Mapping[str, str]) -> dict[str, Any]:
    """The reverse of `stored_values`. A key that the map lacks is a KeyError."""
    return {keys[key]: value for key, value in stored.items()}


def plan_to_dict(plan: Plan) -> dict[str, Any]:
    nodes = [
        {
            "block": {"kind": node.block.stored_kind, **stored_values(node.block, node.block.stored_keys)},
            **stored_values(node, _NODE_KEYS),
        }
        for node in plan.nodes
    ]
    fabric: dict[str, Any] = {"family": plan.fabric.family, "block_rams": plan.fabric.block_rams.value}
    if isinstance(plan.fabric, Chip):
        fabric["period_ps"] = plan.fabric.period_ps
    else:
        fabric |= {"shortest_ring": plan.fabric.shortest_ring, "merges_tables": plan.fabric.merges_tables}
    return {**stored_values(plan, _PLAN_KEYS), "fabric": fabric, "nodes": nodes}


def plan_from_dict(stored: Mapping[str, Any]) -> Plan:
    nodes = []
    for node in stored["nodes"]:
        kind = _KINDS[node["block"]["kind"]]
        block = kind(**_integers(node["block"], kind.stored_keys, "kind"))
        nodes.append(Node(block=block, **_integers(node, _NODE_KEYS, "block")))
    fabric = _fabric(stored.get("fabric", _FORMAT_1_FABRIC))
    given = {key: value for key, value in stored.items() if value is not None}
    values = _integers(given, _PLAN_KEYS, "nodes", "fabric")
    rate = Rate(values.pop("rate.clocks_per_sample"), values.pop("rate.samples_per_clock", 1))
    return Plan(rate=rate, nodes=tuple(nodes), fabric=fabric, **values)


def _fabric(stored: Mapping[str, Any]) -> Fabric:
    if stored["family"] != CHIP.family:
        if (shortest_ring := _frozen(stored.get("shortest_ring", 0))) < 0 or shortest_ring == 1:
            raise ValueError("a ring needs at least two words")
        return replace(
            FABRICS[stored["family"]],
            block_rams=BlockRams(stored["block_rams"]),
            shortest_ring=shortest_ring,
            merges_tables=bool(_frozen(stored.get("merges_tables", False))),
        )
    if (period := _frozen(stored["period_ps"])) < 1:
        raise ValueError("the clock's period is not positive")
    return replace(CHIP, period_ps=period)


def _integers(stored: Mapping[str, Any], keys: Mapping[str, str], *others: str) -> dict[str, Any]:
    """The stored values by their attributes, without the keys `others`, which the caller reads itself."""
    return attributes({key: _frozen(value) for key, value in stored.items() if key not in others}, keys)


def _frozen(value: Any) -> Any:
    """An integer, or nested lists of them as tuples. Anything else is a TypeError."""
    if isinstance(value, list | tuple):
        return tuple(_frozen(element) for element in value)
    if not isinstance(value, int):
        raise TypeError(f"{value!r} is not an integer")
    return value
