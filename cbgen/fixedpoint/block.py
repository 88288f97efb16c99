"""The interface of a block, and the values that go with it.

A block is one linear filter in fixed point. It reads streams of integers, whose values are called *elements*, or the
converter's controls. A plan (graph.py) joins blocks, and takes its model, bound, cost and C from these methods.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from cbgen.base.arrays import Floats, Ints
from cbgen.fixedpoint.fabric import Fabric, Resources
from cbgen.fixedpoint.noise import NoiseSource
from cbgen.fixedpoint.rate import FULL_RATE, Rate

# A block's bit-true model. It takes the next elements of each input, and a slice that says which of them yield an
# output, and returns those outputs.
Runner = Callable[[Sequence[Any], slice], Ints]


@dataclass(frozen=True)
class Pace:
    """When a block's inputs arrive, and which of them yield an output.

    All inputs flow from sample `begin` on, with one element in `period` samples.
    The block passes over `skip` elements, then yields an output for one in `every`.
    """

    begin: int = 0
    period: int = 1
    skip: int = 0
    every: int = 1


@dataclass(frozen=True)
class Context:
    """What a block's hardware depends on besides its own integers.

    Its result plus `bias` fits `width` bits, of which the lowest `drop` are not used. Input i lies within
    ±``input_peaks[i]``. `pace` says in which samples the inputs arrive, and `rate` turns samples into clocks.
    """

    width: int
    bias: int = 0
    drop: int = 0
    input_peaks: tuple[int, ...] = ()
    pace: Pace = Pace()
    rate: Rate = FULL_RATE

    @property
    def input_widths(self) -> list[int]:
        """The bits of each input, with its sign."""
        return [peak.bit_length() + 1 for peak in self.input_peaks]

    @property
    def input_clocks(self) -> int:
        """The fewest clocks between two elements of the inputs."""
        return self.rate.clocks_between(self.pace.period)

    @property
    def rests(self) -> bool:
        """Whether there are clocks without an output."""
        return self.input_clocks * self.pace.every > 1

    def mostly_rests(self, busy_clocks: int) -> bool:
        """Whether a register that moves in `busy_clocks` for each output rests enough to be worth a clock gate."""
        return self.input_clocks * self.pace.every >= 2 * busy_clocks


@dataclass(frozen=True)
class CCode:
    """A block in C99. `step` adds its result to ``int64_t sum``, which starts at zero.

    A block that reads the controls runs for each of its outputs, and has ``earlier(s, lag)``, the packed sample `lag`
    back. Any other runs for each element of its inputs, and has their values ``x[]`` and their number ``n``, from 0.
    `state` declares members of ``*s``, which start at zero, and `functions` defines any that `step` calls.
    ``floor(value, bits)`` is an arithmetic shift.

    Each of `earlier`, `floor` and the block's own functions is written with ``@`` before it, for the core's name.
    """

    step: str
    state: str = ""
    functions: str = ""


class Block(ABC):
    """A filter on integer streams. Lags count elements of the input."""

    # The name of its files in fixedpoint/blocks/ and gateware/, and of its Verilog modules.
    name: ClassVar[str]
    # Its kind in a manifest, and the attribute behind each of its keys there. Released ones never change.
    stored_kind: ClassVar[str]
    stored_keys: ClassVar[Mapping[str, str]]
    # Whether a constant can join the result without another adder.
    absorbs_bias: ClassVar[bool] = False

    @abstractmethod
    def describe(self) -> tuple[str, str]:
        """A title and a line of detail, for people."""

    @property
    @abstractmethod
    def warm_up(self) -> int:
        """The number of input elements that must precede the one that yields the first output."""

    @property
    def control_lags(self) -> Sequence[int]:
        """The lags at which its hardware takes beats from the controls' delay line; none if it reads other blocks."""
        return ()

    @abstractmethod
    def kernels(self) -> list[Floats]:
        """The impulse response from each input, were nothing rounded."""

    def noise_sources(self, input_peaks: Sequence[int]) -> list[NoiseSource]:
        """The errors, such as truncations, by which the output differs from what `kernels` give."""
        return []

    @abstractmethod
    def runner(self) -> Runner:
        """A bit-true model of the block, in the state after a reset."""

    def inner_widths(self, input_peaks: Sequence[int]) -> list[int]:
        """The widths of those words inside the block that can be wider than its result."""
        return []

    def wrapping_words(self) -> list[tuple["Block", int]]:
        """The inner words that are computed modulo their width, and so are right only if their true value fits it.

        Each is given as a block whose result is that true value, and the width, so that a caller can check the range.
        """
        return []

    @abstractmethod
    def latency(self, context: Context, fabric: Fabric) -> int:
        """The clocks from the block's inputs to its output."""

    @abstractmethod
    def cost(self, context: Context, fabric: Fabric) -> Resources:
        """An estimate of what its gateware takes."""

    def has_long_loop(self, context: Context) -> bool:
        """Whether a loop holds more than one adder, or a choice and an adder, between two registers."""
        return False

    @abstractmethod
    def c_code(self, context: Context, label: str) -> CCode:
        """The bit-true model in C. `label` is unique in the core, and belongs in every name that it declares."""

    @property
    def loadable(self) -> bool:
        """Whether its coefficients can be written over the bus."""
        return False

    def image_pages(self) -> list[Ints]:
        """The words of each of its memories that a register image replaces."""
        return []

    def image_widths(self) -> list[int]:
        """The bits of a word in each of the `image_pages`."""
        return []

    def image_shape(self) -> list[int]:
        """The integers that decide what the words of `image_pages` mean. An image fits only a core with the same."""
        return []


class Tail:
    """Puts the last `length` elements of a stream in front of each new piece of it."""

    def __init__(self, length: int) -> None:
        self._length = length
        self._kept: np.ndarray | None = None

    def extend(self, piece: np.ndarray) -> np.ndarray:
        kept = np.zeros(self._length, piece.dtype) if self._kept is None else self._kept
        joined = np.concatenate([kept, piece])
        self._kept = joined[len(piece) :]
        return joined


def c_list(values: Sequence[object]) -> str:
    """The initialiser of a C array."""
    return f"{{ {', '.join(map(str, values))} }}"
