from cbgen.flows.simulators import run_bench


def test_the_streams_under_cocotbext_axi(small_core, sim):
    run = run_bench(small_core(decimate=2, clocks_per_sample=2), "cbgen.sim_tb.axi_bench", sim=sim)
    assert run.passed and run.tests == 2, run.log


def test_beats_under_cocotbext_axi(small_core, icarus):
    run = run_bench(small_core(decimate=3, samples_per_clock=3), "cbgen.sim_tb.axi_bench", sim="icarus")
    assert run.passed and run.tests == 2, run.log


def test_a_bench_that_fails_or_cannot_load_does_not_pass(small_core, tmp_path, icarus):
    bench = tmp_path / "mine.py"
    bench.write_text("import cocotb\n@cocotb.test()\nasync def wide(dut):\n    assert len(dut.s_axis_tdata) == 9\n")
    assert run_bench(small_core(), bench, sim="icarus").problem == "failed: wide"
    assert "ended early" in run_bench(small_core(), "no_such_bench", sim="icarus").problem
