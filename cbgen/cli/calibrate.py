"""`cbgen calibrate`: fit a system to a capture of one sine, or of no input if it has a reference control."""

import argparse
import math
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from cbgen.analog.system_file import system_text
from cbgen.base.errors import CbgenError
from cbgen.base.files import write_files
from cbgen.calibration.procedure import calibrate
from cbgen.calibration.result import Calibration
from cbgen.calibration.verdict import Verdict
from cbgen.cli.capture_args import add_capture_arguments, record_from
from cbgen.cli.system_args import add_system_arguments, core_from, refuse_overwriting, system_from
from cbgen.cli.value_types import hertz

if TYPE_CHECKING:
    from cbgen.core import Core


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("capture", metavar="CAPTURE", help="the controls, recorded with one sine applied, or idle")
    parser.add_argument(
        "--tone",
        metavar="HZ",
        type=hertz,
        help="the sine's frequency, within 20%%; leave it out for an idle capture with a reference control",
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", type=Path, required=True, help="the system file to write (.toml or .json)"
    )
    add_system_arguments(parser)
    add = parser.add_argument_group("a generated core").add_argument
    add("--core", metavar="DIR", type=Path, help="take the nominal converter from this core")
    add("--image", metavar="FILE", nargs="?", const=True, help="also write its register image (default: into DIR)")
    add("--unit", metavar="NAME", help="whose image it is (default: the name of the system file that is written)")
    add_capture_arguments(parser)


def run(args: argparse.Namespace) -> int:
    refuse_overwriting(args.output, args.capture, args.system)
    core = _core(args)
    system = core.system if core else system_from(args, built=True)
    result = calibrate(record_from(args.capture, args, system), system, args.tone)
    if not result.verdict.helps:
        print("\n".join(_figures(result)))
        print(
            "cbgen: the fit does not help, so nothing was written; keep the system as it is, "
            f"or try {'a larger or lower tone' if result.tone else 'a longer capture'}",
            file=sys.stderr,
        )
        return 1
    note = f"Calibrated by cbgen on {Path(args.capture).name}; only Gamma differs from the nominal system."
    text = system_text(
        result.system, "\n".join([note, *_figures(result)]), as_json=args.output.suffix.lower() == ".json"
    )
    lines = [*_changes(result), "", *_figures(result), f"wrote      {args.output}"]
    if core and args.image is not None:
        lines += ["", _write_with_image(args, core, result, text)]
    else:
        write_files({args.output: text})
        if core and core.loadable:
            lines.append(
                "next       " + shlex.join(["cbgen", "coefficients", str(args.core), "--system", str(args.output)])
            )
    print("\n".join(lines))
    return 0


def _core(args: argparse.Namespace) -> "Core | None":
    """The core that --core names, if any, once the options that need a core have been checked."""
    core = core_from(args)
    if args.unit is not None and args.image is None:
        raise CbgenError("--unit names a register image; add --core DIR and --image")
    if core is None:
        if args.image is not None:
            raise CbgenError("--image is for a generated core; give --core DIR in place of the converter")
        return None
    refuse_overwriting(args.output, args.core / f"{core.name}.json", args.core / f"{core.name}_system.toml")
    if args.image is not None and not core.loadable:
        raise CbgenError(f"the coefficients of {core.name} are fixed; drop --image, or generate it with --trimmable")
    return core


def _write_with_image(args: argparse.Namespace, core: "Core", result: Calibration, system_file: str) -> str:
    """Write the text `system_file` and the core's register image, both or neither. Returns the image's summary."""
    from cbgen.cli.coefficients import write_image

    place, unit = args.core if args.image is True else args.image, args.output.stem if args.unit is None else args.unit
    try:
        return write_image(core, result.system, place, unit, [args.capture], {args.output: system_file})
    except CbgenError as error:
        raise CbgenError(error.message, ". Nothing was written: drop --image to get the system file alone") from None


def _changes(result: Calibration) -> list[str]:
    """The table of the entries of Gamma that moved."""
    lines = [f"{'entry':<13}{'nominal':>13}{'fitted':>13}{'change':>11}{'std error':>11}  likely cause"]
    for change in result.changes:
        name = f"Gamma[{change.state + 1},{change.control + 1}]"
        values = f"{change.nominal + 0:>13.6g}{change.fitted:>13.6g}"
        lines.append(f"{name:<13}{values}{change.relative:>+11.3%}{100 * change.error:>10.2g}%  {change.cause}")
    if result.system.discrete:
        lines.append("Gamma is the block of ABCD that leads from the levels v to the states.")
    if any(change.nominal == 0 for change in result.changes):
        lines.append("Where the nominal value is 0, the change is a share of that state's own control.")
    return lines


def _figures(result: Calibration) -> list[str]:
    """The lines on the samples that were used, and on the held-out figures before and after the fit."""
    tone, verdict, system = result.tone, result.verdict, result.system
    where = f", on input {result.channel + 1}" if system.inputs > 1 else ""
    lines = [f"tone       {tone.frequency:.8g} Hz, amplitude {tone.amplitude:.4g}{where}"] if tone else []
    if system.references:
        held = ", ".join(
            f"s{control + 1} (a reference)" if control + 1 in system.references else f"s{control + 1}"
            for control in result.held
        )
        lines.append(f"gain       held at that of {held}")
    lines += [
        "fitted on  samples " + "; ".join(f"{part[0]:,} to {part[-1]:,}" for part in result.fitted_parts),
        f"held out   samples {result.held_out[0]:,} to {result.held_out[-1]:,}, which give:",
    ]
    noise = f"{_level(verdict.before.noise_power)} before, {_level(verdict.after.noise_power)} after"
    if isinstance(verdict, Verdict):
        before, after = verdict.before, verdict.after
        lines += [
            f"SNR        {before.snr:.1f} dB before, {after.snr:.1f} dB after, ± {after.snr_uncertainty:.1f} dB",
            f"SNDR       {before.sndr:.1f} dB before, {after.sndr:.1f} dB after",
            f"all noise  {noise}",
        ]
    else:
        lines += [f"noise      {noise}, ± {verdict.uncertainty:.1f} dB", f"DC         {verdict.after.dc:.3g}"]
    lines.append(f"ideal      {result.ideal}")
    if verdict.part:
        low, high = verdict.part
        hidden = "SNR" if tone else "total"
        lines.append(
            f"noise      {verdict.part_gain:.1f} dB less from {low:.4g} to {high:.4g} Hz, which the {hidden} hides"
        )
    return lines


def _level(power: float) -> str:
    return f"{10 * math.log10(power or 1e-300):.1f} dB"
