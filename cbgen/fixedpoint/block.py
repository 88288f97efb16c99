"""What every kind of block provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from cbgen.base.arrays import Floats, Ints
from cbgen.fixedpoint.fabric import Fabric, Resources
from cbgen.fixedpoint.noise import NoiseSource
from cbgen.fixedpoint.rate import FULL_RATE, Rate

# Takes the next elements of each input, and a slice that says which of them yield an output.
Runner = Callable[[Sequence[Any], slice], Ints]


@dataclass(frozen=True)
class Pace:
    """How a block meets its inputs: they all flow from sample `begin`, one element in `period` samples.

    It passes over `skip` elements, then yields an output for one in `every`.
    """

    begin: int = 0
    period: int = 1
    skip: int = 0
    every: int = 1


@dataclass(frozen=True)
class Context:
    """What a block's hardware depends on besides its own integers.

    Its result plus `bias` fits `width` bits, of which the lowest `drop` are not used. Input i lies within
    ±``input_peaks[i]``.
    """

    width: int
    bias: int = 0
    drop: int = 0
    input_peaks: tuple[int, ...] = ()
    pace: Pace = Pace()
    rate: Rate = FULL_RATE

    @property
    def input_widths(self) -> list[int]:
        return [peak.bit_length() + 1 for peak in self.input_peaks]

    @property
    def input_clocks(self) -> int:
        """The fewest clocks between two elements of the inputs."""
        return self.rate.clocks_between(self.pace.period)

    @property
    def rests(self) -> bool:
        """Whether there are clocks without an output."""
        return self.input_clocks * self.pace.every > 1


@dataclass(frozen=True)
class CCode:
    """A block in C99. `step` adds its result to ``int64_t sum``, which starts at zero.

    A block that reads the controls runs for each of its outputs, and has ``earlier(s, lag)``, the packed sample `lag`
    back. Any other runs for each element of its inputs, and has their values ``x[]`` and their number ``n``, from 0.
    `state` declares members of ``*s``, which start at zero. ``floor(value, bits)`` is an arithmetic shift.

    Each of `earlier`, `floor` and the block's own functions is written with ``@`` before it, for the core's name.
    """

    step: str
    state: str = ""
    functions: str = ""


class Block(ABC):
    """A filter on integer streams. Lags count elements of the input."""

    # Of its file here and in gateware/, and of its Verilog modules.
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
        """Input elements that must precede the one that yields the first output."""

    @property
    def control_lags(self) -> Sequence[int]:
        """The lags at which its hardware takes beats from the controls' delay line; none if it reads other blocks."""
        return ()

    @abstractmethod
    def kernels(self) -> list[Floats]:
        """The impulse response from each input, were nothing rounded."""

    def noise_sources(self, input_peaks: Sequence[int]) -> list[NoiseSource]:
        """Everything by which the output differs from what `kernels` give."""
        return []

    @abstractmethod
    def runner(self) -> Runner:
        """A fresh bit-true model."""

    def inner_widths(self, input_peaks: Sequence[int]) -> list[int]:
        """Of the words inside it that can be wider than its result."""
        return []

    def wrapping_words(self) -> list[tuple["Block", int]]:
        """Each word in it that is right only if its value fits its width: a block that gives it, and that width."""
        return []

    @abstractmethod
    def latency(self, context: Context, fabric: Fabric) -> int:
        """Clocks from its inputs to its output."""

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
        return False

    def image_pages(self) -> list[Ints]:
        """The words of each of its memories that a register image replaces."""
        return []

    def image_shape(self) -> list[int]:
        """The integers that decide what those words mean."""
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
    return f"{{ {', '.join(map(str, values))} }}"
