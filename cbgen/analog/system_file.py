"""Reading and writing system files. They are TOML or JSON, and hold a `Kind`'s keys or name a built-in topology."""

import difflib
import inspect
import json
import re
import textwrap
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from reprlib import repr as shortened
from typing import Any

from cbgen.analog.kind import check_required
from cbgen.analog.matrix_keys import MATRICES
from cbgen.analog.pulses import TIMING_KEYS
from cbgen.analog.system import COMMON_KEYS, KINDS, System, kind_of
from cbgen.analog.topologies import TOPOLOGIES, with_unit_full_scale
from cbgen.base.encoding import read_text
from cbgen.base.errors import CbgenError
from cbgen.base.files import write_files
from cbgen.base.units import parse_frequency
from cbgen.base.values import positive

_FORMAT = 1
_MAX_BYTES = 1 << 22
# This limit does not count comments and white space. The largest system takes a quarter of it.
_MAX_CHARACTERS = 250_000
# tomllib's time and memory grow with the square of the parts in a dotted key. Each part has one of these marks.
_KEY_MARK = re.compile(r"""[="']|\.[ \t]*+[\w-]*+[ \t]*+(?=\.)""")
_MAX_KEY_MARKS = 1000
_HUGE_INTEGER = re.compile(r"\b0[xob]\w{999}")  # Python reads these, but cannot print them
_FREQUENCY_KEYS = ("fs", "band")
_BESIDE_TOPOLOGY = ("eta2", "full_scale", *TIMING_KEYS)
# What other tools and textbooks call a key, where spelling alone would not find it.
_OTHER_NAMES = {"c": "CT", "ts": "T", "dt": "T", "period": "T", "order": "n", "bw": "band", "type": "topology"}
_OTHER_NAMES |= {"levels": "nlev", "delay": "pulse_delay", "t_delay": "pulse_delay", "tau": "pulse_tau"}


def load_system(path: str | Path) -> System:
    """Read the system file at `path`. Errors name the file."""
    path = Path(path)
    text = read_text(path, _MAX_BYTES, "system file")
    text = text.replace("\u00a0", " ").replace("\u2212", "-")  # as pasted from a document
    try:
        system = system_from_dict(_parse(text, path.suffix.lower()))
    except CbgenError as error:
        raise CbgenError(f"{path}: ", error.message) from None
    # The first release marked its calibrated files with this comment alone.
    unmarked = text.startswith("# Calibrated by cbgen") and "\ncalibrated" not in text
    return system.replace(calibrated=True) if unmarked else system


def system_from_dict(keys: Mapping[str, Any]) -> System:
    """The system that the keys of a system file describe."""
    if not isinstance(keys, Mapping):
        raise CbgenError("a system is a table of keys, such as A, B, Gamma and T; this is a single value or a list")
    given = {key: _value(key, value) for key, value in keys.items()}
    if (version := given.pop("format", _FORMAT)) != _FORMAT:
        raise CbgenError(f"format is {shortened(version)}, but this cbgen reads format {_FORMAT}; update cbgen")
    kind = kind_of(given)
    if kind is not MATRICES or "topology" not in given:
        # Matrices are the default kind, so a misspelt key may have been meant to select another.
        selectors = ["topology", *(other.marker for other in KINDS if other is not kind)] if kind is MATRICES else []
        _check_keys(given, kind.parameters, kind.name, COMMON_KEYS, selectors)
        return System(**given)
    name = given.pop("topology")
    if not isinstance(name, str) or name.strip().lower() not in TOPOLOGIES:
        raise CbgenError(f"unknown topology {shortened(name)}; use {' or '.join(map(repr, TOPOLOGIES))}")
    name = name.strip().lower()
    if "T" in given:
        if "fs" in given:
            raise CbgenError("T and fs both set the clock; give only one of them")
        given["fs"] = 1 / positive("T", given.pop("T"))
    changes = {key: given.pop(key) for key in _BESIDE_TOPOLOGY if key in given}
    _check_keys(given, inspect.signature(TOPOLOGIES[name]).parameters, f"the {name}", [], ["T", *_BESIDE_TOPOLOGY])
    system = TOPOLOGIES[name](**given)
    if not changes:
        return system
    system = system.replace(**changes)
    return system if "full_scale" in changes else with_unit_full_scale(system)


def save_system(system: System, path: str | Path, comment: str = "") -> None:
    """Write a file that `load_system` reads back exactly.

    A `path` that ends in .json gets JSON. Any other gets TOML, with `comment` at its top.
    """
    write_files({Path(path): system_text(system, comment, as_json=Path(path).suffix.lower() == ".json")})


def system_text(system: System, comment: str = "", *, as_json: bool = False) -> str:
    """The text of a system file, with a line for each row of a matrix. JSON has no room for the `comment`."""
    values = {key: _written(value) for key, value in system.to_dict().items()}
    if as_json:
        entries = ",\n".join(f'"{key}": {value}' for key, value in values.items())
        text = "{\n  " + entries.replace("\n", "\n  ") + "\n}\n"
    else:
        notes = ("".join(c if c.isprintable() else " " for c in line) for line in comment.splitlines())
        text = "".join(f"# {note}".rstrip() + "\n" for note in notes)
        text += "".join(f"{key} = {value}\n" for key, value in values.items())
    return text


