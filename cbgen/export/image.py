"""The files of a register image, and which unit they belong to. A unit is one built converter."""

import re
import zlib
from collections.abc import Sequence
from pathlib import Path

from cbgen.base.errors import CbgenError
from cbgen.base.messages import Message, Option
from cbgen.blueprint import Blueprint
from cbgen.export.templates import render
from cbgen.fixedpoint.image import CONTROL_OFFSET, ID_OFFSET, STATUS_OFFSET, image_layout

# The most bytes in a unit's name. Together with the core's name, it must fit the name of a file.
_LONGEST_UNIT = 100
# The contents of a .hex file that holds an image, and so may be replaced.
_WORDS = rb"\A([0-9a-f]{8}\r?\n)*+\Z"


def check_unit(unit: str) -> None:
    """Refuse a unit's name that is blank or too long."""
    if not unit.strip() or len(_encoded(unit)) > _LONGEST_UNIT:
        raise CbgenError(
            f"{unit[:40]!r} cannot name a unit; give ", Option("unit"), f" a name of 1 to {_LONGEST_UNIT} bytes"
        )


def image_stems(name: str, place: Path, is_folder: bool, unit: str | None) -> list[Path]:
    """The paths, without their endings, to which an image for the core called `name` is written.

    If `place` is a folder, it gets files named after the `unit`, and a copy under a fixed name that always holds the
    latest image. Otherwise `place` itself names the files.
    """
    if not is_folder:
        return [place.with_name(place.stem) if place.suffix in (".hex", ".h") else place]
    latest = place / f"{name}_coefficients"
    if unit is None:
        return [latest]
    own = latest.with_name(latest.name + "_" + re.sub(r"[^\w.+-]", "_", unit))
    if (other := _unit_at(own)) not in (None, unit):
        raise CbgenError(
            f"{own}.hex is the image of unit {other!r} and would be lost; give another name with ", Option("unit")
        )
    return [own, latest]


def image_files(core: Blueprint, stems: Sequence[Path], unit: str | None, notes: Sequence[Message]) -> dict[Path, str]:
    """The texts of the .hex and the .h file for each of the `stems`, with the image that `core` holds.

    The .hex file has one word a line, as $readmemh takes it. The C header also names the `unit` and repeats the
    `notes`. An existing file that is no image is refused, so that it is not lost.
    """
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
    """A warning for each of the `stems` whose files belong to another unit than `unit`."""
    now = "an unnamed one" if unit is None else f"that of {unit!r}"
    return [
        f"{stem}.hex was the image of unit {other!r}, and is now {now}"
        for stem in stems
        if (other := _unit_at(stem)) not in (None, unit)
    ]


def stale_images(directory: Path, name: str, design_id: int | None) -> list[str]:
    """The names of the image files in `directory` that are for a core called `name`, but not for this `design_id`."""
    stale = []
    for header in sorted(path for path in directory.glob("*.h") if path.is_file()):
        found = re.search(rb"#define %b_DESIGN_ID 0x([0-9a-f]{8})u" % name.upper().encode(), header.read_bytes())
        if found and int(found[1], 16) != design_id:
            stale += [path.name for path in (header, header.with_suffix(".hex")) if path.is_file()]
    return stale


def _unit_at(stem: Path) -> str | None:
    """The unit that the header of an existing image names, or None if there is no such header or it names none."""
    header = Path(f"{stem}.h")
    if not (found := header.is_file() and re.search(rb'#define \w+_UNIT "(.+)"', header.read_bytes())):
        return None
    name = re.sub(rb"\\([0-3][0-7]{2})", lambda octal: bytes([int(octal[1], 8)]), found[1])
    return name.decode(errors="surrogateescape")


def _encoded(unit: str) -> bytes:
    return unit.encode(errors="surrogateescape")  # a file's name need not be valid Unicode
