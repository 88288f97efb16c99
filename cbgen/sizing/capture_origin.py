"""What a core keeps of the capture that it was sized from."""

import hashlib
import re
from dataclasses import dataclass

from cbgen.base.arrays import word_type
from cbgen.base.record import Record, checked_words

_BLOCK = 1 << 20


@dataclass(frozen=True)
class CaptureOrigin:
    """The digest, length and noise floor of a capture. `sha256` is that of its packed words, as in a plain .bin file.

    `noise_floor` is the in-band noise of the reference on it, in dB of a full-scale sine; None if it showed none.
    With `has_tone`, the core's SNRs are those of the capture's own tone.
    """

    sha256: str
    samples: int
    noise_floor: float | None = None
    has_tone: bool = False

    def __post_init__(self) -> None:
        # These come from a manifest, and go into Verilog.
        numbers = type(self.samples) is int and isinstance(self.noise_floor, int | float | None)
        if not (numbers and re.fullmatch("[0-9a-f]{64}", self.sha256)):
            raise ValueError("'capture' describes no capture")


def words_digest(capture: Record, controls: int) -> str:
    """The SHA-256 of a capture's packed words, each of which holds so many `controls`."""
    digest = hashlib.sha256()
    for start in range(0, len(capture), _BLOCK):
        digest.update(checked_words(capture[start : start + _BLOCK], controls).astype(word_type(controls)).tobytes())
    return digest.hexdigest()
