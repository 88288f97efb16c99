"""Printing a command's result as JSON, with the warnings that it gave."""

import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from cbgen.cli.spelling import for_shell
from cbgen.report.content import json_ready


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yield a list that gains the text of each warning once. They are still shown as ever."""
    texts: list[str] = []
    show = warnings.showwarning

    def collect(message: Warning | str, *details: Any, **more: Any) -> None:
        if (text := for_shell(message)) not in texts:
            texts.append(text)
        show(message, *details, **more)

    warnings.showwarning = collect
    try:
        yield texts
    finally:
        warnings.showwarning = show


def print_json(result: dict[str, Any]) -> None:
    """Print strict JSON, in which a number that is not finite is null."""
    print(json.dumps(json_ready(result), indent=2, allow_nan=False))
