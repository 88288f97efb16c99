"""Several captures on one command line, which are all read with the same options."""

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from cbgen.analog.system import System
from cbgen.base.errors import CbgenError
from cbgen.base.record import Record
from cbgen.cli.capture_args import record_from


def capture_sources(paths: Sequence[Path], args: argparse.Namespace, system: System) -> dict[str, Callable[[], Record]]:
    """For each capture's name, a function that reads and checks it. So only one need be in memory at a time."""
    sources: dict[str, Callable[[], Record]] = {}
    for path in paths:
        if str(path) in sources:
            raise CbgenError(f"{path} is given twice; name each capture once")
        sources[str(path)] = partial(record_from, path, args, system)
    return sources
