"""Simulate the whole board in cocotb, with a model of the analog chain closing the loop."""

import os
import sys
from pathlib import Path
from typing import Any

import cocotb
import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import FallingEdge, ReadOnly, RisingEdge, Timer
from cocotb.utils import get_sim_time
from read_samples import decode
from scipy.linalg import expm

import cbgen
from cbgen.analysis.metrics import measure
from cbgen.flows.process import scratch_folder
from cbgen.flows.simulators import compile_design
from cbgen.flows.sources import Rtl

CLOCK_PS = 83_334  # 12 MHz
BIT_PS = round(1e12 / 115200)  # the host's own bit time, not the board's
TONE_HZ, AMPLITUDE = 72.4, 0.5
FRAMES = 192


async def analog_chain(board: Any, system: cbgen.System, applied: list[int]) -> None:
    """Integrate exactly over each control period, under what the control pins drive, and set the comparators."""
    n, omega = system.states, 2 * np.pi * TONE_HZ
    rates = np.zeros((2 * n + 2, 2 * n + 2))  # the states, a sine and its cosine, and the held controls
    rates[:n] = np.hstack([system.A, system.B, np.zeros((n, 1)), system.Gamma])
    rates[n, n + 1], rates[n + 1, n] = omega, -omega
    step, state = expm(rates * system.T), np.zeros(2 * n + 2)
    state[n + 1] = AMPLITUDE
    while True:
        await RisingEdge(board.control_clock)
        await ReadOnly()
        applied.append(int(board.controls.value))
        state[n + 2 :] = 2.0 * (applied[-1] >> np.arange(n) & 1) - 1
        state = step @ state
        await FallingEdge(board.control_clock)
        board.comparators.value = int((system.Gamma_tildeT @ state[:n] >= 0) @ (1 << np.arange(n)))


async def receive_byte(line: Any) -> int:
    """Read one byte from the UART's line, by sampling each bit in its middle."""
    await FallingEdge(line)
    await Timer(BIT_PS // 2, "ps")
    bits = []
    for _ in range(9):
        await Timer(BIT_PS, "ps")
        bits.append(int(line.value))
    assert bits.pop() == 1, "no stop bit"
    return sum(bit << index for index, bit in enumerate(bits))


@cocotb.test(timeout_time=1, timeout_unit="sec")
async def the_host_receives_the_input(board: Any) -> None:
    core = cbgen.load_core(os.environ["CBGEN_CORE"])
    system, applied = core.system, []
    board.button_n.value, board.comparators.value = 1, 0
    Clock(board.clk, CLOCK_PS, "ps", impl="gpi").start()
    cocotb.start_soon(analog_chain(board, system, applied))
    frame_bytes = 1 + -(-core.output_width // 7)
    octets = [await receive_byte(board.uart_tx) for _ in range(FRAMES * frame_bytes)]
    words, losses = zip(*decode(octets, core.output_width), strict=True)

    assert abs(get_sim_time("sec") / len(applied) / system.T - 1) < 1e-3, "the control clock is off"
    assert not any(losses) and board.led_red_n.value == 1
    assert list(words) == core.run(np.array(applied, np.uint8))[:FRAMES, 0].tolist()
    volts = np.array(words) * 2.0**-core.output_frac_bits
    tone = measure(volts, system.fs / core.decimation, system.band)
    assert tone is not None
    print(f"received {len(words)} frames: {tone.amplitude:.4f} V at {tone.frequency:.2f} Hz, SNR {tone.snr:.1f} dB")
    assert abs(tone.amplitude / AMPLITUDE - 1) < 1e-3 and abs(tone.frequency - TONE_HZ) < 0.01 and tone.snr > 80


def main() -> int:
    from build import PROTOTYPE, SOURCES, generate

    with scratch_folder() as sources, scratch_folder() as folder:
        generate(PROTOTYPE, sources)
        design = Rtl("board", tuple(sources / name for name in SOURCES))
        simulator = compile_design(design, folder, optimise=True, progress=True)
        run = simulator.run(Path(__file__), env={"CBGEN_CORE": str(sources / "core")})
    print(run.log, "PASS" if run.passed else f"FAIL: {run.problem}", sep="")
    return 0 if run.passed else 1


if __name__ == "__main__":
    sys.exit(main())
