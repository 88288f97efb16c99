"""The questions that a reading plan answers, in the order in which they are settled."""

import warnings
from dataclasses import replace

import numpy as np

from cbgen.base.errors import CbgenError
from cbgen.base.messages import Option
from cbgen.captures.contents import Arrays, Contents, Dump, Packed, Table, Text
from cbgen.captures.parsing.blocks import no_samples
from cbgen.captures.parsing.column_names import bus_width, option_name
from cbgen.captures.plan import Layout, PackedPlan, Source, TablePlan
from cbgen.captures.planning.choices import Choices
from cbgen.captures.planning.controls import given_bits
from cbgen.captures.planning.dump_signals import control_signals, dump_layout
from cbgen.captures.planning.levels import find_levels, note_guessed_levels
from cbgen.captures.planning.packing import check_packing
from cbgen.captures.planning.shape import plan_packed, table_of_arrays, table_of_text
from cbgen.captures.planning.strobes import with_clock_settled, with_flags_settled
from cbgen.captures.planning.table_columns import table_layout
from cbgen.captures.planning.timing import with_timing
from cbgen.captures.reading.table import read_table


def plan_contents(contents: Contents, choices: Choices) -> TablePlan | PackedPlan:
    """The plan for what a format gave."""
    if isinstance(contents, Packed):
        check_packing(plan := plan_packed(contents, choices), choices)
        return plan
    # 1. Which way do the samples run, and in which array?
    if isinstance(contents, Text):
        contents = table_of_text(contents, choices)
    elif isinstance(contents, Arrays):
        contents = table_of_arrays(contents, choices)
    # 2. Which columns are the controls, the clock, the flags and the time?
    if bits := given_bits(choices.options.columns or (), contents.names, choices.converter):
        # The bus is read as a column of words, of any width, from which the bits are then picked.
        bus, places = bits
        options = replace(choices.options, columns=[bus + 1], any_width=True)
        choices = replace(choices, options=options, picked_bits=tuple(places))
    if isinstance(contents, Dump):
        return _plan_dump(contents, choices)
    layout = table_layout(contents, choices)
    return _plan_rows(contents.load(layout), layout, contents, choices)


def _plan_rows(source: Source, layout: Layout, origin: Table | Dump, choices: Choices) -> TablePlan:
    """The remaining questions, which need more of the file than its head."""
    if not any(len(block.lines) for block in source.blocks()):
        raise no_samples()
    converter, options = choices.converter, choices.options
    # 3. Which values are low and high, or which are the codes?
    plan = TablePlan(
        converter,
        source,
        layout,
        *find_levels(source, layout, choices),
        falling_edge=options.clock_edge == "falling",
        any_width=options.any_width,
        picked_bits=choices.picked_bits,
        sample_phase=options.sample_phase,
        width_is_stated=source.lists_changes and bus_width(source.names[layout.controls[0]]) == converter.controls,
    )
    # 4. Do the clock's edges and the flags mark the samples?
    plan = with_flags_settled(with_clock_settled(plan, choices), choices)
    check_packing(plan, choices)
    note_guessed_levels(plan, origin, choices)
    # 5. What times the rows, and what is a row to the converter's ticks?
    return with_timing(plan, origin, choices)


def _plan_dump(dump: Dump, choices: Choices) -> TablePlan:
    """A dump may have the controls under one name in several scopes. Then all of them must give the same words."""

    def planned(controls: list[int], choices: Choices) -> TablePlan:
        layout = dump_layout(dump, controls, choices)
        return _plan_rows(dump.load(layout), layout, dump, choices)

    first, *copies = control_signals(dump, choices)
    plan = planned(first, choices)
    if not copies:
        return plan
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        words = read_table(plan)[:]
        for copy in copies:
            try:
                same = np.array_equal(read_table(planned(copy, replace(choices, guesses={})))[:], words)
            except CbgenError:
                same = False
            if not same:
                one, other = (
                    Option("columns", [option_name(dump.names, at) for at in group]) for group in (first, copy)
                )
                raise CbgenError("the controls differ between two scopes; choose with ", one, " or ", other)
    return plan
