"""Messages that hold the options they name as data.

A Python caller must be told ``decimate=16``, and a shell user ``--decimate 16``. So the code that finds a fault lists
the parts of its message, and whoever shows the message spells the options:

    raise CbgenError("the band folds onto itself; use ", Option("decimate", 16))

An f-string would spell an option at once, as Python does, so options and messages are never put into one.
"""

import shlex
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Placeholder:
    """Stands for a value that the user must choose, as DB does in ``snr=DB``."""

    name: str

    def __repr__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Option:
    """An option by its Python keyword, with the value that a message speaks of, if any.

    `typed` is the value as it is typed in a shell, where the two differ by more than commas between the items of a
    list. The range ``(0, 100)``, for example, is typed as ``0:100``.
    """

    keyword: str
    value: object = None
    typed: str | None = None

    def __str__(self) -> str:
        return self.as_keyword()

    def as_keyword(self) -> str:
        """The option as it is written in a Python call."""
        return self.keyword if self.value is None else f"{self.keyword}={_plain(self.value)!r}"

    def as_arguments(self) -> list[str]:
        """The option as the words of a command line. True gives the bare flag, and False its negation."""
        flag = "--" + ("no-" if self.value is False else "") + self.keyword.replace("_", "-")
        if self.value is None or isinstance(self.value, bool):
            return [flag]
        text = _typed(_plain(self.value)) if self.typed is None else self.typed
        # On its own, a word that starts with a dash may be taken for the next flag.
        return [f"{flag}={text}"] if text.startswith("-") else [flag, text]

    def as_flag(self) -> str:
        """The option as it is typed in a shell, quoted so that it works when it is pasted."""
        return shlex.join(self.as_arguments())


@dataclass(frozen=True, init=False)
class Message:
    """Text with options in it. `str` spells them as keywords."""

    parts: tuple[str | Option, ...]

    def __init__(self, *parts: "Part") -> None:
        flat = (piece for part in parts for piece in (part.parts if isinstance(part, Message) else (part,)))
        object.__setattr__(self, "parts", tuple(piece for piece in flat if piece != ""))

    def __bool__(self) -> bool:
        return bool(self.parts)

    def __str__(self) -> str:
        return self._spelled(Option.as_keyword)

    def with_flags(self) -> str:
        """The message for a shell user."""
        return self._spelled(Option.as_flag)

    @property
    def options(self) -> tuple[Option, ...]:
        return tuple(part for part in self.parts if isinstance(part, Option))

    def renamed(self, keywords: Mapping[str, str]) -> "Message":
        """The message for a caller that offers some of the options under other names."""
        return Message(
            *(
                replace(part, keyword=keywords.get(part.keyword, part.keyword)) if isinstance(part, Option) else part
                for part in self.parts
            )
        )

    def _spelled(self, spell: Callable[[Option], str]) -> str:
        return "".join(spell(part) if isinstance(part, Option) else str(part) for part in self.parts)


Part = str | Option | Message


def joined(separator: str, parts: Iterable[Part]) -> Message:
    """Like `str.join`, for parts of a message."""
    return Message(*[piece for part in parts for piece in (separator, part)][1:])


@dataclass(frozen=True, kw_only=True)
class _OptionOfFunction(Option):
    """An option whose keyword is spelled with the name of the function that takes it. Its flag is that of `plain`."""

    plain: Option

    def as_arguments(self) -> list[str]:
        return self.plain.as_arguments()


def of_function(function: str, *parts: Part) -> Message:
    """A message whose options a Python caller must give to `function`, and not to the function that they called."""
    return Message(
        *(
            _OptionOfFunction(f"{function}'s {part.keyword}", part.value, plain=part)
            if isinstance(part, Option)
            else part
            for part in Message(*parts).parts
        )
    )


def _plain(value: object) -> object:
    """The value without NumPy's types, whose names would show in a message."""
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    return value.tolist() if hasattr(value, "tolist") else value


def _typed(value: object) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(_typed, value))
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)
