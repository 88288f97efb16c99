"""Rings and merged tables, which trade flip-flops for LUTs or speed."""

from dataclasses import replace

import designs
import pytest

import cbgen
from cbgen.fixedpoint.cost import resources
from cbgen.fixedpoint.fabric import ECP5, ICE40
from cbgen.planner.balance import balanced
from cbgen.planner.core_options import CoreOptions


def plain(name):
    return replace(designs.example(name).plan, fabric=ECP5)


def test_rings_take_a_third_of_a_cascades_cells_away():
    assert resources(balanced(plain("cascade"), CoreOptions())).cells < 2 / 3 * resources(plain("cascade")).cells


@pytest.mark.parametrize("clock, merged", [(100.0, True), (250.0, False)])
def test_tables_are_merged_only_at_a_clock_that_allows_it(clock, merged):
    assert balanced(plain("direct hybrid"), CoreOptions(clock=clock)).fabric.merges_tables == merged


@pytest.mark.parametrize("fabric", [ECP5, ICE40], ids=["LUT RAM", "block RAM"])
def test_a_core_with_all_rings_and_merged_tables_verifies(fabric, icarus, tmp_path):
    core = designs.example("cascade")
    plan = replace(core.plan, fabric=replace(fabric, shortest_ring=3, merges_tables=True))
    replace(core, plan=plan).write(tmp_path)
    assert "history_" in (tmp_path / "cb_filter.v").read_text()
    assert cbgen.verify(tmp_path, sim="icarus").problems == []
