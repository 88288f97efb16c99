"""The files of a register image."""

import re
from pathlib import Path

from cbgen.base.errors import CbgenError
from cbgen.base.files import write_files
from cbgen.blueprint import Blueprint
from cbgen.export.templates import render
from cbgen.fixedpoint.image import CONTROL_OFFSET, ID_OFFSET, STATUS_OFFSET, image_layout


def write_image(core: Blueprint, path: Path) -> list[Path]:
    """Write `path` with the endings .hex (one word a line, as $readmemh takes it) and .h."""
    stem = path.stem if path.suffix in (".hex", ".h") else path.name
    hex_path, header_path = path.with_name(f"{stem}.hex"), path.with_name(f"{stem}.h")
    for own, mark in ((hex_path, rb"\A([0-9a-f]{8}\n)*\Z"), (header_path, rb"\A\Z|_COEFFICIENTS_H")):
        if own.is_file() and not re.search(mark, own.read_bytes()):
            raise CbgenError(f"{own} is no register image and would be lost; choose another name with -o")
    words = core.image()
    header = render(
        "cbgen.rtl_templates",
        "coefficients.h.j2",
        core=core,
        words=words,
        design_id=image_layout(core.plan).design_id,
        control=CONTROL_OFFSET,
        status=STATUS_OFFSET,
        id=ID_OFFSET,
    )
    write_files({hex_path: "".join(f"{word:08x}\n" for word in words), header_path: header})
    return [hex_path, header_path]
