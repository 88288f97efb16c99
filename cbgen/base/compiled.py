"""Inner loops that Numba compiles."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def compiled(loop: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Compile `loop` when it is first called, so that only a command that runs it waits for Numba's import."""

    @cache
    def machine_code() -> Any:
        from numba import njit

        return njit(cache=True, nogil=True)(loop)

    @wraps(loop)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        return machine_code()(*arguments, **keywords)

    return call
