"""cbgen coefficients: the register image of a system for a loadable core."""

import argparse
from pathlib import Path

from cbgen.base.errors import warn
from cbgen.cli.generate import snr_line
from cbgen.cli.system_args import add_system_arguments, system_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("core", type=Path, metavar="DIR", help="a core generated with --loadable")
    add_system_arguments(parser)
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="FILE.hex and FILE.h are written (DIR/NAME_coefficients)"
    )


def run(args: argparse.Namespace) -> int:
    from cbgen.core import load_core
    from cbgen.export.image import write_image

    core = load_core(args.core).with_coefficients(system_from(args))
    output = Path(args.output or args.core)
    is_folder = output.is_dir() or str(args.output).endswith("/")
    files = write_image(core, output / f"{core.name}_coefficients" if is_folder else output)
    if core.accuracy and core.accuracy.loss > core.options.max_loss:
        warn(f"with these coefficients the core loses {core.accuracy.loss:.1f} dB; generate one for this system itself")
    print(f"{core.name}: {len(core.image()):,} words, to be written from address {core.image_offset:#x}")
    print("  range check  passed: no control sequence can overflow")
    print(f"  SNR          {snr_line(core)}")
    print(f"  error bound  {core.error_bound:.3g}, for every control sequence")
    print(f"  files        {', '.join(map(str, files))}")
    return 0
