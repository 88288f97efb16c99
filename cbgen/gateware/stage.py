"""What the hardware of every kind of block has in common."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from importlib import import_module
from typing import Any, Generic, TypeVar, cast

from amaranth.hdl import Module, Value, signed, unsigned
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from cbgen.fixedpoint.block import Block
from cbgen.fixedpoint.graph import Plan
from cbgen.gateware.primitives import clock_gate, later, paced

Kind = TypeVar("Kind", bound=Block)


class Stage(wiring.Component, Generic[Kind]):
    """The hardware of one node: its `inputs` with the strobe `x_valid`; `Block.latency` later, `y` with `y_valid`.

    The inputs are the samples `s_lagN` for a block that reads the controls, else `x`, or `x0`, `x1` and so on.
    `y` is the block's value plus the node's bias, with the bits that the node drops still on it.
    """

    x_valid: Any
    y_valid: Any
    y: Any

    def __init__(self, plan: Plan, index: int, more_ports: Mapping[str, Any] | None = None) -> None:
        self._plan, self._node = plan, plan.nodes[index]
        self.block, self.context = cast(Kind, self._node.block), plan.context(self._node)
        self.fabric = plan.fabric
        widths = self.context.input_widths
        inputs = {f"s_lag{lag}": In(unsigned(plan.beat_width)) for lag in self.block.control_lags}
        inputs |= {f"x{place if len(widths) > 1 else ''}": In(signed(width)) for place, width in enumerate(widths)}
        outputs = {"y_valid": Out(1), "y": Out(signed(self.context.width))}
        super().__init__({"x_valid": In(1), **inputs, **outputs, **(more_ports or {})})
        self.inputs = [getattr(self, name) for name in inputs]

    def equation(self) -> list[str]:
        """Lines for the module's comment that say what `y` is, without the bias, and how it is computed."""
        raise NotImplementedError

    @property
    def comment(self) -> list[str]:
        """The lines that stand above the module in the Verilog."""
        node, context = self._node, self.context
        sources = [f"{source.width} bits, {source.frac_bits} behind the point" for source in self._plan.sources(node)]
        inputs = [f"{port.name}: {word}" for port, word in zip(self.inputs, sources, strict=False)]
        count, samples = self._plan.controls, self._plan.rate.samples_per_clock
        controls = (
            f"{samples} samples of {count} controls, N beats back"
            if samples > 1
            else f"the {count} controls, N samples back"
        )
        title, detail = self.block.describe()
        return [
            f"{title[0].upper()}{title[1:]}: {detail}.",
            *(f"  {line}" for line in self.equation()),
            *([f"  The constant {context.bias} is added, which centres y."] if context.bias else []),
            f"Widths   {'; '.join(inputs) or f's_lagN: {controls}'}.",
            f"         y: {context.width} bits, {node.frac_bits + node.drop} behind the point"
            + (f"; the lowest {node.drop} are not used." if node.drop else "."),
            f"Rate     y_valid follows x_valid number {context.pace.skip}, counted from 0, and then "
            + ("each one." if context.pace.every == 1 else f"one in {context.pace.every}."),
            f"Latency  {self.block.latency(context, self.fabric)} clocks.",
        ]

    def deliver(self, m: Module, build: Callable[[Value | None], Value]) -> None:
        """Drive the outputs, for a block that simply follows its pace.

        `build` returns the result. Its argument is an enable for its registers, or None: where clocks are gated and the
        block has some to rest in, that is the strobe of the inputs that yield an output.
        """
        due = cache(partial(paced, m, "due", self.x_valid, self.context.pace.skip, self.context.pace.every))
        result = build(clock_gate(self.fabric, due) if self.context.rests else None)
        latency = self.block.latency(self.context, self.fabric)
        m.d.comb += [self.y.eq(result), self.y_valid.eq(later(m, "due_delayed", due(), latency))]


def stage_of(plan: Plan, index: int) -> Stage[Any]:
    """The hardware of a node: the `STAGE` of the file here that has its block's name."""
    return import_module(f"cbgen.gateware.{plan.nodes[index].block.name}").STAGE(plan, index)
