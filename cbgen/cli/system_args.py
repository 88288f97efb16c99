"""The SYSTEM arguments that several commands share."""

import argparse

from cbgen.analog.system import System
from cbgen.analog.system_file import load_system
from cbgen.analog.topologies import chain
from cbgen.errors import CbgenError


def add_system_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("converter")
    group.add_argument("--system", metavar="FILE")
    group.add_argument("--n", type=int)
    group.add_argument("--osr", type=float)


def system_flags(args: argparse.Namespace) -> list[str]:
    """The converter flags that were given, as command-line words in a fixed order."""
    given = {name: getattr(args, name) for name in ("system", "n", "osr")}
    return [word for name, value in given.items() if value is not None for word in (f"--{name}", str(value))]


def system_from(args: argparse.Namespace) -> System:
    if args.system:
        return load_system(args.system)
    if args.n is None or args.osr is None:
        raise CbgenError("no converter given; use --n N --osr OSR, or --system FILE")
    return chain(args.n, args.osr)
