"""`cbgen verify`: simulate a core's Verilog, and print a table of the stimuli and the verdict."""

import argparse
import math
from pathlib import Path

from cbgen.analog.guess_notes import guess_note
from cbgen.cli.capture_args import add_capture_arguments, record_from, refuse_options_without_capture
from cbgen.cli.synth import add_library_arguments
from cbgen.core import load_core
from cbgen.flows.simulators import SIMULATORS
from cbgen.flows.verify import VerifyResult, verify

_MOST_PROBLEMS = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("directory", type=Path, metavar="DIR", help="the folder of a generated core")
    parser.add_argument("--capture", type=Path, metavar="FILE", help="also play this recording of control bits")
    parser.add_argument(
        "--sim", choices=SIMULATORS, help="the simulator (default: the first of these that can run; for a chip, icarus)"
    )
    parser.add_argument(
        "--netlist", action="store_true", help="simulate the netlist that Yosys makes: iCE40 cells, or a chip's"
    )
    add_library_arguments(parser, "a chip's cells (default: as in the last synth, or plain gates)")
    add_capture_arguments(parser)


def run(args: argparse.Namespace) -> int:
    refuse_options_without_capture(args)
    core = load_core(args.directory)
    capture = None if args.capture is None else record_from(args.capture, args, core.system)
    result = verify(
        args.directory,
        capture=capture,
        sim=args.sim,
        netlist=args.netlist,
        liberty=args.liberty,
        dont_use=args.dont_use,
        progress=True,
    )
    print(_title(result, args.netlist, core.on_chip))
    if result.outcomes:
        print("\n".join([*_table(result), *_figures(result)]))
        if note := guess_note(core.system):
            print(f"converted sines   {note}")
    if result.passed:
        faithful = " Each is the reference, rounded up or down." if core.faithful else ""
        print(f"PASS: every output equals the model and is within the error bound.{faithful}")
        return 0
    print("FAIL:", *result.problems[:_MOST_PROBLEMS], sep="\n  ")
    if len(result.problems) > _MOST_PROBLEMS:
        print(f"  and {len(result.problems) - _MOST_PROBLEMS} more")
    return 1


def _title(result: VerifyResult, netlist: bool, on_chip: bool) -> str:
    """The line that says what was simulated, and how."""
    cells = f" in {result.library or 'plain gates'}" if on_chip else ""
    design = f"{result.top} (netlist{cells})" if netlist else result.top
    start = f", from {'an all-X' if result.sim == 'icarus' else 'a random'} start" if on_chip else ""
    return f"{design} under {result.sim.capitalize()}{start}"


def _steps(steps: float) -> str:
    return f"{steps:.3f}" if steps < 100 else f"{steps:,.0f}"


def _share(share: float) -> str:
    """A share as a percentage. It is rounded down, so that 100% means all."""
    return f"{int(1000 * share) / 10:.1f}%"


def _table(result: VerifyResult) -> list[str]:
    """A heading, and a row for each stimulus."""
    head = f"  {'stimulus':<26}{'samples':>9}{'outputs':>9}{'mismatches':>12}{'largest error':>15}"
    return [f"{head}{'in steps':>11}{'nearest':>9}"] + [
        f"  {row.name:<26}{row.samples:>9}{row.outputs:>9}{row.mismatches:>12}{row.largest_error:>15.2e}"
        f"{_steps(row.largest_error / result.step):>11}{_share(row.nearest / max(row.values, 1)):>9}"
        f"{'  failed' if row.problems else ''}"
        for row in result.outcomes
    ]


def _figures(result: VerifyResult) -> list[str]:
    """The lines under the table: the totals, the SNR, and what a capture showed."""
    snr = "not measured: the converter runs away, or outputs are missing"
    if result.snr is not None and result.reference_snr is not None:
        snr = f"{result.snr:.1f} dB (reference, on the same sine: {result.reference_snr:.1f} dB)"
    lines = [
        f"samples compared  {result.outputs} outputs, from {result.samples} samples",
        f"mismatches        {result.mismatches}",
        f"largest error     {result.largest_error:.3g} (bound {result.error_bound:.3g})",
        f"in output steps   {_steps(result.largest_error_steps)} (bound {_steps(result.error_bound / result.step)})",
        f"nearest value     {_share(result.nearest_share)} of the outputs",
        f"SNR on the RTL    {snr}",
    ]
    for index, tone in enumerate(result.capture_tones, 1):
        title = f"capture, input {index}" if len(result.capture_tones) > 1 else "capture"
        found = "no tone in the band"
        if tone is not None:
            found = f"tone of {tone.amplitude:.4g} at {tone.frequency:.5g} Hz"
            found += f" on {tone.dc:.3g} of DC, SNR {tone.snr_text}"
        lines.append(f"{title:<18}{found}")
        for ideal in result.capture_ideal[index - 1 : index]:
            if tone is not None:
                lines.append(f"{'  noise':<18}{10 * math.log10(tone.noise_power or 1e-300):.1f} dB")
            lines += [
                f"{label:<18}{text}" for label, text in (("  ideal", str(ideal)), ("  advice", ideal.advice)) if text
            ]
    return lines
