"""`cbgen calibrate`: fit a system to a capture of one sine, or of no input if it has a reference control."""

import argparse
import math
import sys
from pathlib import Path

from cbgen.analog.system_file import save_system
from cbgen.calibration.procedure import calibrate
from cbgen.calibration.result import Calibration
from cbgen.calibration.verdict import Verdict
from cbgen.cli.capture_args import add_capture_arguments, record_from
from cbgen.cli.system_args import add_system_arguments, refuse_overwriting, system_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("capture", metavar="CAPTURE", help="the controls, recorded with one sine applied, or idle")
    parser.add_argument(
        "--tone",
        metavar="HZ",
        type=float,
        help="the sine's frequency, within 20%%; leave it out for an idle capture with a reference control",
    )
    parser.add_argument(
        "-o", "--output", metavar="FILE", type=Path, required=True, help="the system file to write (.toml or .json)"
    )
    add_system_arguments(parser)
    add_capture_arguments(parser)


def run(args: argparse.Namespace) -> int:
    refuse_overwriting(args.output, args.capture, args.system)
    system = system_from(args)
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
    save_system(result.system, args.output, "\n".join([note, *_figures(result)]))
    print("\n".join([*_changes(result), "", *_figures(result), f"wrote      {args.output}"]))
    return 0


def _changes(result: Calibration) -> list[str]:
    lines = [f"{'entry':<13}{'nominal':>13}{'fitted':>13}{'change':>11}{'std error':>11}  likely cause"]
    for change in result.changes:
        name = f"Gamma[{change.state + 1},{change.control + 1}]"
        values = f"{change.nominal + 0:>13.6g}{change.fitted:>13.6g}"
        lines.append(f"{name:<13}{values}{change.relative:>+11.3%}{100 * change.error:>10.2g}%  {change.cause}")
    if any(change.nominal == 0 for change in result.changes):
        lines.append("Where the nominal value is 0, the change is a share of that state's own control.")
    return lines


def _figures(result: Calibration) -> list[str]:
    tone, verdict, system = result.tone, result.verdict, result.system
    where = f", on input {result.channel + 1}" if system.inputs > 1 else ""
    lines = [f"tone       {tone.frequency:.8g} Hz, amplitude {tone.amplitude:.4g}{where}"] if tone else []
    if system.references:
        held = ", ".join(
            f"s{control + 1}" + " (a reference)" * (control + 1 in system.references) for control in result.held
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
