"""The options that say how `estimate` and `sweep` decode and measure a capture."""

import argparse
from pathlib import Path

from cbgen.analysis.metrics import checked_band
from cbgen.base.errors import CbgenError
from cbgen.base.messages import Option
from cbgen.base.options import by_keyword
from cbgen.bench.decoding import Decoder
from cbgen.cli.option_args import add_declared_options, given_options
from cbgen.cli.system_args import add_system_arguments, core_from, system_flags, system_from
from cbgen.cli.value_types import hertz
from cbgen.estimation import warn_of_faults
from cbgen.estimator.estimator_reference import reference_for
from cbgen.estimator.stream import BLOCK


def add_decoder_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--tone", type=hertz, metavar="HZ", help="measure the tone within 20%% of this (default: the strongest)")
    add("--band", type=hertz, nargs=2, metavar=("LOW", "HIGH"), help="measure here, in Hz (default: the system's band)")
    add_system_arguments(parser)
    add = parser.add_argument_group("filter").add_argument
    add("--core", type=Path, metavar="DIR", help="this core's bit-true outputs; with a converter, once that is loaded")
    add_declared_options(parser, "estimate", group="filter")
    add("--block-size", type=int, default=BLOCK, metavar="N", help="samples at a time; it changes no result")


def decoder_from(args: argparse.Namespace) -> Decoder:
    """The core that --core names, with any converter loaded into it, or else the floating-point estimator."""
    if args.block_size < 1:
        raise CbgenError(f"--block-size is {args.block_size}; use 1 or more")
    core, options = core_from(args, loads=True), given_options(args, "estimate")
    if core and system_flags(args):
        core = core.with_coefficients(system_from(args, built=True))
    reference = core.reference if core else reference_for(system_from(args), **options)
    for keyword, asked in options.items():
        if asked != by_keyword(reference)[keyword]:
            option = Option(keyword, asked if isinstance(asked, bool) else None)
            raise CbgenError(
                f"the core in {args.core} was not made with this ", option, "; drop it, or generate one that is"
            )
    fs = reference.system.fs
    if args.tone is not None and not 0 < args.tone < fs / 2:
        raise CbgenError(f"--tone is {args.tone:g}; give a frequency below half the clock, {fs / 2:g} Hz")
    band = checked_band(args.band, fs) if args.band else reference.system.band
    warn_of_faults(reference)
    return Decoder(reference, core, band, args.tone, args.block_size)
