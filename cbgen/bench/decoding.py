"""Decoding one capture in bounded memory, in floating point or as a core would, and measuring the estimates."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from cbgen.analog.system import System
from cbgen.analysis.measured import Measured
from cbgen.analysis.metrics import MIN_SAMPLES
from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError, warn
from cbgen.base.messages import Option
from cbgen.checks.findings import CheckedCapture
from cbgen.estimator.estimator_reference import EstimatorReference
from cbgen.estimator.passband import gains_db
from cbgen.estimator.stream import BLOCK, estimate_blocks, settling_samples

if TYPE_CHECKING:
    from cbgen.core import Core

# The figures come from at most this many estimates, which bounds the memory.
_MEASURED_ROWS = 1 << 20
# This share of the outputs may saturate, since the peaks of a full-scale sine touch the limits.
_CLIPPED = 0.02


def discard(blocks: Iterator[Floats]) -> None:
    """Take all the blocks, and keep none."""
    deque(blocks, maxlen=0)


@dataclass(frozen=True, eq=False)
class Decoder:
    """The bit-true model of `core`, or without one the floating-point `reference`.

    The figures are measured in `band`, in Hz. `tone` is the frequency of the test tone, if the user has stated it.
    `block` samples are decoded at a time.
    """

    reference: EstimatorReference
    core: "Core | None"
    band: tuple[float, float]
    tone: float | None = None
    block: int = BLOCK

    @property
    def system(self) -> System:
        return self.reference.system

    @property
    def rows_per_tick(self) -> float:
        return self.reference.interpolation / self.reference.decimation

    @property
    def rate(self) -> float:
        """The rate of the estimates, in Hz."""
        return self.system.fs * self.rows_per_tick

    @property
    def border(self) -> int:
        """The samples at each end of a capture whose estimates are not accurate. A core emits none of those."""
        return 0 if self.core else settling_samples(self.reference)

    def first_sample(self, capture: CheckedCapture) -> int:
        """The tick of the first estimate, counted in the capture's file."""
        return capture.first + (self.core.first_sample if self.core else 0)

    def most_rows(self, capture: CheckedCapture) -> int:
        """An upper limit of the number of estimates, which is exact in floating point."""
        return -(-len(capture) // self.reference.decimation) * self.reference.interpolation

    def unmeasured_rows(self, capture: CheckedCapture) -> int:
        """The estimates at each end that are left out of the figures. Of a short capture, half is still measured."""
        return int(np.ceil(min(self.border, len(capture) / 4) * self.rows_per_tick))

    def gain_db(self, frequency: float, channel: int) -> float:
        """The gain from an input to its estimate, at a frequency in Hz."""
        added = self.core.added_gain if self.core else None
        return float(gains_db(self.reference, np.array([frequency]), added)[0, channel])

    def decode(
        self,
        capture: CheckedCapture,
        consume: Callable[[Iterator[Floats]], object] = discard,
        advance: Callable[[float], object] = lambda _: None,
    ) -> "Decoded":
        """Decode and measure `capture`, with a warning for each doubt of the figures.

        `consume` gets all the estimates, in blocks with a column for each input. `advance` is told of samples done.
        """
        inputs, border = self.system.inputs, self.unmeasured_rows(capture)
        kept = np.empty((max(min(self.most_rows(capture) - 2 * border, _MEASURED_ROWS), 0), inputs))
        count = 0

        def rows() -> Iterator[Floats]:
            nonlocal count
            for channels in self._blocks(capture, advance):
                block = channels.reshape(-1, inputs)
                start = max(count - border, 0)
                part = block[max(border - count, 0) :][: max(len(kept) - start, 0)]
                kept[start : start + len(part)] = part
                count += len(block)
                yield block

        consume(rows())
        kept = kept[: max(count - border, 0)]
        decoded = Decoded(self, capture, count, border, kept, self._measured(kept))
        self._warn_of_doubts(decoded)
        return decoded

    def _blocks(self, capture: CheckedCapture, advance: Callable[[float], object]) -> Iterator[Floats]:
        if (core := self.core) is None:
            yield from estimate_blocks(self.reference, capture, self.block, advance)
            return
        if len(capture) <= core.first_sample + core.delay:
            raise CbgenError(
                f"{capture.name} has {len(capture)} samples, but the core's first output needs "
                f"{core.first_sample + core.delay + 1}; record more"
            )
        model = core.model()
        for start in range(0, len(capture), self.block):
            words = capture[start : start + self.block]
            yield np.ldexp(model.push(words).astype(float), -core.output_frac_bits)
            advance(len(words))

    def _measured(self, rows: Floats) -> list[Measured]:
        if len(rows) < MIN_SAMPLES:
            return []
        return [Measured.as_stated(self.system, column, self.rate, self.band, self.tone) for column in rows.T]

    def _warn_of_doubts(self, decoded: "Decoded") -> None:
        rows, inputs = decoded.rows, decoded.inputs
        if inputs and (self.band[1] - self.band[0]) * len(rows) < self.rate:
            warn(f"the band is narrower than the resolution, {self.rate / len(rows):.3g} Hz; widen it, or record more")
        for number, measured in enumerate(inputs, 1):
            for doubt in measured.doubts:
                warn(f"input {number}: " if len(inputs) > 1 else "", doubt)
        if self.core and self.core.word and (share := decoded.saturated_share):
            cause = f"{share:.1%} of the outputs saturate at ±{self.core.word.limit:g}"
            warn(cause, "; lower the input, or drop ", Option("output_bits"))
        if len(decoded.capture) < 2 * self.border // 3:
            warn(f"the capture is short: up to {self.border:,} samples at each end lack the past or future they need")


@dataclass(frozen=True, eq=False)
class Decoded:
    """What a `decoder` made of a `capture`.

    It gave `count` estimates. `rows` are those that were measured, which start at number `first_row`, with a column
    for each input. `inputs` are their figures; there are none if the rows are too few.
    """

    decoder: Decoder
    capture: CheckedCapture
    count: int
    first_row: int
    rows: Floats
    inputs: list[Measured]

    @property
    def saturated_share(self) -> float:
        """The share of a core's outputs that saturate, or 0 if they are no more than a full-scale sine would give."""
        word = self.decoder.core.word if self.decoder.core else None
        share = word.clipping(self.rows) if word else 0.0
        return share if share > _CLIPPED else 0.0

    def as_dict(self) -> dict[str, Any]:
        """The figures for JSON: the first input's at the top, and those of all under `inputs`."""
        decoder = self.decoder
        inputs = [measured.as_dict() for measured in self.inputs] or [_UNMEASURED] * decoder.system.inputs
        return {
            "file": self.capture.name,
            "samples": len(self.capture),
            "fs": decoder.system.fs,
            "estimates": self.count,
            "rate": decoder.rate,
            "first_sample": decoder.first_sample(self.capture),
            "measured_rows": [self.first_row, self.first_row + len(self.rows)],
            "band": list(decoder.band),
            "overloaded": bool(self.capture.overloads or self.saturated_share),
            **inputs[0],
            "inputs": inputs,
        }


_UNMEASURED: dict[str, Any] = dict.fromkeys(Measured(None, 0.0, 0.0).as_dict()) | {"tones": []}
