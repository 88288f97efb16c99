"""What reading a capture needs to know about the converter that made it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from cbgen.base.errors import CbgenError
from cbgen.base.messages import Option
from cbgen.base.quantisers import Quantisers
from cbgen.base.values import matrix
from cbgen.captures.parsing.blocks import WIDEST_WORD


@dataclass(frozen=True)
class Converter:
    """A converter with `controls` bits a sample, clocked at `fs` Hz. `fs` is None if the user gave no rate.

    `nlev` is the number of levels of each quantiser, and is empty if all have two. A sample word holds the quantisers'
    codes side by side. If the controls come from a comparator `ladder`, each code has its coarsest bit lowest.

    A file whose words hold several samples is read as that of a wider and slower converter, which `of_words` gives.
    """

    controls: int
    fs: float | None = None
    nlev: tuple[int, ...] = ()
    ladder: bool = False
    samples_per_word: int = 1

    @classmethod
    def of(cls, controls: int, fs: float | None, ladder: ArrayLike | None, nlev: Any) -> "Converter":
        """The converter for a system's `ladder` matrix and its `nlev`, either of which may be None."""
        if nlev is not None and not (quantisers := Quantisers.checked(nlev)).is_binary:
            if quantisers.controls != controls:
                raise CbgenError(f"nlev gives {quantisers.controls} bits, not {controls}; pass the system's own")
            return cls(controls, fs, quantisers.nlev)
        return cls(controls, fs, tuple(1 << bits for bits in _ladder_bits(ladder, controls)), ladder=True)

    def of_words(self, samples: int) -> "Converter":
        """The converter each of whose ticks gives a word with this many of our `samples`."""
        if samples == 1:
            return self
        if samples * self.controls > WIDEST_WORD:
            raise CbgenError(
                f"{samples} samples of {self.controls} control(s) take {samples * self.controls} bits, but a word has "
                f"at most {WIDEST_WORD}; check the system and ",
                Option("samples_per_word"),
            )
        return Converter(samples * self.controls, self.fs and self.fs / samples, samples_per_word=samples)

    @property
    def described(self) -> str:
        """The number of controls, for a message that goes "the system has …"."""
        if (samples := self.samples_per_word) == 1:
            return f"{self.controls} controls"
        return f"{self.controls // samples} control(s), which are {self.controls} bits in a word of {samples} samples"

    @property
    def bits(self) -> tuple[int, ...]:
        """The width of each quantiser's code, or nothing if all quantisers have two levels."""
        return tuple(Quantisers(self.nlev).widths.tolist())

    @property
    def holds_codes(self) -> bool:
        """Whether a word holds the codes of multi-level quantisers as plain unsigned numbers."""
        return bool(self.nlev) and not self.ladder

    @property
    def busy_bits(self) -> int:
        """How many low bits of a word are in use even for a small input: nine levels may never reach the code 8."""
        if self.samples_per_word > 1:
            return self.controls - self.controls // self.samples_per_word + 1
        if not self.holds_codes:
            return self.controls
        return self.controls - self.bits[-1] + (self.nlev[-1] // 2).bit_length()


def _ladder_bits(ladder: ArrayLike | None, controls: int) -> tuple[int, ...]:
    """The widths of the quantisers, if each is a run of controls with weights that halve. Otherwise it is empty."""
    if ladder is None:
        return ()
    steps = matrix("ladder", ladder)
    if steps.shape != (controls, controls):
        raise CbgenError(f"ladder must be {controls} x {controls}; pass the system's own")
    starts = [j for j in range(controls) if not steps[j:, :j].any()]
    runs = list(zip(starts, [*starts[1:], controls], strict=True))
    weights = [steps[stop - 1, start : stop - 1] for start, stop in runs]
    binary = all(row.all() and np.allclose(row[:-1], 2 * row[1:], rtol=0.2, atol=0) for row in weights)
    return tuple(stop - start for start, stop in runs) if binary and len(runs) < controls else ()
