import json
import shlex

import pytest

from cbgen import chain
from cbgen.analysis.tone_test import ToneTest
from cbgen.cli.main import main
from cbgen.core import load_core


def candidates(capsys, *arguments):
    assert main(["explore", "--bandwidth", "20e3", "--json", *arguments]) == 0
    return json.loads(capsys.readouterr().out)["candidates"]


def test_each_order_gets_the_lowest_osr_that_reaches_the_target(capsys):
    rows = candidates(capsys, "--enob", "16", "--orders", "1,3-5", "--no-cores")
    assert [row["n"] for row in rows] == [3, 4, 5]
    for row in rows:
        assert row["fs_hz"] == 2 * 20e3 * row["osr"]
        assert 98.08 < ToneTest.of(chain(row["n"], row["osr"]), tone=0.1 / row["osr"]).snr_at(1.0) < 101.5


def test_the_clock_limit_drops_the_low_orders(capsys):
    rows = candidates(
        capsys, "--snr", "70", "--orders", "2-5", "--max-clock", "640e3", "--no-cores", "--topology", "leapfrog"
    )
    assert [row["n"] for row in rows] == [4, 5]
    assert all(row["fs_hz"] <= 640e3 and row["snr_db"] >= 70 for row in rows)


def test_a_flat_gain_costs_snr(capsys):
    plain, flat = (
        candidates(capsys, "--snr", "80", "--orders", "4", "--no-cores", *more)[0] for more in ([], ["--flat"])
    )
    assert plain["edge_gain_db"] == pytest.approx(-6, abs=0.5) and flat["edge_gain_db"] == pytest.approx(0, abs=0.05)
    assert flat["osr"] > plain["osr"] and flat["snr_db"] >= 80


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--bandwidth 20e3 --part ice40-up5k --clock 100", "No core for n = 3: a clock of 100 MHz is impossible"),
        ("--bandwidth 3e6 --part ice40-up5k", "MHz on the ice40-up5k"),
        ("--bandwidth 3e6 --clock 2", "samples a clock, and a core takes at most 16"),
        ("--bandwidth 100e6", "Not recommended, n = 3"),
    ],
)
def test_a_core_that_the_part_cannot_run_is_not_recommended(capsys, flags, reason):
    assert main(["explore", "--snr", "55", "--orders", "3", *flags.split()]) == 0
    printed = capsys.readouterr().out
    assert reason in printed and "--decimate" not in printed


def test_a_clock_below_the_converters_gives_a_core_with_several_samples(capsys):
    assert main("explore --snr 55 --orders 3 --bandwidth 10e6 --clock 120".split()) == 0
    heads, cells = (line.split() for line in capsys.readouterr().out.splitlines()[2:4])
    osr, (samples, decimation) = int(cells[1]), map(int, cells[-8:-6])
    assert heads[-7:-5] == ["P", "decimate"]
    assert samples == -(-2 * osr * 10 // 120) > 1 and decimation % samples == 0 and decimation <= osr / 2


@pytest.mark.parametrize("flags", ["", "--flat --clock 24 --part ice40-up5k --max-rams 0"])
def test_a_rows_command_generates_the_core_that_it_describes(capsys, tmp_path, flags):
    (row,) = candidates(capsys, "--snr", "60", "--orders", "3", *flags.split())
    assert row["core"]["command"].endswith(flags)
    assert main([*shlex.split(row["core"]["command"])[1:], "-o", str(tmp_path)]) == 0
    core = load_core(tmp_path)
    assert core.accuracy.core_snr == row["core"]["snr_db"] >= 60
    assert core.resources.luts == row["core"]["luts"]
    assert core.clocks_per_sample == row["core"]["clocks_per_sample"] == (24e6 // row["fs_hz"] if flags else 1)
    assert core.delay / row["fs_hz"] == pytest.approx(row["core"]["latency_s"])
    capsys.readouterr()
    assert main(["explore", "--snr", "60", "--bandwidth", "20e3", "--orders", "3", *flags.split()]) == 0
    table = capsys.readouterr().out
    assert row["core"]["command"] in table and f"{row['fs_hz'] / 1e3:g} kHz" in table


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--bandwidth 1e3", "--enob"),
        ("--enob 8 --snr 50 --bandwidth 1e3", "not allowed"),
        ("--enob 8 --bandwidth 0", "--bandwidth"),
        ("--enob nan --bandwidth 1e3", "NaN"),
        ("--enob 8 --bandwidth 1e3 --orders 5-3", "list of orders"),
        ("--enob 8 --bandwidth 1e3 --orders 17", "1 to 16"),
        ("--enob 8 --bandwidth 1e3 --max-clock 2e3", "at least 8000 Hz"),
        ("--enob 24 --bandwidth 1e3 --orders 1,2", "no chain"),
        ("--enob 8 --bandwidth 1e3 --part ice40", "unknown part"),
        ("--enob 8 --bandwidth 1e3 --clock 0", "--clock 0"),
        ("--enob 8 --bandwidth 1e3 --max-rams 0 --no-cores", "for the cores"),
    ],
)
def test_bad_input_is_refused(arguments, message, capsys):
    assert main(["explore", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
