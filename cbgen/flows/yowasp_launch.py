"""A script that starts one of YoWASP's tools in a process of its own.

Its arguments are PACKAGE FUNCTION BYTES ARGUMENT..., where BYTES is the address space to reserve, or 0 for the default.
"""

import sys
from importlib import import_module


def _reserve_only(size: int) -> None:
    import wasmtime

    class Config(wasmtime.Config):
        def __init__(self) -> None:
            super().__init__()
            self.memory_reservation = self.memory_reservation_for_growth = size

    wasmtime.Config = Config  # type: ignore[misc]  # YoWASP makes its own, and takes no settings


if __name__ == "__main__":
    package, function, size, *arguments = sys.argv[1:]
    if int(size):
        _reserve_only(int(size))
    sys.exit(getattr(import_module(package), function)(arguments))
