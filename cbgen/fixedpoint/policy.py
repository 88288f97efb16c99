"""The rules that a target sets for resets, enables, initial values and memories.

No block asks what it is built on. Its gateware is made of gateware/primitives.py, which follows the `Policy` of the
plan's fabric, and its latency and cost read the same policy. A new kind of target is one more value here.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Policy:
    """How cores are built for one kind of target.

    initial_values
        Registers and memories can power up with given values. A fixed core needs none of them, but in a core that
        loads they hold the nominal coefficients, so a reset can leave the loaded set and the bus' responses alone.
        Without them, a reset must restore all that.
    resets_loops
        A reset also clears each register that can both hold and add to itself, and no unwritten memory feeds such a
        loop. A multiplexer before the adder would do in RTL, but mapping to standard cells may fold that multiplexer
        into gates that an X never leaves.
    gates_clocks
        A register that would work without an enable gets one, from which a tool can make a clock gate.
    free_enables
        A flip-flop has an enable of its own. Without one, holding a bit takes a multiplexer unless its clock is gated.
        An integrator, which seldom rests, then adds zero in place of holding, and the last one also does the work of
        the first comb. A shift register inverts from place to place, since an inverting multiplexer is smaller.
    spare_registers
        Flip-flops come with the logic at no cost, so they are spent wherever they shorten a route: around the output
        buffer, in the saturation, and behind an accumulator.
    has_memories
        The target has RAMs and ROMs that synthesis infers, and takes hints on which to use. Without them, tables are
        logic and memories are flip-flops.
    """

    initial_values: bool
    resets_loops: bool
    gates_clocks: bool
    free_enables: bool
    spare_registers: bool
    has_memories: bool

    @property
    def reset_keeps_coefficients(self) -> bool:
        """Whether a loaded set of coefficients, and the state of the bus that loads it, outlast a reset."""
        return self.initial_values


FPGA_POLICY = Policy(
    initial_values=True,
    resets_loops=False,
    gates_clocks=False,
    free_enables=True,
    spare_registers=True,
    has_memories=True,
)
CHIP_POLICY = Policy(
    initial_values=False,
    resets_loops=True,
    gates_clocks=True,
    free_enables=False,
    spare_registers=False,
    has_memories=False,
)
