"""cbgen [generate]: design a core and write its folder."""

import argparse
import shlex
from pathlib import Path

from cbgen.base.errors import warn
from cbgen.base.progress import announce, status_line
from cbgen.cli.option_args import add_declared_options, given_options
from cbgen.cli.sizing_capture import add_sizing_capture, sizing_capture
from cbgen.cli.spelling import for_shell
from cbgen.cli.system_args import add_system_arguments, system_flags, system_from

# Writing the Verilog of a larger core takes long enough for a warning.
_LARGE_LUTS = 20_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", type=Path, metavar="DIR", help="the core's folder (default: build/NAME)")
    add("--name", default="cb_filter", help="the name of the top module and the files (default: cb_filter)")
    add_system_arguments(parser)
    add_declared_options(parser, "generate")
    add("--no-dsp", action="store_true", help="use no multipliers (true of every architecture)")
    add_sizing_capture(parser)


def run(args: argparse.Namespace) -> int:
    # These are imported late, so that --help and a wrong flag need not wait for them.
    from cbgen.cli import summary
    from cbgen.core import design_core
    from cbgen.export.folder import write_folder

    with status_line("cbgen", "simulating the converter"):
        system = system_from(args)
        capture = sizing_capture(args, system)
        core = design_core(system, name=args.name, capture=capture, **given_options(args, "generate"))
        notes = list(summary.notes(core, capture))
        if core.resources.luts > _LARGE_LUTS:
            remedy = "--decimate or --clocks-per-sample shrink a core"
            warn(f"writing about {core.resources.luts:,} LUTs takes a while; {remedy}")
        announce("writing the Verilog")
        directory = args.output or Path("build") / core.name
        files = write_folder(core, directory, [] if args.system else system_flags(args))
    rows = [
        *summary.figures(core),
        *(("note", for_shell(note)) for note in notes),
        ("files", f"{directory}: {', '.join(path.name for path in files)}"),
        ("next", f"cbgen verify {shlex.quote(str(directory))}"),
    ]
    print(summary.title(core))
    print("\n".join(f"  {label:<12} {text}" for label, text in rows))
    return 0
