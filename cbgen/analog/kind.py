"""A kind of converter is one way to describe a converter by the keys of a system file."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from cbgen.analog.loop import ControlLoop
from cbgen.analog.model import LinearModel
from cbgen.base.errors import CbgenError

Keys = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Kind:
    """How the keys of one kind become a linear model and a control loop, and back.

    `marker` is the key that selects the kind. `build` takes the keys as its arguments, and checks them. `keys` is its
    reverse, without T, eta2 and band, which every kind has. `changed` applies a user's changes to a converter's keys.
    In messages the kind goes by its `name`, and "check the signs" is followed by its `loop_keys`.
    """

    name: str
    marker: str
    loop_keys: str
    build: Callable[..., tuple[LinearModel, ControlLoop]]
    keys: Callable[[Any, ControlLoop], Keys]
    changed: Callable[[Any, Keys, Keys], Keys]

    @property
    def parameters(self) -> Mapping[str, inspect.Parameter]:
        """The keys that this kind takes, with their defaults."""
        return inspect.signature(self.build).parameters

    def check_complete(self, keys: Collection[str]) -> None:
        """Refuse `keys` that belong to another kind, or that lack one which this kind needs."""
        parameters = self.parameters
        if foreign := sorted(key for key in keys if key not in parameters):
            raise CbgenError(f"{self.marker} describes {self.name}, which has no {foreign[0]}; remove one of them")
        check_required(parameters, keys, self.name)


def check_required(parameters: Mapping[str, inspect.Parameter], keys: Collection[str], name: str) -> None:
    """Refuse `keys` that lack one of the `parameters` without a default. `name` is what they are meant to describe."""
    required = [key for key, parameter in parameters.items() if parameter.default is parameter.empty]
    if missing := [key for key in required if key not in keys]:
        raise CbgenError(f"no {' and no '.join(missing)} is given; {name} needs {', '.join(required)}")