def _written(value: Any) -> str:
    if isinstance(value, list) and isinstance(value[0], list):
        return "[\n" + ",\n".join(f"  {json.dumps(row)}" for row in value) + "\n]"
    return json.dumps(value)


def _parse(text: str, suffix: str) -> Any:
    """The keys in a file's text. Text that would keep the parser busy for long is refused first."""
    if not text.strip():
        raise CbgenError("the file is empty; a system file gives A, B, Gamma, T and osr, or a topology")
    is_json = text.lstrip().startswith("{") or (suffix == ".json" and "=" not in text)
    if not is_json:
        text = re.sub("#.*", "", text)  # no key or value has a # in it
    if len(text) - sum(map(text.count, " \t\n")) > _MAX_CHARACTERS:
        raise CbgenError(f"it has over {_MAX_CHARACTERS:,} characters of keys and values; check that it is a system")
    if not is_json and len(_KEY_MARK.findall(text)) > _MAX_KEY_MARKS:
        raise CbgenError("it has hundreds of keys, or of dots in a row; write plain keys, and commas between numbers")
    if _HUGE_INTEGER.search(text):
        raise CbgenError("it has a whole number of hundreds of digits; correct that")
    try:
        return json.loads(text, object_pairs_hook=_unique) if is_json else tomllib.loads(text)
    except CbgenError:
        raise
    except RecursionError:
        raise CbgenError("its lists are nested too deeply; write each matrix as a list of rows") from None
    except ValueError as error:
        remedy = "correct the file there"
        if "overwrite" in str(error):
            remedy = "a key is given twice, so remove one"
        elif re.search(r"""(?m)^ *+"?(?:fs|band)"? *+[=:][^"'\n]*\d ?(?:[kKMG]|Hz)""", text):
            remedy = 'put a frequency with a suffix in quotes, such as "32M"'
        raise CbgenError(f"not valid {'JSON' if is_json else 'TOML'}: {error!s:.200}; {remedy}") from None


def _value(key: str, value: Any) -> Any:
    """The value of a key, with its frequencies in Hz."""
    if value is None:
        raise CbgenError(f"{shortened(key)} is null; give it a value, or leave the key out")
    if key not in _FREQUENCY_KEYS:
        return value
    return [_hertz(key, entry) for entry in value] if isinstance(value, list) else _hertz(key, value)


def _hertz(key: str, value: Any) -> Any:
    try:
        return parse_frequency(value) if isinstance(value, str) else value
    except CbgenError as error:
        raise CbgenError(f"{key}: ", error.message) from None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """A JSON object's keys. Python's own parser would keep the last of two equal keys in silence."""
    keys: dict[str, Any] = {}
    for key, value in pairs:
        if key in keys:
            raise CbgenError(f"the key {shortened(key)} is given twice; remove one")
        keys[key] = value
    return keys


def _check_keys(
    given: dict[str, Any],
    parameters: Mapping[str, inspect.Parameter],
    name: str,
    also_taken: Collection[str],
    also_suggested: Collection[str],
) -> None:
    """Refuse a key that is neither among the `parameters` nor `also_taken`, and a required one that is missing."""
    for key, value in given.items():
        if key not in parameters and key not in also_taken:
            remedy = _remedy(str(key), value, [*parameters, *also_taken, *also_suggested], given)
            raise CbgenError(f"unknown key {shortened(key)} for {name}; {remedy}")
    check_required(parameters, given, name)


def _remedy(key: str, value: Any, known: list[str], given: Collection[str]) -> str:
    """What to do about an unknown key: first the common mix-ups between kinds, then the nearest `known` spelling."""
    if isinstance(value, Mapping):
        return "put the keys at the top of the file, not inside a table"
    if "ABCD" in known and key.lower() == "fs" and ("A" in given or "ABCD" in given):
        return "did you mean 'T', the clock period in seconds?"
    if "ABCD" in given:
        if key == "topology" or key in MATRICES.parameters:
            return "that key describes a continuous-time converter, and ABCD a whole discrete-time loop; remove one"
    elif "topology" in known:
        if "A" not in given and key in inspect.signature(TOPOLOGIES["leapfrog"]).parameters:
            return 'add topology = "chain" or "leapfrog"'
    elif key in ("A", "B", "Gamma", "CT", "Gamma_tildeT") and (key != "Gamma" or "A" in given):
        return "give either a topology or matrices"
    lowered = {name.lower(): name for name in known}
    lowered |= {other: name for other, name in _OTHER_NAMES.items() if name in known}
    if nearest := difflib.get_close_matches(key.strip().lower()[:100], lowered, n=1, cutoff=0.5):
        return f"did you mean {lowered[nearest[0]]!r}?"
    return f"the keys are {textwrap.shorten(', '.join(known), 90, placeholder=' and more')}"
