"""What the name of a column or signal says, and finding the one that a user names."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence

from cbgen.base.errors import CbgenError
from cbgen.base.messages import Option
from cbgen.captures.parsing.cells import as_number

_LONGEST_OPTION = 200  # characters of a name that is still offered in an option
_MOST_LISTED = 12
_WIDEST_BUS = 4096
_NUMBERED = re.compile(r"(.*?)[\s_\-\[(<{]*(\d{1,4})[\])>}]?(?:\s*[\[(][^\d\])]*[\])])?")
_INNER_NUMBER = re.compile(r"(?<!\d)\d{1,4}(?!\d)")
_ONE_BIT = re.compile(r"\[(\d+):\1\]$")
_BUS = re.compile(r"\s*\[(\d+)\s*(?::|\.\.)\s*(\d+)\]$")
_CONTROL_STEM = re.compile(r"s|ctrl|ctl|controls?|s\d*_axis_tdata(_ibuf)?|samples__payload")
_CODE = re.compile(r"(q|v|codes?|levels?)_?\d*")
_PROBE = re.compile(r"""(?:v|vt|vn)\("?([^"(),]*)"?(?:\s[^()]*)?\)(?: .*)?""")
_WITH_UNIT = re.compile(r"(\w+) ?[\[(]([a-z]+)[\])]")
_CADENCE_TRACE = re.compile(r"(?:v )?(/[^;\s]+); .*")  # as in v /i0/s1; tran (V)
_UNIT = r"(_(?:in_)?[fpnuµμm]?s(?:ec)?|\s*[\[(/].*| in \w+)?"
_TIME = re.compile(r"(time.*|t|tout|(?:milli|micro|nano|pico)?seconds)" + _UNIT)
_COUNTER = re.compile(
    r"k|n|i|id|idx|index|row|ticks?|cycle|no\.?|#|samples?( in \w+|[ _]?(#|no\.?|num|number|index|idx))?|time unit:.*"
)
_BOOKKEEPING = re.compile(
    r"(time.*|date.*|t|k|n|i|id|idx|index|row|tick|seconds|no\.?|#|sample( in \w+| ?(#|no\.?|number|index))?"
    r"|unnamed.*|trigger|clk|clock|tout|(?:milli|micro|nano|pico)seconds)(_[mun]?s|\s*[\[(/].*)?"
)


def bare_name(name: str) -> str:
    """The name in lower case, without its scope or its range of bits."""
    return _path(name)[-1]


def scope_of(name: str) -> list[str]:
    """The modules that a signal lies in, the outermost first."""
    return _path(name)[:-1]


def _path(name: str) -> list[str]:
    name = _BUS.sub("", name.strip().lower())
    if probe := _PROBE.fullmatch(name):  # a simulator's v(x1:s1)
        return re.split(r"[/.:]", probe[1])
    if trace := _CADENCE_TRACE.fullmatch(name):
        return trace[1].split("/")
    return [name] if _BOOKKEEPING.fullmatch(name) else re.split(r"[/.|]", re.sub(r" \(.*=.*\)$", "", name))


def without_range(name: str) -> str:
    """The name without a last index or range in square brackets."""
    return re.sub(r"\s*\[[^\[\]]*\]$", "", name)


def bus_width(name: str) -> int | None:
    """The number of bits in a range such as [4:0] at the end of the name, if it has one."""
    ends = _BUS.search(name)
    return abs(int(ends[1]) - int(ends[2])) + 1 if ends else None


def bit_names(name: str) -> list[str]:
    """The name of each bit of a bus, from the least significant, which is the one that its range names last."""
    if not (ends := _BUS.search(name)) or abs(int(ends[1]) - int(ends[2])) >= _WIDEST_BUS:
        return []
    first, last = int(ends[1]), int(ends[2])
    numbers = range(last, first + 1) if first >= last else range(last, first - 1, -1)
    return [f"{name[: ends.start()].strip()}[{number}]" for number in numbers]


def families(names: Sequence[str]) -> list[list[int]]:
    """Groups of columns whose names differ only in a number, each in the order of those numbers."""
    readings = [numberings(name) for name in names]
    sharing = Counter(stem for options in readings for stem, _ in options)
    groups = defaultdict(list)
    for index, options in enumerate(readings):
        if options:
            stem, number = next((option for option in options if sharing[option[0]] > 1), options[0])
            groups[stem].append((number, index))
    return [[index for _, index in sorted(group)] for stem, group in groups.items() if not stem.startswith("unnamed")]


