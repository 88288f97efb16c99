"""Inner loops that Numba compiles, and the place where their machine code is kept.

Left to itself, Numba writes beside the source, which is inside the installed package. pip does not remove those files,
and the folder that stays behind hides the next installation. So they go to cbgen's cache folder instead.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from cbgen.base.cache import cache_folder, writable_folder

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")
_SETTINGS_LOCK = threading.Lock()


def compiled(loop: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Compile `loop` when it is first called, so that only a command that runs it waits for Numba's import."""
    return _on_first_call(loop, lambda numba, cached: numba.njit(cache=cached, nogil=True))


def elementwise(signature: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Like `compiled`, but make a NumPy ufunc of a function of scalars, whose types `signature` gives to Numba."""
    return lambda scalar: _on_first_call(scalar, lambda numba, cached: numba.vectorize([signature], cache=cached))


def _on_first_call(
    function: Callable[_Arguments, _Result], decorator: Callable[[Any, bool], Any]
) -> Callable[_Arguments, _Result]:
    """Wrap `function`. `decorator` takes the module numba and whether to cache, and returns what compiles it."""

    @cache
    def machine_code() -> Any:
        import numba

        # Numba raises RuntimeError where it cannot write to the folder after all.
        with suppress(RuntimeError), _cache_redirected(numba.config) as cached:
            return decorator(numba, cached)(function)
        return decorator(numba, False)(function)

    @wraps(function)
    def call(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        return machine_code()(*arguments, **keywords)

    return call


@contextmanager
def _cache_redirected(config: Any) -> Iterator[bool]:
    """Point Numba at a cache folder for the length of the block, and yield whether there is one.

    A function's folder is fixed when it is decorated, so the host program gets its own settings back at once.
    A folder that the user gave Numba is preferred.
    """
    with _SETTINGS_LOCK:
        folder = writable_folder(config.CACHE_DIR) if config.CACHE_DIR else None
        if folder is None and (root := cache_folder()):
            folder = writable_folder(root / "numba")
        # The second setting forbids a fall back to the source's folder. Old releases of Numba lack it.
        wanted = {"CACHE_DIR": str(folder or ""), "CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}
        earlier = {name: getattr(config, name) for name in wanted if hasattr(config, name)}
        try:
            for name in earlier:
                setattr(config, name, wanted[name])
            yield folder is not None
        finally:
            for name, value in earlier.items():
                setattr(config, name, value)
