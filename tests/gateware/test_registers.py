import contract
import numpy as np
import pytest

import cbgen
from cbgen.cli.main import main
from cbgen.flows.simulators import run_bench


def play(folder, job, words, sim):
    np.save(job / "words.npy", words)
    run = run_bench(folder, "cbgen.sim_tb.loading_bench", sim=sim, env={"CBGEN_JOB": str(job)})
    assert (run.problem, run.tests) == (None, 3), run.log[-3000:]
    return np.load(job / "outputs.npy")


def switches(outputs, models):
    """The rows at which `outputs` pass from one model to the next. Every output must be wholly that of one model."""
    rows = [0]
    for model in models[:-1]:
        rows.append(rows[-1] + int(np.argmax((outputs != model)[rows[-1] :].any(axis=1))))
    rows.append(len(outputs))
    assert np.all(np.diff(rows) > 0)
    np.testing.assert_array_equal(
        outputs, np.vstack([it[a:b] for it, a, b in zip(models, rows, rows[1:], strict=False)])
    )
    return rows[1:-1]


@pytest.mark.thorough
def test_an_idle_calibration_loaded_over_the_bus_restores_the_snr_of_the_rtl(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nominal = cbgen.chain(4, 32, reference=0.1)
    unit = cbgen.with_mismatch(nominal, 0.05, seed=1)
    cbgen.simulate(unit, 65536).words.tofile("idle.bin")
    assert main("--n 4 --osr 32 --reference 0.1 --decimate 16 --trimmable --tolerance 10% -o core".split()) == 0
    assert main("calibrate idle.bin --core core -o unit.toml --image image.hex".split()) == 0

    tone, core = 0.00517, cbgen.load_core("core")
    words = cbgen.simulate(unit, 60_000, cbgen.Sine(tone, 0.6), seed=1).words
    outputs = play(tmp_path / "core", tmp_path, words, "verilator")
    before, after = core.run(words), core.with_coefficients(cbgen.load_system("unit.toml")).run(words)
    switch = int(np.argmax(outputs != before[: len(outputs)]))
    resumed = switch + core.dropped_at_switch
    np.testing.assert_array_equal(outputs, np.vstack([before[:switch], after[resumed:]]))

    def snr(samples):
        amplitude, noise, _ = contract.tone_and_noise(samples, nominal, tone, 16)
        return 10 * np.log10(amplitude**2 / 2 / noise)

    values = outputs[:, 0] * 2.0**-core.output_frac_bits
    true_values = cbgen.estimate(unit, words, decimate=16)[core.first_sample // 16 :][resumed : len(after) - 64]
    assert snr(values[:switch]) < snr(true_values) - 15
    assert snr(values[switch:-64]) > snr(true_values) - 1


@pytest.mark.parametrize(
    ("system", "options", "samples"),
    [
        (cbgen.chain(2, 8), {"decimate": 5}, 12_000),
        (cbgen.chain(1, 4), {}, 2_000),
        (cbgen.chain(1, 6), {"decimate": 6, "samples_per_clock": 3, "max_rams": 0}, 9_000),
        (cbgen.chain(2, 6), {"decimate": 3, "clocks_per_sample": 9}, 2_000),
        (cbgen.chain(1, 5), {"interpolate": 2, "clocks_per_sample": 6}, 2_000),
    ],
)
def test_sets_switch_between_two_outputs_in_both_directions(system, options, samples, icarus, tmp_path):
    core = cbgen.design_core(system, loadable=True, **options)
    core.write(tmp_path / "core")
    units = [core.with_coefficients(cbgen.with_mismatch(system, 0.05, seed)) for seed in (1, 2)]
    for index, unit in enumerate(units):
        (tmp_path / f"image{index}.hex").write_text("".join(f"{word:08x}\n" for word in unit.image()))
    words = np.random.default_rng(0).integers(0, 1 << core.controls, samples)
    outputs = play(tmp_path / "core", tmp_path, words, "icarus")
    assert len(switches(outputs, [it.run(words) for it in (core, *units)])) == 2
