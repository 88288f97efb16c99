"""The files of a register image, and whose they are."""

import re
import zlib
from collections.abc import Sequence
from pathlib import Path

from cbgen.base.errors import CbgenError
from cbgen.base.messages import Message
from cbgen.blueprint import Blueprint
from cbgen.export.templates import render
from cbgen.fixedpoint.image import CONTROL_OFFSET, ID_OFFSET, STATUS_OFFSET, image_layout

_LONGEST_UNIT = 100  # bytes; with the core's name, it must fit a file's name

_WORDS = rb"\A([0-9a-f]{8}\r?\n)*+\Z"


def check_unit(unit: str) -> None:
    if not unit.strip() or len(_encoded(unit)) > _LONGEST_UNIT:
        raise CbgenError(f"{unit[:40]!r} cannot name a unit; give --unit a name of 1 to {_LONGEST_UNIT} bytes")


def image_stems(name: str, place: Path, is_folder: bool, unit: str | None) -> list[Path]:
    """Where an image goes, less the endings. A folder gets the unit's own, and the latest one under a fixed name."""
    if not is_folder:
        return [place.with_name(place.stem) if place.suffix in (".hex", ".h") else place]
    latest = place / f"{name}_coefficients"
    if unit is None:
        return [latest]
    own = latest.with_name(latest.name + "_" + re.sub(r"[^\w.+-]", "_", unit))
    if (other := _unit_at(own)) not in (None, unit):
        raise CbgenError(f"{own}.hex is the image of unit {other!r} and would be lost; give another name with --unit")
    return [own, latest]


def image_files(core: Blueprint, stems: Sequence[Path], unit: str | None, notes: Sequence[Message]) -> dict[Path, str]:
    """For each stem, the texts of .hex (one word a line, as $readmemh takes it) and .h."""
    words = core.image()
    lines = "".join(f"{word:08x}\n" for word in words)
    literal = re.sub(rb"[^\w .+-]", lambda byte: b"\\%03o" % ord(byte[0]), _encoded(unit or "")).decode()
    layout = image_layout(core.plan)
    header = render(
        "cbgen.rtl_templates",
        "coefficients.h.j2",
        core=core,
        words=words,
        unit=literal,
        notes=[note.with_flags() for note in notes],
        stamp=zlib.crc32(f"{layout.design_id} {literal} {lines}".encode()),
        design_id=layout.design_id,
        wide=layout.words_per_entry > 1,
        control=CONTROL_OFFSET,
        status=STATUS_OFFSET,
        id=ID_OFFSET,
    )
    files = {}
    for stem in stems:
        for ending, text, mark in ((".hex", lines, _WORDS), (".h", header, rb"\A\Z|_COEFFICIENTS_H")):
            path = Path(f"{stem}{ending}")
            if path.is_file() and not re.search(mark, path.read_bytes()):
                raise CbgenError(f"{path} is no register image and would be lost; choose another name for the image")
            files[path] = text
    return files


def changes_of_unit(stems: Sequence[Path], unit: str | None) -> list[str]:
    """What to tell the user if writing these images takes a name from another unit."""
    now = "an unnamed one" if unit is None else f"that of {unit!r}"
    return [
        f"{stem}.hex was the image of unit {other!r}, and is now {now}"
        for stem in stems
        if (other := _unit_at(stem)) not in (None, unit)
    ]


def stale_images(directory: Path, name: str, design_id: int | None) -> list[str]:
    """The files in `directory` of images for a core called `name`, but for one with another ID."""
    stale = []
    for header in sorted(path for path in directory.glob("*.h") if path.is_file()):
        found = re.search(rb"#define %b_DESIGN_ID 0x([0-9a-f]{8})u" % name.upper().encode(), header.read_bytes())
        if found and int(found[1], 16) != design_id:
            stale += [path.name for path in (header, header.with_suffix(".hex")) if path.is_file()]
    return stale


def _unit_at(stem: Path) -> str | None:
    header = Path(f"{stem}.h")
    if not (found := header.is_file() and re.search(rb'#define \w+_UNIT "(.+)"', header.read_bytes())):
        return None
    return re.sub(rb"\\([0-3][0-7]{2})", lambda it: bytes([int(it[1], 8)]), found[1]).decode(errors="surrogateescape")


def _encoded(unit: str) -> bytes:
    return unit.encode(errors="surrogateescape")  # a file's name need not be valid Unicode
