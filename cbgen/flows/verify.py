"""Simulating the Verilog in a core's folder against the bit-true model and the floating-point reference."""

import pickle
import shutil
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cbgen.analog.full_scale import full_scale
from cbgen.analog.signals import Sine
from cbgen.analysis.measured import Measured
from cbgen.analysis.metrics import MIN_SAMPLES, Metrics, tone_and_rest
from cbgen.base.arrays import Floats, Words, word_type
from cbgen.base.errors import CbgenError, warn
from cbgen.base.messages import Option
from cbgen.base.record import Record
from cbgen.checks.capture_check import CheckedCapture, checked_capture
from cbgen.checks.ideal_noise import IdealNoise, ideal_noise
from cbgen.core import Core, load_core
from cbgen.export.manifest import read_manifest
from cbgen.export.ports import bench_instance, patience
from cbgen.export.templates import render
from cbgen.flows.cells import cell_level
from cbgen.flows.liberty import Paths, Patterns
from cbgen.flows.process import scratch_folder
from cbgen.flows.simulators import choose_simulator, compile_design
from cbgen.flows.sources import Rtl, core_rtl
from cbgen.flows.stimuli import CAPTURE, Stimuli
from cbgen.flows.synth import gate_level, library_for
from cbgen.sim_tb.scoreboard import JOB_FILE, Job, Outcome

_CLOCKS_WORTH_OPTIMISING = 2_000_000
_SHORT = 0.125  # the length of the long stimuli where simulation is slow, as a share of their usual length


@dataclass(frozen=True, eq=False)
class VerifyResult:
    """What the simulation showed. Errors are in the units of u, and SNRs in dB.

    `snr` and `reference_snr` are measured on the same converted sine, for the worst input. Where the core has an
    output word, the reference is clipped to it, and for its SNR also rounded. `step` is the output's last bit.
    `capture_tones` has one entry for each input of the converter: None where the RTL's output shows no tone.
    `capture_ideal` has the ideal converter's noise for each. `library` names the standard cells that were simulated.
    """

    top: str
    sim: str
    outcomes: list[Outcome]
    problems: list[str]
    error_bound: float
    snr: float | None
    reference_snr: float | None
    capture_tones: list[Metrics | None]
    step: float = 1.0
    capture_ideal: Sequence[IdealNoise] = ()
    library: str | None = None

    @property
    def passed(self) -> bool:
        return not self.problems

    @property
    def samples(self) -> int:
        return sum(outcome.samples for outcome in self.outcomes)

    @property
    def outputs(self) -> int:
        return sum(outcome.outputs for outcome in self.outcomes)

    @property
    def mismatches(self) -> int:
        return sum(outcome.mismatches for outcome in self.outcomes)

    @property
    def largest_error(self) -> float:
        return max((outcome.largest_error for outcome in self.outcomes), default=0.0)

    @property
    def largest_error_steps(self) -> float:
        return self.largest_error / self.step

    @property
    def nearest_share(self) -> float:
        """The part of the outputs' lanes, from 0 to 1, that equal the reference rounded to the nearest step."""
        values = sum(outcome.values for outcome in self.outcomes)
        return sum(outcome.nearest for outcome in self.outcomes) / max(values, 1)


