"""cbgen coefficients: the register image of a system for a trimmable or loadable core."""

import argparse
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from cbgen.analog.system import System
from cbgen.base.errors import warn
from cbgen.base.files import write_files
from cbgen.cli.summary import snr_line
from cbgen.cli.system_args import add_system_arguments, refuse_overwriting, system_from

if TYPE_CHECKING:
    from cbgen.core import Core


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("core", type=Path, metavar="DIR", help="a core generated with --trimmable or --loadable")
    add_system_arguments(parser)
    add(
        "-o",
        "--output",
        metavar="FILE",
        help="FILE.hex and FILE.h are written (DIR/NAME_coefficients_UNIT, and a copy as DIR/NAME_coefficients)",
    )
    add("--unit", metavar="NAME", help="whose image it is (default: the system file's name)")


def run(args: argparse.Namespace) -> int:
    """Write the image of the given system for the core in DIR, and print its summary."""
    from cbgen.core import load_core

    unit = Path(args.system).stem if args.unit is None and args.system else args.unit
    core, system = load_core(args.core), system_from(args, built=True)
    print(write_image(core, system, args.output or args.core, unit, inputs=[args.system]))
    return 0


def write_image(
    nominal: "Core",
    system: System,
    place: str | Path,
    unit: str | None,
    inputs: list[str | None],
    beside: Mapping[Path, str] | None = None,
) -> str:
    """Write the image of `system` for the core `nominal`, and return the summary to print.

    `place` is a folder or a file's name, and `unit` names the converter. `beside` holds the texts of other files, and
    either all files are written or none. The command's own `inputs` are never overwritten.
    """
    from cbgen.export.image import changes_of_unit, check_unit, image_files, image_stems
    from cbgen.export.image_notes import image_notes

    if unit is not None:
        check_unit(unit)
    core, beside = nominal.with_coefficients(system), beside or {}
    stems = image_stems(core.name, Path(place), Path(place).is_dir() or str(place).endswith("/"), unit)
    notes, changes = image_notes(nominal, core), changes_of_unit(stems, unit)
    files = image_files(core, stems, unit, notes)
    for path in files:
        refuse_overwriting(path, *inputs, *beside)
    write_files({**beside, **files})
    for change in changes:
        warn(change)
    whose = "" if unit is None else f" for unit {unit!r}"
    lines = [
        f"{core.name}: {len(core.image()):,} words{whose}, to be written from address {core.image_offset:#x}",
        "  range check  passed: no control sequence can overflow",
        f"  SNR          {snr_line(core)}",
        f"  error bound  {core.error_bound:.3g}, for every control sequence",
    ]
    if core.trimmable:
        lines.append(f"  switch       drops {core.dropped_at_switch} outputs")
    lines += [f"  {label:<13}{stem}.hex, {stem}.h" for label, stem in zip(("files", "copy"), stems, strict=False)]
    return "\n".join(lines).encode(errors="replace").decode()