def numberings(name: str) -> list[tuple[str, int]]:
    """The ways to split a name into a stem and a number: at its end, as in s[3], or else inside, as in s3_q."""
    name = _ONE_BIT.sub(r"[\1]", name.strip().lower())
    if bus_width(name):
        return []
    ways = [(parts[1], int(parts[2]))] if (parts := _NUMBERED.fullmatch(name)) else []
    for found in _INNER_NUMBER.finditer(name):
        before, after = name[: found.start()], name[found.end() :]
        if after and re.search(r"[^\W\d]", before) and as_number(name) is None:
            ways.append((f"{before}#{_INNER_NUMBER.sub('#', after)}", int(found[0])))
    return ways


def is_index_name(name: str) -> bool:
    """Whether it is the name of an index, a time, a date or a trigger, none of which is a signal."""
    return bool(_BOOKKEEPING.fullmatch(bare_name(name)))


def is_time_name(name: str) -> bool:
    return (
        bool(_TIME.fullmatch(bare_name(name)))
        and not is_counter_name(name)
        and not name.lower().startswith(("timer", "timeout"))
    )


def is_counter_name(name: str) -> bool:
    """Whether it is the name of an index. Signal Tap heads its index `time unit: ns`, whatever the rate."""
    return bool(_COUNTER.fullmatch(bare_name(name)))


def is_analyser_index(name: str) -> bool:
    """Whether it names the index of an analyser inside an FPGA, which stores every row and not only changes."""
    return bare_name(name).startswith(("sample in ", "time unit:"))


def is_window_name(name: str) -> bool:
    return bare_name(name) == "sample in window"


def is_signal_name(name: str) -> bool:
    """Whether it is the name of a control, an input, a state or any voltage."""
    return is_control_name(name) or bool(re.match(r"v|(u|in|input|x\d+)$", name.strip().lower()))


def is_code_name(name: str) -> bool:
    return bool(_CODE.fullmatch(bare_name(name)))


def is_control_name(name: str) -> bool:
    parts = _NUMBERED.fullmatch(bare_name(name))
    return bool(_CONTROL_STEM.fullmatch(parts[1] if parts else bare_name(name)))


def named(wanted: str | int, names: Sequence[str], keyword: str = "columns") -> int:
    """The column with the name `wanted`, or at that place counted from 1. `keyword` is the option that gave it."""
    text = str(wanted).strip().lower()
    if not text.isdecimal():
        spellings = [(full := name.strip().lower(), _BUS.sub("", full)) for name in names]
        exact = [index for index, forms in enumerate(spellings) if text in forms]
        found = exact or [
            index
            for index, forms in enumerate(spellings)
            if any(form.endswith((f".{text}", f"/{text}")) for form in forms) or bare_name(names[index]) == text
        ]
        # Either half of a name with a unit, such as CH1 [Volt], is enough.
        halves = (_WITH_UNIT.fullmatch(forms[0]) for forms in spellings)
        found = found or [index for index, parts in enumerate(halves) if parts and text in parts.groups()]
        if len(found) == 1:
            return found[0]
        if found:
            raise CbgenError(Option(keyword, wanted), f" fits {offered(names, found)}; give one of those")
    elif 1 <= int(text) <= len(names):
        return int(text) - 1
    raise CbgenError(Option(keyword), f" names {wanted!r}, which the file does not have; choose from {offered(names)}")


def option_name(names: Sequence[str], index: int) -> str:
    """What to give an option so that it means the column `index`: its name if that is safe, and else its place."""
    name = names[index].strip()
    text = name.lower()
    is_plain = name.isascii() and name.isprintable() and 0 < len(name) <= _LONGEST_OPTION and "," not in name
    if not is_plain or text.isdecimal() or text == "none":
        return str(index + 1)
    others = (other.strip().lower() for at, other in enumerate(names) if at != index and text in other.lower())
    is_shared = any(text in (other, without_range(other), bare_name(other)) for other in others)
    return str(index + 1) if is_shared else name


def listed(names: Sequence[str], indices: Sequence[int] | None = None) -> str:
    """The names of the columns `indices`, or of all, for a message. A name is whole, or its place stands for it."""
    return _first_few(names, indices, lambda index: _shown(names[index]) or str(index + 1))


def offered(names: Sequence[str], indices: Sequence[int] | None = None) -> str:
    """Like `listed`, for columns to choose from: each entry starts with what an option takes for that column."""

    def entry(index: int) -> str:
        given, name = option_name(names, index), _shown(names[index])
        return given if name in ("", given) else f"{given} (for {name!r})"

    return _first_few(names, indices, entry)


def _shown(name: str) -> str:
    return "".join(filter(str.isprintable, name.strip())) if len(name) <= _LONGEST_OPTION else ""


def _first_few(names: Sequence[str], indices: Sequence[int] | None, entry: Callable[[int], str]) -> str:
    indices = range(len(names)) if indices is None else indices
    return ", ".join(map(entry, indices[:_MOST_LISTED])) + (", ..." if len(indices) > _MOST_LISTED else "")