def verify(
    directory: str | Path,
    *,
    capture: Record | None = None,
    sim: str | None = None,
    netlist: bool = False,
    liberty: Paths | None = None,
    dont_use: Patterns = (),
    progress: bool = False,
) -> VerifyResult:
    """Play every stimulus into the Verilog in `directory`, and compare its outputs with the model and the reference.

    `capture` is a recording of packed controls to play as well. `sim` is "verilator" or "icarus"; by default it is the
    first that can run, and for a chip's core Icarus, whose registers start at X. `progress` shows long steps on
    standard error.

    With `netlist`, the iCE40 cells that Yosys makes of the Verilog are simulated instead. For a chip's core those are
    the cells in the Liberty file or files `liberty`, or else those of its last synthesis, or else plain gates. Cells
    that match a pattern of `dont_use` are left out.
    """
    design, core = core_rtl(Path(directory)), load_core(Path(directory))
    quiet_in_reset = read_manifest(directory)["format"] >= 2  # a core of format 1 is ready during a reset
    names_cells = liberty is not None or bool(dont_use)
    if names_cells and not netlist:
        given = Option("dont_use" if liberty is None else "liberty")
        raise CbgenError(given, " names the cells of a netlist; add ", Option("netlist", True), ", or drop it")
    library = library_for(Path(directory), liberty, dont_use) if netlist and (core.on_chip or names_cells) else None
    if sim is None and core.on_chip and not shutil.which("iverilog"):
        warn("only Icarus Verilog (Debian: iverilog) has an all-X start; without it, the registers start at random")
    elif sim is None and core.on_chip:
        sim = "icarus"
    sim = choose_simulator(sim)
    stimuli = Stimuli(core, _SHORT if sim == "icarus" or netlist else 1.0)
    checked = capture if isinstance(capture, CheckedCapture) else None
    if capture is not None:
        capture = _checked(capture if checked is None else checked[:], core, stimuli.start_up)
        checked = checked or checked_capture(core.system, capture)
    samples = 50_000 + 40 * stimuli.start_up + (0 if capture is None else len(capture))
    optimise = core.plan.rate.clocks_between(samples) > _CLOCKS_WORTH_OPTIMISING
    with scratch_folder() as sources, scratch_folder() as folder, ThreadPoolExecutor(1) as background:
        plays = background.submit(stimuli.plays, capture)
        if netlist and core.on_chip:
            design = cell_level(design, library, sources, progress)
        elif netlist:
            design = gate_level(design, sources, progress)
        design = _in_harness(core, design, sources, quiet_in_reset)
        simulator = compile_design(design, folder, sim=sim, optimise=optimise, progress=progress)
        formats = (core.sample_width, core.output_width, core.output_frac_bits)
        job = Job(plays.result(), *formats, core.error_bound, core.faithful, core.samples_per_clock)
        (folder / JOB_FILE).write_bytes(pickle.dumps(job))
        run = simulator.run("cbgen.sim_tb.core_bench")
        files = (folder / f"outcome{index}.pickle" for index in range(len(job.stimuli)))
        outcomes: list[Outcome] = [pickle.loads(path.read_bytes()) for path in files if path.exists()]

    problems = [f"{outcome.name}: {problem}" for outcome in outcomes for problem in dict.fromkeys(outcome.problems)]
    if len(outcomes) < len(job.stimuli) or not (run.passed or problems):
        ended = run.problem is None or run.problem.startswith("failed")
        problems.insert(0, "the simulation ended before the last stimulus" if ended else str(run.problem))
    step, rounded = 2.0**-core.output_frac_bits, core.word.rounded if core.word else np.asarray
    values = {outcome.name: outcome.lanes * step for outcome in outcomes}
    in_control = full_scale(core.system) if core.capture else core.accuracy
    snrs = [
        [_snr(core, rows, sine) for rows in (values[name], rounded(job.stimuli[name][0].reference))]
        for name, sine in stimuli.sines.items()
        if in_control and len(values.get(name, ())) == len(job.stimuli[name][0].model)
    ]
    snr, reference_snr = min((pair for pair in snrs if np.isfinite(pair).all()), default=[None, None])
    lanes = values[CAPTURE].T[: core.system.inputs] if CAPTURE in values else []
    rate, band = core.system.fs / core.decimation, core.system.band
    inputs = [Measured.of(core.system, lane, rate, band) for lane in lanes if len(lane) >= MIN_SAMPLES]
    tones = [measured.tone for measured in inputs] or [None for _ in lanes]
    ideal = ideal_noise(checked, core.reference, band, inputs, core.word) if checked and inputs else []
    for doubt in (doubt for measured in inputs for doubt in measured.doubts):
        warn(doubt)
    figures = (core.error_bound, snr, reference_snr, tones, step, ideal)
    return VerifyResult(core.name, sim, outcomes, problems, *figures, library.name if library else None)


def _checked(capture: Record, core: Core, shortest: int) -> Words:
    """The capture as words of the core's controls. One that is too short for a single output is refused."""
    words = np.asarray(capture)
    if words.ndim != 1 or words.dtype.kind not in "iu":
        raise CbgenError("the capture must be a flat array of packed words; read its file with read_capture")
    if len(words) < shortest:
        raise CbgenError(
            f"the capture has {len(words)} samples, and this core's first output needs {shortest}; give a longer one"
        )
    return (words.astype(np.int64) & ((1 << core.controls) - 1)).astype(word_type(core.controls))


def _in_harness(core: Core, design: Rtl, folder: Path, quiet_in_reset: bool) -> Rtl:
    """The design inside the harness that plays and records. `quiet_in_reset` checks that a reset stops the input."""
    top = f"{core.name}_harness"
    output_period = core.plan.clocks_per_output
    text = render(
        "cbgen.sim_tb",
        "harness.v.j2",
        top=top,
        core=core,
        instance=bench_instance(core),
        patience=patience(core),
        quiet_in_reset=quiet_in_reset,
        burst_mask=(1 << (8 * output_period + 32).bit_length()) - 1,
    )
    (folder / f"{top}.v").write_text(text, "utf-8")
    return Rtl(top, (folder / f"{top}.v", *design.sources))


def _snr(core: Core, rows: Floats, sine: Sine) -> float:
    """In-band SNR, with DC and harmonics as noise."""
    rate = core.system.fs / core.decimation
    signal, noise = tone_and_rest(rows[:, sine.input], rate, core.system.band, sine.frequency_hz)
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(10 * np.log10(np.divide(signal, noise)))
