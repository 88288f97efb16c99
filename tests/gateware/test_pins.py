from cbgen.flows.simulators import run_bench


def test_the_front_end_with_unrelated_clocks(small_core, sim):
    run = run_bench(small_core(pins=True, fs=30e6), "cbgen.sim_tb.pins_bench", sim=sim, pins=True)
    assert run.passed and run.tests == 5, run.log


def test_the_front_end_behind_a_deserialiser(small_core, icarus):
    folder = small_core(fs=300e6, decimate=3, samples_per_clock=3, pins=True)
    run = run_bench(folder, "cbgen.sim_tb.pins_bench", sim="icarus", pins=True)
    assert run.passed and run.tests == 5, run.log
