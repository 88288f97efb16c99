"""`cbgen example`: list the example converters, or print or write one."""

import argparse
import difflib
import re
import shlex
from pathlib import Path

import cbgen
from cbgen.base.errors import CbgenError
from cbgen.base.files import check_replaceable, write_files


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the example (default: list them all)")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="write it, as .toml or .json")


def run(args: argparse.Namespace) -> int:
    examples = _examples()
    if args.name is None:
        if args.output:
            raise CbgenError(f"-o needs an example to write; name one of {', '.join(examples)}")
        width = max(map(len, examples))
        print("\n".join(f"{name:<{width}}  {_summary(path)}" for name, path in examples.items()))
        print("\nTo start from one: cbgen example NAME -o NAME.toml")
        return 0
    if (source := examples.get(Path(args.name).stem.lower())) is None:
        nearest = difflib.get_close_matches(args.name, examples, n=1)
        remedy = f"did you mean '{nearest[0]}'?" if nearest else f"name one of {', '.join(examples)}"
        raise CbgenError(f"unknown example {args.name!r}; {remedy}")
    text = _text(source, args.output or Path(source.name))
    if args.output is None:
        print(text, end="")
        return 0
    check_replaceable(args.output)
    if args.output.exists() and args.output.read_bytes().replace(b"\r\n", b"\n") not in (b"", text.encode()):
        raise CbgenError(f"{args.output} holds something else, which would be lost; remove it, or choose another -o")
    write_files({args.output: text})
    print(f"wrote  {args.output}\nnext   {shlex.join(['cbgen', '--system', str(args.output)])}")
    return 0


def _examples() -> dict[str, Path]:
    """The example files by name. Their folder lies inside an installed cbgen, and beside that of a clone."""
    paths = (path for root in cbgen.__path__ for path in Path(root, "examples").glob("*"))
    return {path.stem.lower(): path for path in sorted(paths) if path.suffix in (".toml", ".json")}


def _summary(path: Path) -> str:
    """The first sentence of the comment with which an example opens."""
    comment = re.match(r"(# \S.*\n)*", path.read_text("utf-8"))
    words = " ".join(line[2:] for line in comment[0].splitlines()) if comment else ""
    return re.split(r"(?<=\.) ", words)[0]


def _text(source: Path, target: Path) -> str:
    """The example in the format of `target`, with the commands in its comments naming that file."""
    if (as_json := target.suffix.lower() == ".json") != (source.suffix == ".json"):
        from cbgen.analog.system_file import load_system, system_text

        return system_text(load_system(source), as_json=as_json)
    name = str(target) if str(target).isprintable() else source.name
    return source.read_text("utf-8").replace(f"examples/{source.name}", shlex.quote(name))
