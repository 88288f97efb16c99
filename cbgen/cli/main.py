"""The `cbgen` command: picks the subcommand and turns errors into messages."""

import argparse
import difflib
import functools
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import NoReturn

from cbgen.base.cache import cache_folder
from cbgen.base.errors import CbgenError, CbgenWarning
from cbgen.base.files import STOP_SIGNALS, recording_writes
from cbgen.base.version import __version__
from cbgen.cli.console import spell_out_missing_characters
from cbgen.cli.spelling import for_shell

# Each is a module of this package with add_arguments(parser) and run(args) -> exit status.
COMMANDS = {
    "generate": ("SYSTEM", "write a Verilog core for a converter (the default command)"),
    "verify": ("DIR", "simulate a core's Verilog against its model and the reference"),
    "synth": ("DIR --part PART", "synthesise a core for an FPGA or a chip, and print its size and speed"),
    "simulate": ("SYSTEM --samples N -o FILE", "simulate a converter and write its control bits"),
    "estimate": ("CAPTURE (SYSTEM | --core DIR)", "decode a capture of control bits"),
    "sweep": ("CAPTURE... (SYSTEM | --core DIR)", "measure a set of captures, by amplitude or by frequency"),
    "report": ("(SYSTEM | --core DIR)", "write an HTML datasheet of a converter, core or capture"),
    "explore": ("(--enob BITS | --snr DB) --bandwidth HZ", "list the converters and cores that reach a resolution"),
    "calibrate": ("CAPTURE (SYSTEM | --core DIR) -o FILE", "fit a system to a capture of a sine, or of its reference"),
    "coefficients": ("DIR SYSTEM", "write the register image of a system for a trimmable or loadable core"),
    "example": ("[NAME]", "list the example converters, or print or write one"),
}


class _Parser(argparse.ArgumentParser):
    """A parser whose errors take the same way as all others, in place of printing the usage and exiting."""

    def error(self, message: str) -> NoReturn:
        raise CbgenError(f"{message}; see '{self.prog} --help'")

    def format_help(self) -> str:
        """The help with the groups of advanced options last, in whatever order the groups were added."""
        self._action_groups.sort(key=lambda group: str(group.title).startswith("advanced"))
        return super().format_help()


def _parser(command: str, named: bool) -> _Parser:
    """The parser of a command. If the user `named` no command, its help lists them all."""
    synopsis, description = COMMANDS[command]
    usage = f"%(prog)s {synopsis} [options]"
    if not named:
        usage += "\n       %(prog)s COMMAND ..."
        rows = "\n".join(f"  {name:<13} {purpose}" for name, (_, purpose) in COMMANDS.items())
        description = f"example:\n  cbgen --n 5 --osr 32\n\ncommands (each has its own --help):\n{rows}"
    parser = _Parser(
        prog=f"cbgen {command}" if named else "cbgen",
        usage=usage,
        description=description,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"cbgen {__version__}")
    return parser


def _dispatch(arguments: list[str]) -> int:
    named = bool(arguments) and not arguments[0].startswith("-")
    command = arguments.pop(0) if named else "generate"
    if command not in COMMANDS:
        nearest = difflib.get_close_matches(command, COMMANDS, n=1)
        remedy = f"did you mean '{nearest[0]}'?" if nearest else "see 'cbgen --help'"
        raise CbgenError(f"unknown command {command!r}; {remedy}")
    parser, module = _parser(command, named), import_module(f"cbgen.cli.{command}")
    module.add_arguments(parser)
    return int(module.run(parser.parse_args(arguments)))


def _complain(message: str) -> None:
    """Print an error in one line, with escapes for any line breaks or control characters in a file's name."""
    shown = "".join(character if character.isprintable() else repr(character)[1:-1] for character in message)
    print(f"cbgen: error: {shown}", file=sys.stderr)


def _stop_on_signals() -> None:
    """Turn each signal that stops a run into KeyboardInterrupt, so that scratch files are removed on the way out."""

    def interrupt(*_: object) -> NoReturn:
        # A closed terminal sends SIGHUP twice, and the second must not cut the cleaning short.
        if hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, signal.SIG_IGN)
        raise KeyboardInterrupt

    for number in STOP_SIGNALS:
        if signal.getsignal(number) != signal.SIG_IGN:  # as nohup sets it
            signal.signal(number, interrupt)


def _listed(written: Sequence[Path]) -> str:
    """The written files by name, or their number and folder where they are many."""
    folders = {path.parent for path in written}
    if len(written) > 3 and len(folders) == 1:
        return f"{len(written)} files in {folders.pop()}"
    return ", ".join(map(str, sorted(written)))


def _give_matplotlib_a_cache() -> None:
    """Point Matplotlib at cbgen's cache if the home is not writable, or it would complain on every run."""
    if sys.platform != "win32" and not os.access(os.environ.get("HOME", ""), os.W_OK) and (folder := cache_folder()):
        os.environ.setdefault("MPLCONFIGDIR", str(folder / "matplotlib"))


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit status.

    Without `argv` this is the program itself, which reads `sys.argv` and sets up signals and threads for the process.
    """
    if argv is None:
        _stop_on_signals()
        # The matrices are small: threads cost more than they gain, and would make results depend on the core count.
        os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
        _give_matplotlib_a_cache()
    spell_out_missing_characters()
    with warnings.catch_warnings(), recording_writes() as written:
        warnings.simplefilter("default", CbgenWarning)
        show_once = functools.cache(lambda text: print(f"cbgen: warning: {text}", file=sys.stderr))
        warnings.showwarning = lambda message, *_, **__: show_once(for_shell(message))
        try:
            return _dispatch(list(sys.argv[1:] if argv is None else argv))
        except CbgenError as error:
            _complain(for_shell(error))
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            changed = f", after writing {_listed(written)}" if written else ""
            _complain(f"{place}{error.strerror or error}{changed}; check the path and the disk")
        except MemoryError:
            _complain("out of memory; ask for a smaller design or fewer samples")
        except KeyboardInterrupt:
            state = f" after writing {_listed(written)}" if written else "; earlier outputs are unchanged"
            with suppress(OSError):  # after SIGHUP the terminal is gone
                print(f"cbgen: interrupted{state}", file=sys.stderr)
            return 130
    return 2
