"""The Verilog that is in a core's folder."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from cbgen.base.errors import CbgenError
from cbgen.base.messages import Option
from cbgen.export.manifest import read_manifest
from cbgen.export.ownership import digest


@dataclass(frozen=True)
class Rtl:
    """A top module and the files that it needs."""

    top: str
    sources: tuple[Path, ...]

    def digest(self) -> str:
        """A hash of all the files, by which a stored result is tied to the Verilog that it measured."""
        return digest(b"\0".join(path.read_bytes() for path in self.sources))


def core_rtl(directory: Path, *, pins: bool = False) -> Rtl:
    """The Verilog of the core in `directory`. With `pins`, the top module is its pin front end."""
    manifest = read_manifest(directory)
    top, names = str(manifest["top"]), list(manifest["sources"])
    if pins:
        if not manifest.get("pins"):
            raise CbgenError(
                f"the core in {directory} has no pin front end; generate it again with ", Option("pins", True)
            )
        top = f"{top}_pins"
        names.append(f"{top}.v")
    sources = tuple(directory / name for name in dict.fromkeys(names))
    for path in sources:
        if not path.is_file():
            raise CbgenError(f"{path} is missing; generate the core again")
    return Rtl(top, sources)


def copy_sources(sources: Iterable[Path], folder: Path) -> list[str]:
    """Copy files into `folder`, under names that are safe in a script or a makefile, and return those names."""
    names: list[str] = []
    for path in sources:
        name = re.sub(r"[^A-Za-z0-9_.]", "_", path.name)
        names.append(f"_{len(names)}_{name}" if name in names else name)
        (folder / names[-1]).write_bytes(path.read_bytes())
    return names
