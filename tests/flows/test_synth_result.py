"""The verdict, the advice and the storage of a synthesis, without running one."""

import shutil
from dataclasses import replace

import pytest

from cbgen.flows.fpgas import PARTS
from cbgen.flows.sources import core_rtl
from cbgen.flows.synth_result import SynthResult, store_result, stored_results

ROUTED = SynthResult("ice40-up5k", "cb_filter", 300, 600, 0, 0, 50.0, True, None, 0, "")


def test_a_clock_that_is_just_reached_is_met():
    met, missed = (replace(ROUTED, clock_mhz=mhz) for mhz in (50.0, 50.1))
    assert (met.passed, met.advice, met.to_dict()["advice"]) == (True, None, None)
    assert not missed.passed and missed.advice.startswith("lower the clock to 50 MHz")


@pytest.mark.parametrize(("share", "part"), [(0.75, "ecp5-25k"), (0.85, "ecp5-45k")])
def test_the_part_that_is_offered_has_room_to_route(share, part):
    result = replace(ROUTED, luts=int(share * PARTS["ecp5-25k"].capacity["luts"]), mhz=None, fits=False)
    assert result.advice.startswith(f"try part='{part}', or generate a smaller core with decimate=D")
    assert result.to_dict()["advice"].startswith(f"try --part {part}, or generate a smaller core with --decimate D")


def test_a_routed_result_is_kept_until_the_verilog_changes(small_core, tmp_path):
    folder = shutil.copytree(small_core(), tmp_path / "core")
    routed = replace(ROUTED, verilog_sha256=core_rtl(folder).digest())
    for result in (routed, replace(routed, mhz=None)):
        store_result(folder, result, {}, pins=False)
    assert stored_results(folder) == [routed]

    with (folder / "cb_filter.v").open("a") as verilog:
        verilog.write("// edited\n")
    assert stored_results(folder) == []
    unrouted = replace(routed, mhz=None, verilog_sha256=core_rtl(folder).digest())
    store_result(folder, unrouted, {}, pins=False)
    assert stored_results(folder) == [unrouted]
