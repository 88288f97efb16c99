"""What the user has chosen about a capture, and what has been guessed so far."""

from dataclasses import dataclass, field

from cbgen.base.messages import Option
from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.converter import Converter


@dataclass(frozen=True)
class Choices:
    """`guesses` holds the guessed options by their keyword, in the order in which they were guessed."""

    converter: Converter
    options: CaptureOptions
    guesses: dict[str, Option] = field(default_factory=dict)
    picked_bits: tuple[int, ...] = ()  # the places in a bus of the single bits that the user named as the controls

    def guess(self, keyword: str, value: object) -> None:
        """Note that a rule chose what the option `keyword` chooses when it is given as `value`."""
        self.guesses[keyword] = Option(keyword, value)
