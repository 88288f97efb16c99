"""Cores that take several samples a clock. `designs.EVERY_BLOCK` has those of the usual structures."""

import contract
import designs
import pytest

import cbgen

CASES = {
    "no CIC": (3, 16, {"decimate": 5, "samples_per_clock": 5, "faithful": True, "output_bits": 8}),
    "direct": (2, 4, {"decimate": 3, "samples_per_clock": 3, "arch": "fir"}),
    "batch": (2, 4, {"decimate": 4, "samples_per_clock": 4, "arch": "batch"}),
}


@pytest.mark.parametrize("name", CASES)
def test_a_core_with_an_output_for_every_beat_verifies(name, icarus, tmp_path):
    n, osr, options = CASES[name]
    core = designs.chain_core(n, osr, **options)
    contract.assert_keeps_contract(core)
    core.write(tmp_path)
    result = cbgen.verify(tmp_path, sim="icarus")
    assert result.problems == [] and result.outcomes[0].latency == core.latency_clocks


@pytest.mark.thorough
def test_the_size_grows_more_slowly_than_the_rate():
    one, four, eight = (designs.chain_core(5, 32, decimate=16, samples_per_clock=it).resources for it in (1, 4, 8))
    assert four.cells < 2.5 * one.cells and eight.cells < 2 * four.cells and not eight.rams


@pytest.mark.parametrize(
    ("fs", "clock", "decimate", "samples"), [(920e6, 240, 12, 4), (500e6, 250, 9, 3), (1e9, 250, 8, 4)]
)
def test_a_clock_below_fs_picks_the_samples(fs, clock, decimate, samples):
    core = cbgen.design_core(cbgen.leapfrog(3, 23, fs=fs), clock=clock, decimate=decimate)
    assert (core.samples_per_clock, core.input_width, core.needed_mhz) == (
        samples,
        8 * samples,
        pytest.approx(fs / samples / 1e6),
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"samples_per_clock": 5, "decimate": 12},
            "=5 decimate=10 or .*=5 decimate=15 or .*=4 decimate=12 or .*=6 decimate=12",
        ),
        ({"samples_per_clock": 4}, "use samples_per_clock=4 decimate=4$"),
        ({"samples_per_clock": 17, "decimate": 17}, "from 1 to 16"),
        ({"samples_per_clock": 2, "decimate": 4, "clocks_per_sample": 2}, "give only one"),
        ({"samples_per_clock": 2, "decimate": 4, "clock": 250}, "needs a clock of 500 MHz"),
        ({"clock": 250, "decimate": 23}, "4 samples a clock or more.*decimate=20"),
        ({"clock": 50, "decimate": 20}, "20 samples a clock, and a core takes at most 16"),
    ],
)
def test_a_pace_that_cannot_be_had_is_refused_with_those_that_can(options, message):
    with pytest.raises(cbgen.CbgenError, match=message):
        cbgen.design_core(cbgen.chain(3, 23, fs=1e9), **options)
