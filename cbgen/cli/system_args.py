"""The arguments that describe a converter, which several commands share: a system file, or a topology's flags."""

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cbgen.analog.pulses import TIMING_KEYS
from cbgen.analog.stability import unmet_condition
from cbgen.analog.system import System
from cbgen.analog.system_file import load_system, system_from_dict
from cbgen.analog.topologies import OUTPUTS, TOPOLOGIES
from cbgen.base.errors import CbgenError, warn
from cbgen.base.files import check_replaceable
from cbgen.base.messages import Option
from cbgen.cli.value_types import hertz, numbers

if TYPE_CHECKING:
    from cbgen.core import Core

_STAGE_PARAMETERS = ("gamma", "beta", "alpha", "kappa", "rho", "feedback", "reference", "bits")
_PARAMETERS = ("topology", "n", "osr", "fs", *_STAGE_PARAMETERS, "outputs", *TIMING_KEYS)


def add_system_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that `system_from` reads to a command's parser."""
    # Before Python 3.14, argparse takes -6.25e3 and -1,-2 for unknown options.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    add = parser.add_argument_group("converter", "SYSTEM is --system FILE, or --n and --osr with options.").add_argument
    add("--system", metavar="FILE", help="a TOML or JSON system file")
    add("--n", type=int, help="number of integrators")
    add("--osr", type=float, help="oversampling ratio")
    add("--topology", choices=list(TOPOLOGIES), help="default: chain")
    add("--fs", type=hertz, metavar="HZ", help="control clock, such as 32M (default: 1, for cycles per sample)")
    add = parser.add_argument_group(
        "advanced: the stages of a built-in converter", "X,... is one value, or one for each stage."
    ).add_argument
    add("--gamma", type=numbers, metavar="X,...", help="stage gain beta/fs (default: 10/21.5; leapfrog 1/2)")
    add("--beta", type=numbers, metavar="X,...", help="stage gain in 1/s, in place of --gamma; negative inverts")
    add("--alpha", type=numbers, metavar="X,...", help="the leapfrog's backward gain in 1/s (default: from the OSR)")
    add("--kappa", type=numbers, metavar="X,...", help="control level (default: 1.05; leapfrog and multi-bit 1)")
    add("--rho", type=numbers, metavar="X,...", help="stage leak in 1/s (default: 0)")
    add(
        "--feedback",
        type=float,
        nargs="?",
        const=True,
        metavar="WEIGHT",
        help="feed the later controls to stage 1 too, with this share of its gain (without a value: 1/(n(n-1)))",
    )
    add(
        "--reference",
        type=float,
        metavar="GAIN",
        help="add a known random bit to stage 1, with this share of its gain (try 0.1), to calibrate without a tone; "
        "it is s1, before the other controls",
    )
    add("--bits", type=int, help="bits of each stage's quantiser (default: 1; more raise the default gamma)")
    add("--outputs", choices=OUTPUTS, help="the states that the estimator takes as bounded (default: all)")
    add("--pulse-delay", type=numbers, metavar="S,...", help="seconds from the tick to a control's pulse (default: 0)")
    add("--pulse-width", type=numbers, metavar="S,...", help="seconds until it returns to zero (default: one period)")
    add("--pulse-tau", type=numbers, metavar="S,...", help="the time constant of its decay (default: 0, for none)")
    add("--sample-delay", type=numbers, metavar="S,...", help="seconds from the tick to its decision (default: 0)")


def system_flags(args: argparse.Namespace) -> list[str]:
    """The converter flags that were given, as command-line words in a fixed order."""
    words = []
    for name, value in _given(args, "system", *_PARAMETERS).items():
        words.append(Option(name).as_flag())
        if value is not True:
            words.append(",".join(map(_spelled, value if isinstance(value, list) else [value])))
    return words


def system_from(args: argparse.Namespace, *, built: bool = False) -> System:
    """The converter that the flags describe, with a warning if nothing guarantees that its states stay bounded.

    A converter that is already `built` is warned only of wrong signs, since advice on its components comes too late.
    """
    given = _given(args, *_PARAMETERS)
    if args.system is not None:
        if given:
            other = Option(next(iter(given))).as_flag()
            raise CbgenError(f"--system and {other} both describe the converter; give the file or flags")
        system = load_system(args.system)
    elif "n" not in given or "osr" not in given:
        missing = " and ".join(f"--{name}" for name in ("n", "osr") if name not in given)
        cause = f"the converter needs {missing}" if given else "no converter given"
        raise CbgenError(f"{cause}; use --n N --osr OSR, or --system FILE")
    elif "alpha" in given and given.get("topology") != "leapfrog":
        raise CbgenError("only the leapfrog has an --alpha; add --topology leapfrog")
    else:
        system = system_from_dict({"topology": "chain", **given})
    if condition := unmet_condition(system.replace(calibrated=True) if built else system):
        warn(f"the states are not guaranteed to stay bounded: {condition}")
    return system


def core_from(args: argparse.Namespace, *, loads: bool = False) -> "Core | None":
    """The core that --core names, or None if the converter's flags are given in its place.

    Both may be given only to a command that `loads` that converter's coefficients into the core.
    """
    flags = system_flags(args)
    if args.core is None:
        if not flags:
            raise CbgenError("no converter given; use --n N --osr OSR, --system FILE or --core DIR")
        return None
    from cbgen.core import load_core

    core = load_core(args.core)
    if flags and not (loads and core.loadable):
        remedy = "whose coefficients are fixed, or generate it with --trimmable" if loads else "which holds its own"
        raise CbgenError(f"--core and {flags[0]} both describe the converter; give only the core, {remedy}")
    return core


def _given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The values of those of the named flags that the user gave."""
    return {name: getattr(args, name) for name in names if getattr(args, name, None) is not None}


def _spelled(value: Any) -> str:
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def refuse_overwriting(output: Path | None, *others: str | Path | None) -> None:
    """Stop before `output` takes the place of another file that the command names, or of what is no file."""
    if output:
        check_replaceable(output)
    for other in (Path(other) for other in others if other is not None):
        if output and (
            output.resolve() == other.resolve() or (output.exists() and other.exists() and output.samefile(other))
        ):
            raise CbgenError(
                f"writing {output} would replace {other}, which this command also uses; choose another name"
            )
