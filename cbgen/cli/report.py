"""`cbgen report`: write a datasheet of a converter, a core or a capture."""

import argparse
import shlex
from pathlib import Path

from cbgen.base.errors import CbgenError, warn
from cbgen.base.files import write_files
from cbgen.cli.capture_args import add_capture_arguments, record_from, refuse_options_without_capture
from cbgen.cli.capture_sets import capture_sources
from cbgen.cli.option_args import add_declared_options
from cbgen.cli.spelling import for_shell
from cbgen.cli.system_args import add_system_arguments, core_from, refuse_overwriting, system_flags, system_from
from cbgen.cli.value_types import hertz, numbers
from cbgen.report.datasheet import make_report
from cbgen.report.settings import Settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--core", metavar="DIR", type=Path, help="a generated core; with a converter, once that is loaded")
    add(
        "--capture",
        metavar="FILE",
        type=Path,
        nargs="+",
        action="extend",
        help="a recording of the controls, or a sweep of them",
    )
    add("-o", "--output", metavar="FILE", type=Path, default="report.html", help="the page (default: report.html)")
    add(
        "--json",
        metavar="FILE",
        type=Path,
        nargs="?",
        const=True,
        help="also write the numbers (default: beside the page)",
    )
    add("--title", help="the page's heading")
    add(
        "--band",
        metavar=("LOW", "HIGH"),
        type=hertz,
        nargs=2,
        help="measure the capture here (default: the system's band)",
    )
    add_declared_options(parser, "report", group="filter")
    add_system_arguments(parser)
    add = parser.add_argument_group("test signal").add_argument
    add(
        "--tone",
        metavar="HZ",
        type=hertz,
        help="the sine's frequency, also in the capture (default: 0.3 into the band)",
    )
    add("--amplitude", metavar="A", type=float, help="the sine's amplitude (default: full scale)")
    add("--on-input", metavar="I", type=int, help="the input that it drives, and whose estimate is shown (default: 1)")
    add = parser.add_argument_group("real components").add_argument
    add("--resistance", metavar="OHM", type=float, help="the value of each integrator's two resistors (default: 16e3)")
    add("--temperature", metavar="K", type=float, help="the resistors' temperature, in kelvin (default: 300)")
    add("--noise", metavar="X,...", type=numbers, help="in place of these: V/sqrt(Hz) at each stage's input")
    add(
        "--tolerance",
        "--mismatch",
        metavar="X",
        type=float,
        help="the components' tolerance, as a fraction (default: 0.01)",
    )
    add_capture_arguments(parser)
    add = parser.add_argument_group("advanced: the simulations").add_argument
    add("--bound", metavar="B", type=float, help="the bound that the states should keep (default: 1)")
    add(
        "--samples",
        metavar="N",
        type=int,
        help="length of a sweep's runs; spectra take four times it (default: by OSR)",
    )
    add("--runs", metavar="N", type=int, help="units in the Monte Carlo run (default: 32)")
    add("--seed", metavar="N", type=int, help="the seed of the noise and the units (default: 0)")


def run(args: argparse.Namespace) -> int:
    core = core_from(args, loads=True)
    refuse_options_without_capture(args)
    page, data = _outputs(args)
    loaded = None
    if core is None:
        system, sources = system_from(args), {"Converter": shlex.join(system_flags(args))}
    else:
        system, sources = core.system, {"Core": str(args.core)}
        if flags := system_flags(args):
            system = loaded = system_from(args, built=True)
            sources["Loaded"] = shlex.join(flags)
    capture, sweep = None, None
    if args.capture and len(args.capture) > 1:
        sweep, sources["Captures"] = capture_sources(args.capture, args, system), f"{len(args.capture)} files"
    elif args.capture:
        capture, sources["Capture"] = record_from(args.capture[0], args, system), str(args.capture[0])
    options = {name: value for name in Settings.of({}).as_keywords() if (value := getattr(args, name)) is not None}
    report = make_report(
        args.core or system,
        capture=capture,
        sweep=sweep,
        title=args.title,
        sources=sources,
        loaded=loaded,
        spell=for_shell,
        **options,
    )
    texts = {path: make() for path, make in ((page, report.to_html), (data, report.to_json)) if path is not None}
    write_files(texts)
    for notice in report.notices:
        warn(notice)
    lines = [*((fact.label, str(fact)) for fact in report.headline), *(("Wrote", str(path)) for path in texts)]
    width = max(len(label) for label, _ in lines)
    print("\n".join(f"{label:<{width}}  {text}" for label, text in lines))
    return 0


def _outputs(args: argparse.Namespace) -> tuple[Path | None, Path | None]:
    """Where the page and the numbers go. The names are checked first, since the analysis takes a while."""
    refuse_overwriting(args.output)
    page, data = args.output, args.output.with_suffix(".json") if args.json is True else args.json
    if page.suffix.lower() == ".json":
        if data not in (None, page):
            raise CbgenError(f"-o {page} and --json both name a file for the numbers; give -o an .html file")
        page, data = None, page
    elif page.suffix.lower() not in (".html", ".htm"):
        raise CbgenError(f"cannot write a report as {page}; end the name in .html, or in .json for the numbers alone")
    if data is not None and data.suffix.lower() != ".json":
        raise CbgenError(f"cannot write the numbers as {data}; end the name in .json")
    inputs = [args.system, *(args.capture or ())]
    if args.core is not None:
        from cbgen.export.manifest import read_manifest

        inputs.append(args.core / f"{read_manifest(args.core)['top']}.json")
    for output in (page, data):
        refuse_overwriting(output, *inputs)
    return page, data
