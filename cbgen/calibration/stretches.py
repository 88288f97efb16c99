"""Which samples are fitted on and which are held out. None lies near a glitch."""

import math

from cbgen.base.errors import CbgenError
from cbgen.calibration import preconditions
from cbgen.checks.capture_check import CheckedCapture

_HELD_OUT_SHARE = 1 / 4  # enough to judge by, and it leaves most for the fit
# What each stretch must resolve, and the fit in all.
_MIN_BINS, _MIN_FITTED_BINS = 32, 96
_MIN_CYCLES = 3
# More would cost time and memory, and gain under 0.01 dB.
_MAX_BINS = 8192
_MAX_VALUES = 1 << 22
_MAX_SAMPLES = 1 << 20


def split(capture: CheckedCapture, tone_hz: float | None, border: int) -> tuple[list[range], range]:
    """The stretches to fit on, and the one to judge by. Each loses `border` samples at its ends."""
    system = capture.system
    samples_per_bin = 2 * system.osr
    cycles = _MIN_CYCLES * system.fs / tone_hz if tone_hz else 0
    shortest, fitted = (
        2 * border + math.ceil(max(it * samples_per_bin, cycles)) for it in (_MIN_BINS, _MIN_FITTED_BINS)
    )
    needed = shortest + fitted
    bins = min(_MAX_BINS, _MAX_VALUES / (system.inputs * system.Gamma.size))
    enough = min(_MAX_SAMPLES, int(bins * samples_per_bin / (1 - _HELD_OUT_SHARE)))
    end = min(len(capture), max(enough, 4 * needed))
    first = preconditions.start_up(capture[:end], system, capture.first) if end >= needed else 0
    if end - first < needed:
        slow = cycles > _MIN_BINS * samples_per_bin
        if tone_hz and slow:
            preconditions.refuse_other_tone(capture[: min(end, enough)], system, border, tone_hz)
        raise CbgenError(
            f"the capture is too short: it has {len(capture):,} samples; "
            f"record at least {needed + first:,}{', or use a higher tone' if slow else ''}"
        )
    stretches, wanted = [], end - first
    for sound in capture.sound_stretches():
        if len(stretch := range(max(sound.start, first), sound.stop)[:wanted]) >= shortest:
            stretches.append(stretch)
            wanted -= len(stretch)
    if (total := sum(map(len, stretches))) < needed:
        raise CbgenError(
            f"the capture's faults leave {total:,} samples in stretches of {shortest:,} or more, "
            f"but the fit needs {needed:,}; record it again"
        )
    # The end of the last stretch that can spare a whole share, or else the longest one.
    share = max(int(total * _HELD_OUT_SHARE), shortest)
    source = max(reversed(stretches), key=lambda stretch: min(len(stretch), share))
    held_out = source[-share:]
    parts = [range(source.start, held_out.start) if stretch is source else stretch for stretch in stretches]
    return [part for part in parts if len(part) >= shortest], held_out
