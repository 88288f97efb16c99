"""A progress bar for long loops."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIET_SECONDS = 0.5


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[float], object]]:
    """Show a bar for `total` units of work, if standard error is a terminal.

    The loop calls the yielded function with the work that it has done since the last call.
    """
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from tqdm import tqdm

    layout = "{l_bar}{bar}| {elapsed}, {remaining} left"
    with tqdm(desc=label, total=total, delay=_QUIET_SECONDS, leave=False, bar_format=layout) as bar:
        yield lambda done: bar.update(min(done, total - bar.n))
