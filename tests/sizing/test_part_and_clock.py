import contract
import pytest
from designs import chain_core

import cbgen


def core_at(fs, **options):
    return cbgen.design_core(cbgen.chain(2, 8, fs=fs), **options)


@pytest.mark.parametrize(("fs", "clock", "clocks"), [(1e6, 12, 12), (3e6, 100, 33), (5e7, 50, 1), (1e3, 100, 1024)])
def test_the_clock_picks_the_clocks_per_sample(fs, clock, clocks):
    core = core_at(fs, clock=clock)
    assert (core.clocks_per_sample, core.needed_mhz) == (clocks, pytest.approx(fs * clocks / 1e6))


def test_given_clocks_per_sample_stay_or_are_refused():
    assert core_at(1e6, clock=100, clocks_per_sample=1).clocks_per_sample == 1
    with pytest.raises(cbgen.CbgenError, match="needs a clock of 128 MHz"):
        core_at(1e6, clock=100, clocks_per_sample=128)


def test_a_clock_without_fs_picks_nothing_and_says_so():
    with pytest.warns(cbgen.CbgenWarning, match="without fs"):
        assert core_at(1.0, clock=100).clocks_per_sample == 1


@pytest.mark.parametrize(
    ("fs", "options", "message"),
    [
        (80e6, {"clocks_per_sample": 64}, "5,120 MHz is impossible"),
        (100e6, {"part": "ice40-up5k"}, "100 MHz is impossible.*ice40-up5k"),
        (1e6, {"part": "ice40-up5k", "lookahead": 3000, "max_rams": 0}, "do not fit the ice40-up5k"),
    ],
)
def test_what_the_part_cannot_run_gets_a_warning(fs, options, message):
    with pytest.warns(cbgen.CbgenWarning, match=message):
        core_at(fs, **options)


def test_a_fast_clock_gets_a_core_without_block_ram():
    slow, fast = (
        cbgen.design_core(cbgen.chain(3, 16, fs=mhz * 1e6), decimate=7, loadable=True, clock=mhz) for mhz in (100, 220)
    )
    assert slow.resources.rams > 0 == fast.resources.rams


@pytest.mark.parametrize("most", [0, 2])
@pytest.mark.parametrize("options", [{"arch": "batch"}, {"decimate": 4, "loadable": True}, {"lookahead": 900}])
def test_the_limit_on_block_rams_holds(options, most):
    core = chain_core(3, 8, max_rams=most, **options)
    assert core.resources.rams <= most
    contract.assert_keeps_contract(core)


def test_synthesis_takes_no_block_ram_where_none_is_allowed(tmp_path):
    chain_core(1, 8, decimate=4, clocks_per_sample=9, max_rams=0, part="ice40-hx8k").write(tmp_path)
    assert cbgen.synthesise(tmp_path, "ice40-hx8k", route=False).rams == 0


def test_an_unknown_part_is_refused():
    with pytest.raises(cbgen.CbgenError, match="did you mean ecp5-25k"):
        chain_core(2, 8, part="ecp5-25")


@pytest.mark.filterwarnings("error")
def test_the_pin_front_end_gets_a_margin_in_the_clock():
    assert core_at(1e6, clock=12, pins=True).clocks_per_sample == 11
    with pytest.warns(cbgen.CbgenWarning, match="raise it to 12.24 MHz"):
        core_at(1e6, clock=12, pins=True, clocks_per_sample=12)
