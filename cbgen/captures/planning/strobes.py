"""Rules for the strobes, which say which rows are samples: a clock, and a stream's valid and ready flags."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError, warn
from cbgen.base.messages import Message, Option
from cbgen.captures.capture_options import NONE
from cbgen.captures.levels import Levels
from cbgen.captures.parsing.column_names import bare_name, bus_width, listed, named, option_name, scope_of
from cbgen.captures.plan import TablePlan
from cbgen.captures.planning.choices import Choices
from cbgen.captures.planning.evidence import OVERSAMPLED_HOLDS, changes_for_each_flag, clock_activity

_CLOCK = re.compile(r"[a-z]{0,4}(clk|clock)(\d*|in|out|[pnb])|ck")
_ABOUT_A_CLOCK = {"en", "ena", "enable", "cnt", "count", "counter", "locked", "ok", "sel", "rst", "reset", "freq"}
_COMPLEMENT = re.compile(r".*(clk|clock|ck)_?(b|n|bar)")
# This fits AXI's s_axis_tvalid, with what Vivado adds to a net's name, and Amaranth's samples__valid.
_STREAM_MEMBER = re.compile(r"(.*?)[_\s:]*(?<![a-z])t?(data|payload|valid|ready)((?:_(?:\d+|[io]buf|[ioq]|reg))*)")
_STREAM_OF_CONTROLS = re.compile(r"|s|i|s\d*_axis|ctrl|ctl|controls?|samples?|data|adc|in")
_STREAM_OF_ESTIMATES = re.compile(r"(.*_)?(m\d*(_axis)?|o|out|estimates?)")
_OUTPUT = re.compile(r"(.*_)?(d?out(put)?|o|pcm|result|estimates?)(_.*)?")
_CHANGES_FOR_A_SAMPLE = 1.1  # controls that wait for their flag change once for each sample at most
_MANY_CHANGES = 4
_FEWEST_EDGES = 16  # fewer do not show that a signal is periodic


def is_clock_name(name: str) -> bool:
    words = re.split(r"[\W_]+", bare_name(name))
    return any(map(_CLOCK.fullmatch, words)) and not _ABOUT_A_CLOCK & set(words)


def is_flag_name(name: str) -> bool:
    return _stream_and_role(name)[1] in ("valid", "ready")


def without_complements(names: Sequence[str], clocks: Sequence[int]) -> list[int]:
    """The `clocks` without inverted ones such as clk_n, unless there are no others."""
    return [index for index in clocks if not _COMPLEMENT.fullmatch(bare_name(names[index]))] or list(clocks)


def nearest(names: Sequence[str], candidates: Sequence[int], to: int) -> list[int]:
    """The `candidates` whose scope is closest to that of the signal `to`."""

    def distance(index: int) -> tuple[int, int]:
        own, other = scope_of(names[index]), scope_of(names[to])
        differing = (depth for depth, (ours, theirs) in enumerate(zip(own, other, strict=False)) if ours != theirs)
        return -next(differing, min(len(own), len(other))), len(own)

    return [index for index in candidates if distance(index) == min(map(distance, candidates))]


def _stream_and_role(name: str) -> tuple[str, str]:
    """For s_axis_tvalid, "s_axis" and "valid". Both are empty for a signal that belongs to no stream."""
    found = _STREAM_MEMBER.fullmatch(re.sub(r"\s*[\[<]\d+[\]>]$", "", bare_name(name)))
    return (found[1], found[2]) if found else ("", "")


def choose_flags(names: Sequence[str], bits: Collection[int], control: int, choices: Choices) -> list[int]:
    """The valid and ready flags, among the columns `bits`, of the stream that carries the column `control`."""
    options = choices.options
    members = {index: _stream_and_role(names[index]) for index in bits}
    valids, readies = ([at for at in bits if members[at][1] == role] for role in ("valid", "ready"))
    if options.valid is not None:
        valid = _given_flag(options.valid, names, control, "valid")
    else:
        valid = _guess_valid(names, valids, control)
        if valids:
            choices.guess("valid", option_name(names, valid[0]) if valid else NONE)
    if options.ready is not None:
        return valid + _given_flag(options.ready, names, control, "ready")
    if options.valid == NONE or not (valid or _stream_and_role(names[control])[1]):
        return valid
    # The ready flag is that of the same stream as the valid flag, or else as the controls.
    partner = valid[0] if valid else control
    stream = _stream_and_role(names[partner])[0]
    ready = nearest(names, [index for index in readies if members[index][0] == stream], partner)[:1]
    if ready:
        choices.guess("ready", option_name(names, ready[0]))
    return valid + ready


def _given_flag(wanted: str, names: Sequence[str], control: int, keyword: str) -> list[int]:
    if wanted == NONE:
        return []
    same = [index for index, name in enumerate(names) if bare_name(name) == str(wanted).lower()]
    return closest if len(closest := nearest(names, same, control)) == 1 else [named(wanted, names, keyword)]


def _guess_valid(names: Sequence[str], valids: list[int], control: int) -> list[int]:
    streams = {index: _stream_and_role(names[index])[0] for index in valids}
    own_stream, own_role = _stream_and_role(names[control])
    inputs = [index for index in valids if not _STREAM_OF_ESTIMATES.fullmatch(streams[index])]
    axi = [index for index in inputs if "tvalid" in names[index].lower()]
    # 1. The flag of the stream whose data the controls are, or the one that has their name as its prefix.
    found = [index for index in valids if own_role and streams[index] == own_stream]
    found = found or [index for index in valids if streams[index] and streams[index] == bare_name(names[control])]
    # 2. A flag with a usual name for the controls' stream, or with no prefix.
    found = found or [index for index in inputs if _STREAM_OF_CONTROLS.fullmatch(streams[index])]
    # 3. The only AXI stream's flag, if the controls belong to no stream by their name.
    found = nearest(names, found or (axi if len(axi) == 1 and not own_role else []), control)
    if len({streams[index] for index in found}) > 1:
        finding = f"{listed(names, found[:1])} marks the samples, not {listed(names, found[1:])}"
        warn(f"{finding}; change that with ", Option("valid", option_name(names, found[1])))
    elif inputs and not found:
        remedy = Message(Option("valid", option_name(names, inputs[0])), " if it does, or ", Option("valid", NONE))
        warn(f"{listed(names, inputs[:1])} is not taken to mark the samples; use ", remedy)
    return found[:1]


def clock_by_behaviour(signals: Mapping[int, tuple[Floats, Levels]], times: Floats) -> int | None:
    """The one signal that rises in even steps, between which each of the others changes once at most.

    `signals` gives the values and the levels of some columns, and `times` the times of those rows.
    """
    edges = {}
    for index, (values, levels) in signals.items():
        states = levels.states(values)
        decided = np.flatnonzero(states >= 0)
        edges[index] = decided[1:][np.diff(states[decided]) != 0]
    if len(edges) < 2:
        return None
    clock = max(edges, key=lambda index: len(edges[index]))
    starts = edges.pop(clock)[::2]
    if len(starts) < _FEWEST_EDGES:
        return None
    periods = np.diff(times[starts])
    steady = np.mean(np.abs(periods - np.median(periods)) <= 0.51 * np.median(periods)) > 0.98
    twice = [np.count_nonzero(np.diff(np.searchsorted(starts, other)) == 0) for other in edges.values()]
    busy = max(map(len, edges.values())) > len(starts) / 8
    return clock if steady and busy and max(twice) <= len(starts) // 50 else None


def with_clock_settled(plan: TablePlan, choices: Choices) -> TablePlan:
    """`plan`, but without its clock if that was only guessed, and its edges turn out not to mark the samples."""
    options, layout, names = choices.options, plan.layout, plan.source.names
    if layout.clock is None:
        if options.clock_edge:
            raise CbgenError(Option("clock_edge"), " needs a clock; name it with ", Option("clock"))
        return plan
    seen, name, no_clock = clock_activity(plan), listed(names, [layout.clock]), Option("clock", NONE)
    # 1. A clock that the user asked for, or that of a dump, is used, and must have edges.
    if options.clock is not None or options.clock_edge is not None or plan.source.lists_changes:
        if not seen.edges:
            finding = f"{name} has no {options.clock_edge or 'rising'} edge"
            raise CbgenError(f"{finding}; check ", Option("clock"), ", or use ", no_clock)
        return plan
    # 2. A clock without edges was sampled on its own edges, so each row is a tick already.
    if seen.edges >= 2:
        # 3. Any other is used, unless the controls change faster. With two rows a tick, no word lasts a single row.
        on_both_edges = seen.edges > 0.48 * seen.rows and seen.single_row_words > 0.1 * seen.changes
        if not on_both_edges and (layout.time is not None or seen.changes <= (1 - OVERSAMPLED_HOLDS) * seen.rows):
            return plan
        remedy = Message(Option("clock", option_name(names, layout.clock)), " to sample on its edges, or ", no_clock)
        warn(f"the controls change faster than {name} ticks, so it is not used; use ", remedy)
    choices.guess("clock", NONE)
    return replace(plan, layout=replace(layout, clock=None, other_signals=[*layout.other_signals, layout.clock]))


def with_flags_settled(plan: TablePlan, choices: Choices) -> TablePlan:
    """`plan`, but without its flags if they were only guessed, and turn out to be the strobe of another signal."""
    layout, names, options = plan.layout, plan.source.names, choices.options
    if options.valid is not None or options.ready is not None or not layout.flags:
        return plan
    flag, control = layout.flags[0], layout.controls[0]
    stream, (own_stream, own_role) = _stream_and_role(names[flag])[0], _stream_and_role(names[control])
    # 1. A flag that is named after the controls is theirs, whatever they do while it is low.
    own_name = bare_name(names[control])
    is_named_so = (own_role and stream == own_stream) or stream in (own_name, re.sub(r"[\W_\d]+$", "", own_name))
    if is_named_so and scope_of(names[flag]) == scope_of(names[control]):
        return plan
    # 2. So is one for which they wait.
    if (changes := changes_for_each_flag(plan)) <= _CHANGES_FOR_A_SAMPLE:
        return plan
    # 3. Any other belongs to an output, if the file has one. A dump lists the controls again in other scopes.
    used = {bare_name(names[index]) for index in (*layout.controls, *layout.strobes)}
    others = [at for at, name in enumerate(names) if bare_name(name) not in used and not is_flag_name(name)]
    owners = [at for at in others if _OUTPUT.fullmatch(bare_name(names[at]))]
    if changes > _MANY_CHANGES:
        owners += [at for at in others if (bus_width(names[at]) or 1) > 1 and not is_named_so]
    finding = f"the controls change {changes:.3g} times for each sample that {listed(names, [flag])} marks"
    taken, ignored = Option("valid", option_name(names, flag)), Option("valid", NONE)
    if not owners:
        if changes > _MANY_CHANGES:
            warn(f"{finding}; use ", ignored, " if it is the strobe of another signal, or ", taken)
        return plan
    finding += f", so it is taken as the strobe of {listed(names, owners[:1])}"
    warn(f"{finding}; use ", ignored, " to say so, or ", taken, " if it is theirs")
    choices.guess("valid", NONE)
    choices.guesses.pop("ready", None)
    if options.clock is None and layout.clock is None:  # a signal that is no flag could be a clock
        choices.guess("clock", NONE)
    return replace(plan, layout=replace(layout, flags=(), other_signals=[*layout.other_signals, *layout.flags]))
