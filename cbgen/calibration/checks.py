"""Whether a capture can be calibrated on: finding its tone, and the signs of overload."""

from fractions import Fraction

import numpy as np

from cbgen.analog.signals import Dc, Sine
from cbgen.analog.simulation import simulate
from cbgen.analog.system import System
from cbgen.analysis.metrics import Metrics, measure
from cbgen.arrays import Complexes, Floats, Words, unpack
from cbgen.errors import CbgenError

# The tone may lie this factor above or below the stated frequency.
_TONE_SEARCH = 1.25
# A later stage in control reverses within a few samples, even at full scale.
_STUCK_SAMPLES = 40
_START_UP_SHARE = 0.1
# The measured amplitude is off by the mismatch, so only a clear excess counts.
_AMPLITUDE_DOUBT = 0.97
_TRIAL_SAMPLES = 1 << 15
# A pattern that repeats later than this still puts enough lines into the band.
_MIN_LINES = 16


def start_up(words: Words, system: System) -> int:
    """How many samples pass before the loop is in control. Losing control later on is refused."""
    signs, end = unpack(words, system.controls), 0
    for state in np.flatnonzero(system.Gamma.any(axis=1) & ~system.B.any(axis=1)):
        row = np.sign(system.Gamma[state])
        total = np.cumsum(signs @ row)
        stuck = np.flatnonzero(np.abs(total[_STUCK_SAMPLES:] - total[:-_STUCK_SAMPLES]) == _STUCK_SAMPLES * row @ row)
        if len(late := stuck[stuck > _START_UP_SHARE * len(words)]):
            raise CbgenError(
                f"the capture is overloaded: the control of state {state + 1} stays at its limit for {_STUCK_SAMPLES} "
                f"samples or more near sample {late[0]:,}; lower the tone's amplitude, or look for a stuck line"
            )
        end = max(end, int(stuck.max(initial=-1)) + 1)
    return end and end + 4 * _STUCK_SAMPLES


def find_tone(estimate: Floats, system: System, tone_hz: float) -> tuple[int, Metrics]:
    """The input that carries the strongest line, and that line, which must lie near `tone_hz`."""
    low, high = tone_hz / _TONE_SEARCH, min(tone_hz * _TONE_SEARCH, system.fs / 2)
    searched = min(low, system.band[0]), max(high, system.band[1])
    lines = {index: line for index, row in enumerate(estimate.T) if (line := measure(row, system.fs, searched))}
    if not lines:
        raise _no_tone(tone_hz, "nor anywhere else in the band")
    channel = max(lines, key=lambda index: lines[index].amplitude)
    if not low <= (line := lines[channel]).frequency <= high:
        raise _no_tone(
            tone_hz, f"its strongest line is at {line.frequency:.6g} Hz, with amplitude {line.amplitude:.2g}"
        )
    return channel, line


def refuse_limit_cycle(stages: Complexes, line: Metrics, tone_hz: float) -> None:
    """`stages` is each state's part in the line. An input adds up; the parts of a limit cycle nearly cancel."""
    if abs(stages.sum()) < 0.5 * np.abs(stages).max():
        raise _no_tone(tone_hz, f"the line at {line.frequency:.6g} Hz is a limit cycle of the converter")


def refuse_excess(system: System, channel: int, line: Metrics) -> None:
    """Refuse a tone that the nominal loop cannot hold: in a resonator, overload leaves no control stuck."""
    transfer = system.transfer(line.frequency)[0]
    power = transfer.conj().T @ transfer
    gain = abs(np.linalg.solve(power + system.eta2 * np.eye(system.inputs), power)[channel, channel])

    def runs_away(scale: float) -> bool:
        signal = [Sine(line.frequency, scale * line.amplitude / gain, input=channel), Dc(scale * line.dc, channel)]
        return simulate(system, _TRIAL_SAMPLES, signal).ran_away

    # A file whose comparators do not hold even a small tone says nothing about overload.
    if runs_away(_AMPLITUDE_DOUBT) and not runs_away(0.1):
        raise CbgenError(
            f"the capture is overloaded: the converter cannot hold a tone of amplitude {line.amplitude / gain:.3g} "
            f"at {line.frequency:.6g} Hz; lower the tone's amplitude"
        )


def locked_period(signs: Floats, system: System, tone_hz: float) -> int | None:
    """The period with which one control repeats, if the tone has locked it into a short pattern."""
    period = Fraction(tone_hz * system.T).limit_denominator(int(2 * _MIN_LINES * system.osr)).denominator
    return period if np.mean(signs[period:] == signs[:-period]) > 0.99 else None


def _no_tone(tone_hz: float, finding: str) -> CbgenError:
    return CbgenError(
        f"the capture has no tone near {tone_hz:g} Hz ({finding}); record one sine, and check --tone and the clock"
    )
