"""Rules for which values are low and high, and for which values are a multi-bit quantiser's codes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cbgen.base.errors import CbgenError, warn
from cbgen.base.messages import Message, Option
from cbgen.captures.capture_options import CODES, WORDS, CaptureOptions, GivenLevels
from cbgen.captures.contents import Dump, Table
from cbgen.captures.levels import NEAR_A_LEVEL, CodeLevels, Levels
from cbgen.captures.parsing.blocks import Array
from cbgen.captures.parsing.column_names import bus_width, listed
from cbgen.captures.plan import Coding, Layout, Source, TablePlan
from cbgen.captures.planning.choices import Choices
from cbgen.captures.planning.evidence import Histogram, histograms

_LEVELS = Option("levels")
_LOGIC = ((0, 1), (-1, 1))  # levels that need no guess
_STUCK_SWING = 0.2  # of the widest swing; less is noise or crosstalk on a control that does not move
_CLOSE = 0.1  # of a quantiser's step: most values must lie this near to the levels for those to be believed


def given_levels(
    options: CaptureOptions, controls: Sequence[int], strobes: Sequence[int] | None = None
) -> dict[int, GivenLevels]:
    """The entry of the option `levels` for each column that it covers.

    It has one entry for all `controls`, or one for each, which may be followed by one for each of the `strobes`.
    If those are not known yet, further entries are passed over.
    """
    if (entries := options.levels) is None:
        return {}
    columns = [*controls, *(strobes or ())]
    if len(entries) == 1:
        return dict.fromkeys(controls, entries[0])
    if len(entries) not in (len(controls), len(columns)) and (strobes is not None or len(entries) < len(controls)):
        more = f", and then for the {len(strobes)} of the clock and the flags" if strobes else ""
        raise CbgenError(
            _LEVELS, f" has {len(entries)} entries; give one, or one for each of {len(controls)} column(s){more}"
        )
    return dict(zip(columns, entries, strict=False))


def find_levels(
    source: Source, layout: Layout, choices: Choices
) -> tuple[Mapping[int, Levels | CodeLevels], dict[int, Levels]]:
    """The levels of the control columns, unless those hold whole words, and the levels of the strobes."""
    threshold = choices.options.threshold
    if threshold is not None and layout.coding is not Coding.LEVELS:
        finding = f" needs a column for each control, but there is {layout.coding.value}"
        raise CbgenError(Option("threshold"), f"{finding}; drop it")
    given = _given_pairs(source, layout, choices.options)
    unsettled = [at for at in (*layout.controls, *layout.strobes) if at not in layout.patterns and at not in given]
    measured = histograms(source.blocks, unsettled, layout.time)
    controls = {index: measured[index] for index in layout.controls if index in measured}
    levels: Mapping[int, Levels | CodeLevels] = {}
    usual = Levels()
    if layout.coding is Coding.LEVELS:
        found = given | (_guess_two_levels(controls, threshold) if controls else {})
        levels = two_levels = {index: replace(found[index], threshold=threshold) for index in layout.controls}
        usual = two_levels[layout.controls[0]]
    elif layout.coding is Coding.CODES:
        levels = _code_levels(source, layout, given, controls, choices)
    return levels, {at: given.get(at) or _guess_strobe_levels(measured[at], usual) for at in layout.strobes}


def note_guessed_levels(plan: TablePlan, origin: Table | Dump, choices: Choices) -> None:
    """Note the levels of `plan` as a guess, unless each column is 0/1 or ±1, or the user or the file has said more."""
    layout, converter, options = plan.layout, plan.converter, choices.options
    given = given_levels(options, layout.controls)
    single_signal = len(layout.controls) == 1 and (converter.controls == 1 or len(converter.bits) == 1)
    if given or options.threshold is not None:
        controls_guessed = False
    elif layout.coding is Coding.LEVELS:
        controls_guessed = any((levels.low, levels.high) not in _LOGIC for levels in plan.levels.values())
    elif isinstance(origin, Dump):
        controls_guessed = len(layout.patterns) < len(layout.controls)
    elif single_signal or layout.coding is Coding.WORDS:
        controls_guessed = single_signal and not origin.only_words
    else:
        declared = (options.radix or bus_width(origin.names[index]) for index in layout.patterns)
        controls_guessed = len(layout.patterns) < len(layout.controls) or not all(declared)
    strobes = [plan.strobe_levels[index] for index in layout.strobes]
    strobes_given = len(options.levels or ()) > len(layout.controls)
    strobes_guessed = not strobes_given and any((levels.low, levels.high) not in _LOGIC for levels in strobes)
    if not controls_guessed and not strobes_guessed:
        return
    pattern = WORDS if layout.coding is Coding.WORDS else CODES
    entries = [pattern if index in layout.patterns else _as_entry(plan.levels[index]) for index in layout.controls]
    if strobes_guessed or strobes_given:
        entries += map(_as_entry, strobes)
    elif len(set(entries)) == 1:
        del entries[1:]
    choices.guess("levels", ",".join(entries))


def _as_entry(levels: Levels | CodeLevels) -> str:
    return ":".join(repr(float(level)).removesuffix(".0") for level in (levels.low, levels.high))


def _given_pairs(source: Source, layout: Layout, options: CaptureOptions) -> dict[int, Levels]:
    """The lowest and the highest level of each column of numbers for which the user gave them."""
    pairs, threshold = {}, options.threshold
    for index, entry in given_levels(options, layout.controls, layout.strobes).items():
        holds = "numbers" if index not in layout.patterns else WORDS if layout.coding is Coding.WORDS else CODES
        if holds != (entry if isinstance(entry, str) else "numbers"):
            fitting = "LOW:HIGH" if holds == "numbers" else holds
            raise CbgenError(f"column {listed(source.names, [index])} holds {holds}; give it {fitting} in ", _LEVELS)
        if not isinstance(entry, str):
            pairs[index] = Levels(*entry)
            if index in layout.controls and threshold is not None and not entry[0] <= threshold < entry[1]:
                raise CbgenError(Option("threshold"), " must lie between the two ", _LEVELS)
    return pairs


def _rounded(levels: Levels, steps: int = 1) -> Levels:
    """The levels to a ten-thousandth of one of their `steps`, so that the plan shows them briefly and exactly."""
    if not 0 < levels.swing < math.inf:
        return levels
    digits = 4 - math.floor(math.log10(levels.swing) - math.log10(steps))
    return Levels(round(float(levels.low), digits) + 0.0, round(float(levels.high), digits) + 0.0)


def _guess_two_levels(signals: Mapping[int, Histogram], threshold: float | None) -> dict[int, Levels]:
    """Each control may have its own supply. One that never moves takes the levels of another."""
    # 1. With a threshold, the levels are the medians on its two sides.
    if threshold is not None:
        found = {index: histogram.either_side(threshold) for index, histogram in signals.items()}
        if not (usual := next(filter(None, found.values()), None)):
            given = Option("threshold", threshold)
            raise CbgenError("no control ever crosses ", given, "; give a value between the two levels")
        return {index: levels or usual for index, levels in found.items()}
    # 2. Nearly all values are 0 and 1, or ±1.
    if logic := _logic_levels(list(signals.values())):
        return dict.fromkeys(signals, logic)
    # 3. The levels are the two values on which a control dwells. Rare values count only if that finds none.
    for outliers in (0.01, 0.0):
        own = {at: _rounded(levels) for at, histogram in signals.items() if (levels := histogram.two_levels(outliers))}
        if own:
            widest = max(own.values(), key=lambda levels: levels.swing)
            moving = {index: levels for index, levels in own.items() if levels.swing >= _STUCK_SWING * widest.swing}
            return {index: moving.get(index, widest) for index in signals}
    values = np.concatenate([histogram.values for histogram in signals.values()])
    raise CbgenError(
        f"the controls have no two levels, but values from {values.min():g} to {values.max():g}; check ",
        Message(Option("columns"), " and the system's bits, or give ", Option("threshold")),
    )


def _guess_strobe_levels(signal: Histogram, controls: Levels) -> Levels:
    """A clock may be a sine, and a flag may be seldom high. One that does not move has the levels of the controls."""
    own = _logic_levels([signal]) or signal.two_levels() or signal.extremes(0.0)
    moves = own and own.swing >= 0.1 * max(abs(own.low), abs(own.high), 1e-2)
    return _rounded(own if own and moves else Levels(controls.low, controls.high))


def _logic_levels(signals: list[Histogram]) -> Levels | None:
    """The levels 0/1 or ±1, even if a few values are neither. Those get an error of their own."""
    values = np.concatenate([histogram.values for histogram in signals])
    ones, zeros, negatives = (np.count_nonzero(values == level) for level in (1, 0, -1))
    lows = max(zeros, negatives)
    return Levels(-1 if negatives > zeros else 0) if len(values) - ones - lows <= 0.1 * min(ones, lows) else None


def _code_levels(
    source: Source, layout: Layout, given: Mapping[int, Levels], measured: Mapping[int, Histogram], choices: Choices
) -> dict[int, CodeLevels]:
    """Quantisers with equally many levels are taken to share them, since one alone may not visit them all."""
    converter = choices.converter
    tops = {index: count - 1 for index, count in zip(layout.controls, converter.nlev, strict=True)}
    unsigned = {index: Levels(0, top) for index, top in tops.items()}
    found = {index: given.get(index, unsigned[index]) for index in tops}
    for top in {tops[index] for index in measured}:
        alike = {index: histogram for index, histogram in measured.items() if tops[index] == top}
        values = np.concatenate([histogram.values for histogram in alike.values()])
        weights = np.concatenate([histogram.weights for histogram in alike.values()])
        low, step = _guess_lowest_and_step(Histogram.of(values, weights), top)
        found |= dict.fromkeys(alike, _rounded(Levels(low, low + step * top), top))
    if found == unsigned and all(count.bit_count() == 1 for count in converter.nlev):
        head = next(source.blocks()).columns
        _warn_if_signed([head[index] for index in tops], converter.bits, converter.ladder)
    return {at: CodeLevels(levels.low, levels.high, tops[at], converter.ladder) for at, levels in found.items()}


def _guess_lowest_and_step(histogram: Histogram, top: int) -> tuple[float, float]:
    """The level of the code 0 and the step between levels, for a quantiser whose highest code is `top`."""
    values = histogram.values

    def share_on_levels(low: float, step: float) -> float:
        steps = (values - low) / step
        return float(np.average(np.abs(steps - np.clip(np.rint(steps), 0, top)) < _CLOSE, weights=histogram.weights))

    if not len(values):
        return 0, 1
    # 1. Whole numbers are codes from 0, codes from 1, levels in steps of 2, or signed codes: the first that fits best.
    if np.mean(values == np.rint(values)) > 0.99:
        usual: list[tuple[float, float]] = [(0, 1), (1, 1), (-top, 2), (-((top + 1) // 2), 1)]
        if not np.any((values + top) % 2):  # codes would not skip every other value
            usual.insert(0, (-top, 2))
            if 0 <= values[0] == values[-1] < top:
                finding = f"a quantiser is {values[0]:g} throughout, which is read as a level"
                warn(f"{finding}; if it is a code, save packed words")
        if share_on_levels(*(best := max(usual, key=lambda levels: share_on_levels(*levels)))) > 0.9:
            return best
    # 2. Other values lie on the coarsest even grid that fits them. Ringing passes the outermost levels, so those are
    # also sought a little further in.
    inner = [(histogram.quantile(share), histogram.quantile(1 - share)) for share in (0.002, 0.02)]
    for least, most in [(values[0], values[-1]), *inner]:
        steps = [(most - least) / count for count in range(1, min(top, 1023) + 1) if most > least]
        shares = [share_on_levels(least, step) for step in steps]
        if max(shares, default=0) < 0.8:
            continue
        enough = max(shares) - (0.02 if max(shares) < 1 else 0)
        step = next(step for step, fit in zip(steps, shares, strict=True) if fit >= enough)
        # Unless the values visit every level, the levels must lie around zero or start there.
        spans_all = round((most - least) / step) == top
        for start in [least] if spans_all else [-top / 2 * step, 0.0, -(top + 1) / 2 * step]:
            places = (np.array([least, most]) - start) / step
            if np.abs(places - np.clip(np.rint(places), 0, top)).max() < NEAR_A_LEVEL / 2:
                return least - round(places[0]) * step, step
    raise CbgenError(
        f"the values from {least:g} to {most:g} do not show which of a quantiser's {top + 1} levels they are; "
        f"check the system's bits or nlev, save the codes 0 to {top}, or give the outermost levels with ",
        _LEVELS,
    )


def _warn_if_signed(codes: Sequence[Array], bits: Sequence[int], coarsest_first: bool) -> None:
    """Two's complement that is read as unsigned leaps between the extremes where a state moves through the middle."""

    def travel(column: Array, flip: int) -> float:
        return float(np.abs(np.diff(column[column >= 0].astype(np.int64) ^ flip)).sum())

    as_signed = sum(travel(column, 1 << width - 1) for column, width in zip(codes, bits, strict=True))
    if as_signed < 0.6 * sum(travel(column, 0) for column in codes):
        signs = [sum(bits[:place]) + (1 if coarsest_first else width) for place, width in enumerate(bits)]
        finding = "the codes look like two's complement, but are read as counted from the lowest"
        warn(f"{finding}; try ", Option("invert", signs))
