"""The bench of `cbgen verify`: one cocotb test for each stimulus, on the harness of harness.v.j2."""

import pickle
import time
from pathlib import Path
from typing import Any

import cocotb
from cbgen.sim_tb.scoreboard import PROGRESS_FILE
from cocotb.triggers import First, RisingEdge, Timer

from .scoreboard import FAULTS, JOB_FILE, Job, Outcome, Play, decode_lanes, encode_samples

JOB: Job = pickle.loads(Path(JOB_FILE).read_bytes())
_CLOCK_NS = 10


@cocotb.test()
@cocotb.parametrize(index=range(len(JOB.stimuli)))
async def stimulus(harness: Any, index: int) -> None:
    """Run the plays of one stimulus, and leave their outcome in a file for `verify` to read."""
    name, plays = list(JOB.stimuli.items())[index]
    outcome = Outcome(name)
    for play in plays:
        await _play(harness, name, play)
        lanes = decode_lanes(Path("outputs.hex").read_text(), play.model.shape[1], JOB.output_width)
        outcome.judge(JOB, play, lanes, [fault for fault in FAULTS if getattr(harness, fault).value != 0])
        outcome.latency = int(harness.latency.value)
    Path(f"outcome{index}.pickle").write_bytes(pickle.dumps(outcome))
    assert not outcome.problems, f"{name}: {outcome.problems[0]}"


async def _play(harness: Any, name: str, play: Play) -> None:
    """Start the harness on one play and wait for its end, writing the progress about ten times a second."""
    Path("samples.bin").write_bytes(encode_samples(play.words, JOB.sample_width, JOB.samples_per_clock))
    Path(PROGRESS_FILE).write_text(name)
    await Timer(1, "ns")  # so that the harness's initial values do not overwrite ours
    harness.beats.value = len(play.words) // JOB.samples_per_clock
    harness.gaps.value, harness.stalls.value, harness.cut.value = play.gaps, play.stalls, play.cut
    harness.start.value = 1
    done, clocks = RisingEdge(harness.done), 64
    while True:
        began = time.monotonic()
        if await First(done, Timer(clocks * _CLOCK_NS, "ns")) is done:
            return
        accepted = int(harness.accepted.value) * JOB.samples_per_clock
        Path(PROGRESS_FILE).write_text(f"{name}, sample {accepted} of {len(play.words)}")
        if time.monotonic() - began < 0.1:
            clocks *= 2
