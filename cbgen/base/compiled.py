"""Inner loops that Numba compiles."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from cbgen.base.cache import cache_folder

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def compiled(loop: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Compile `loop` when it is first called, so that only a command that runs it waits for Numba's import."""

    @cache
    def machine_code() -> Any:
        import numba

        # Numba raises this where it can write neither beside the source nor in the user's home.
        with suppress(RuntimeError):
            return numba.njit(cache=True, nogil=True)(loop)
        if folder := cache_folder():
            numba.config.CACHE_DIR = str(folder / "numba")  # type: ignore[attr-defined]
            with suppress(RuntimeError):
                return numba.njit(cache=True, nogil=True)(loop)
        return numba.njit(nogil=True)(loop)

    @wraps(loop)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        return machine_code()(*arguments, **keywords)

    return call
