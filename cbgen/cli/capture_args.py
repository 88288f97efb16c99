"""The options of every command that takes a capture."""

import argparse
from pathlib import Path

from cbgen.analog.system import System
from cbgen.arrays import Words
from cbgen.captures.reader import read_capture


def add_capture_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument_group("capture")


def capture_from(path: str | Path, args: argparse.Namespace, system: System) -> Words:
    return read_capture(path, system.controls)
