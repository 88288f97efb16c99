"""What a user can say about a capture where the file alone does not settle how to read it."""

from collections.abc import Sequence
from dataclasses import dataclass

from cbgen.base.errors import CbgenError
from cbgen.base.values import number, positive, whole

NONE = "none"  # in place of a column's name: do without
RADIXES = {"bin": 2, "oct": 8, "dec": 10, "hex": 16}
CHOICES: dict[str, tuple[str | int, ...]] = {
    "radix": tuple(RADIXES),
    "samples_in": ("rows", "columns"),
    "clock_edge": ("rising", "falling"),
    "word_bytes": (1, 2, 4, 8),
}


@dataclass(frozen=True)
class CaptureOptions:
    """Each field is the command-line option of the same name. `format_table` says which formats it applies to."""

    reverse_bits: bool = False
    # These four are text as on the command line, or numbers; `stages/wiring.py` checks them.
    swap: object = None
    invert: object = None
    shift: object = None
    range: object = None
    capture_format: str | None = None
    columns: Sequence[str | int] | None = None
    radix: str | None = None
    skip_lines: int | None = None
    samples_in: str | None = None
    variable: str | None = None
    clock: str | None = None
    clock_edge: str | None = None
    valid: str | None = None
    ready: str | None = None
    time: str | None = None
    row_rate: float | None = None
    capture_fs: float | None = None
    threshold: float | None = None
    header_bytes: int | None = None
    word_bytes: int | None = None
    any_width: bool = False

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            check_choice(name, getattr(self, name), choices)
        for name in ("skip_lines", "header_bytes"):
            whole(flag(name), getattr(self, name) or 0, 0)
        for name, check in (("row_rate", positive), ("capture_fs", positive), ("threshold", number)):
            if getattr(self, name) is not None:
                check(flag(name), getattr(self, name))
        if isinstance(self.columns, str):
            object.__setattr__(self, "columns", [name.strip() for name in self.columns.split(",")])


def check_choice(name: str, value: object, choices: Sequence[str | int]) -> None:
    if value not in (None, *choices):
        raise CbgenError(f"{flag(name)} is {value!r}; use one of {', '.join(map(str, choices))}")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
