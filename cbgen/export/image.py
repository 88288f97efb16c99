"""The files of a register image."""

from pathlib import Path
from typing import TYPE_CHECKING

from cbgen.errors import CbgenError
from cbgen.export.verilog import render
from cbgen.files import write_files
from cbgen.plan.image import CONTROL_OFFSET, STATUS_OFFSET

if TYPE_CHECKING:
    from cbgen.core import Core


def write_image(core: "Core", path: Path) -> list[Path]:
    """Write `path` with the endings .hex (one word a line, as $readmemh takes it) and .h."""
    if path.is_dir():
        path = path / f"{core.name}_coefficients"
    stem = path.stem if path.suffix in (".hex", ".h") else path.name
    words = core.image()
    header = render(
        "cbgen.rtl_templates", "coefficients.h.j2", core=core, words=words, control=CONTROL_OFFSET, status=STATUS_OFFSET
    )
    texts = {
        path.with_name(f"{stem}.hex"): "".join(f"{word:08x}\n" for word in words),
        path.with_name(f"{stem}.h"): header,
    }
    [_, header_path] = texts
    if header_path.is_file() and b"_COEFFICIENTS_H" not in header_path.read_bytes():
        raise CbgenError(f"{header_path} is no register image and would be lost; choose another name with -o")
    write_files(texts)
    return list(texts)
