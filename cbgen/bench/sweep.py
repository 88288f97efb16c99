"""A set of captures of one converter, by amplitude or by frequency, and the figures of merit that follow from it."""

import math
import statistics
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

from cbgen.analog.full_scale import full_scale
from cbgen.analysis.measured import Measured, dbfs_amplitude
from cbgen.analysis.metrics import MIN_SAMPLES, enob
from cbgen.base.errors import CbgenError, CbgenWarning, warn
from cbgen.base.messages import Message, Option
from cbgen.base.progress import progress
from cbgen.base.record import Record
from cbgen.bench.decoding import Decoded, Decoder
from cbgen.checks.capture_check import checked_capture

AXES = ("amplitude", "frequency")
# Tones are the same if their frequencies differ by less than this share: a source seldom shares the converter's clock.
_SAME_TONE = 0.01
# A sweep by amplitude spans more decibels than this, and a converter's gain varies by fewer over its band.
_LEAST_SWEPT_DB = 20
# A point whose SNR is this far below the peak, at a higher level, shows that the converter is past its range.
_PAST_PEAK_DB = 3
# If the noise of the fitted points differs by more, it is no floor, and a line through them says little.
_UNEVEN_NOISE_DB = 6

# A capture, or a function that reads it when its turn comes.
Source = Record | Callable[[], Record]


@dataclass(frozen=True, eq=False)
class Point:
    """One capture of a sweep.

    `figures` are those of `Decoded.as_dict`, and `measured` is the swept input's. `level` is that of the sine at the
    converter's input in dBFS, or None if neither a tone nor the user tells it. `flaw` says why the point
    counts in no fit and no peak: "overloaded", "faulty", "no tone", "several tones" or "other tone".
    """

    name: str
    figures: dict[str, Any]
    measured: Measured
    level: float | None
    flaw: str | None
    warnings: tuple[Message, ...]

    @property
    def frequency(self) -> float | None:
        """The frequency of the strongest tone, in Hz."""
        return self.measured.lines[0].frequency if self.measured.tones else None

    def ratio(self, name: str) -> float:
        """The figure "snr", "sndr" or "sfdr" in dB, or NaN without a tone."""
        return float(getattr(self.measured.tone, name, math.nan))


@dataclass(frozen=True)
class DynamicRange:
    """The levels in dBFS at which the SNR is 0 dB (`bottom`) and at which the converter's range ends (`top`).

    `top_is_measured` is false where the sweep stays clear of the end, which is then taken to be the full scale.
    """

    bottom: float
    top: float
    top_is_measured: bool

    @property
    def decibels(self) -> float:
        return self.top - self.bottom


@dataclass(frozen=True, eq=False)
class Sweep:
    """The `points` that `decoder` measured, in the order of their captures, along the axis `by`.

    `failures` holds the reason for each capture that could not be measured, by its name.
    """

    decoder: Decoder
    by: str
    points: Sequence[Point]
    failures: Mapping[str, Message]

    @property
    def warnings(self) -> list[Message]:
        """All that the user should know: the captures that failed, each point's own warnings, and doubts of the fit."""
        messages = [Message("a capture is left out: ", _about(*failure)) for failure in self.failures.items()]
        messages += [_about(point.name, message) for point in self.points for message in point.warnings]
        noises = [_noise_level(point) for point in self.fitted]
        if noises and (spread := max(noises) - min(noises)) > _UNEVEN_NOISE_DB:
            messages.append(
                Message(f"the noise of the small inputs differs by {spread:.0f} dB, so the dynamic range is rough")
            )
        return messages

    def place(self, point: Point) -> float | None:
        """Where a point lies on the sweep's axis: at its level in dBFS, or at its frequency in Hz."""
        return point.level if self.by == "amplitude" else point.frequency

    @cached_property
    def ordered(self) -> list[Point]:
        """The points along the axis. Those without a place come last."""
        return sorted(self.points, key=lambda point: math.inf if (place := self.place(point)) is None else place)

    @property
    def sound(self) -> list[Point]:
        """The points without a flaw, along the axis."""
        return [point for point in self.ordered if not point.flaw]

    def best(self, ratio: str) -> Point | None:
        """The sound point with the highest "snr", "sndr" or "sfdr"."""
        return max(self.sound, key=lambda point: point.ratio(ratio), default=None)

    def peak(self, ratio: str) -> float | None:
        """The highest "snr", "sndr" or "sfdr" of the sound points, in dB."""
        return best.ratio(ratio) if (best := self.best(ratio)) else None

    @property
    def fitted(self) -> list[Point]:
        """The points that give the noise floor: the lower half of the sound ones, as noise grows near full scale."""
        sound = self.sound
        return sound[: max(len(sound) // 2, 2)] if self.by == "amplitude" and len(sound) > 1 else []

    @cached_property
    def dynamic_range(self) -> DynamicRange | None:
        """The range from an SNR of 0 dB to the largest input; None unless two sound points differ in amplitude.

        With a constant noise floor, SNR = level - bottom. So each fitted point gives the bottom, and their median
        counts. The top is the level of the peak SNR, or the full scale if that is higher and no point contradicts it.
        """
        if not self.fitted or (best := self.best("snr")) is None or best.level is None:
            return None
        bottom = statistics.median(_noise_level(point) for point in self.fitted)
        past_peak = self.sound[self.sound.index(best) :]
        failing = [point for point in past_peak if point.ratio("snr") < best.ratio("snr") - _PAST_PEAK_DB]
        failing += [point for point in self.points if point.flaw == "overloaded"]
        beyond = [point.level for point in failing if point.level is not None and point.level > best.level]
        system = self.decoder.system
        largest = 20 * math.log10((full_scale(system) or dbfs_amplitude(system)) / dbfs_amplitude(system))
        if best.level < largest < min(beyond, default=math.inf):
            return DynamicRange(bottom, largest, top_is_measured=False)
        return DynamicRange(bottom, best.level, top_is_measured=True)

    def figures_of_merit(self, power: float) -> dict[str, float | None]:
        """The figures of merit of a converter that draws `power` watts, over the measured band of width B.

        Schreier's is DR + 10 log10(B / P) in dB, also given with the peak SNDR in place of the dynamic range. Walden's
        is P / (2 B · 2^ENOB) in joules for each conversion step, with the ENOB of the peak SNDR.
        """
        width, sndr = self.decoder.band[1] - self.decoder.band[0], self.peak("sndr")
        efficiency = 10 * math.log10(width / power)
        return {
            "schreier_fom": self.dynamic_range.decibels + efficiency if self.dynamic_range else None,
            "schreier_fom_sndr": None if sndr is None else sndr + efficiency,
            "walden_fom": None if sndr is None else power / (2 * width * 2 ** enob(sndr)),
        }


def measure_sweep(
    decoder: Decoder,
    captures: Mapping[str, Source],
    *,
    channel: int = 0,
    by: str | None = None,
    amplitudes: Sequence[float] | None = None,
) -> Sweep:
    """Decode and measure the `captures`, which go by their names. One that fails gets a warning, and is left out.

    `channel` is the swept input, counted from 0. `by` is one of `AXES`, by default the one that the tones show.
    `amplitudes` are those that were applied, one for each capture. Without them, the levels are the measured ones.
    """
    if amplitudes is not None and (len(amplitudes) != len(captures) or not all(0 < a < math.inf for a in amplitudes)):
        raise CbgenError(Option("amplitudes"), f" needs {len(captures)} numbers above 0, one for each capture")
    points, failures = [], {}
    with progress("sweep", len(captures)) as advance:
        for index, (name, source) in enumerate(captures.items()):
            try:
                points.append(_point(decoder, name, source, channel, amplitudes[index] if amplitudes else None))
            except CbgenError as error:
                failures[name] = error.message
            except OSError as error:
                failures[name] = Message(error.strerror or str(error))
            advance(1)
    if not points:
        raise CbgenError("no capture could be measured; ", _about(*next(iter(failures.items()))))
    by = by or _axis_of(points)
    sweep = Sweep(decoder, by, _on_one_tone(points, amplitudes is not None) if by == "amplitude" else points, failures)
    for message in sweep.warnings:
        warn(message)
    return sweep


def _point(decoder: Decoder, name: str, source: Source, channel: int, amplitude: float | None) -> Point:
    """Measure one capture. Its warnings are kept in the point, so that they can be given with its name."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CbgenWarning)
        decoded = decoder.decode(checked_capture(decoder.system, source() if callable(source) else source, name))
    if not decoded.inputs:
        raise CbgenError(f"it gives fewer than {MIN_SAMPLES} estimates to measure; record more")
    messages = tuple(each.message.message for each in caught if isinstance(each.message, CbgenWarning))
    measured, level = decoded.inputs[channel], None
    if amplitude is not None:
        level = measured.dbfs(amplitude**2 / 2)
    elif measured.tones:
        tone = measured.lines[0]
        level = measured.dbfs(tone.power) - decoder.gain_db(tone.frequency, channel)
    return Point(name, decoded.as_dict() | {"file": name}, measured, level, _flaw(decoded, measured), messages)


def _flaw(decoded: Decoded, measured: Measured) -> str | None:
    if decoded.capture.overloads or decoded.saturated_share:
        return "overloaded"
    if decoded.capture.fault_count or decoded.capture.miswiring:
        return "faulty"
    if len(measured.tones) > 1:
        return "several tones"
    return None if measured.tones else "no tone"


def _about(name: str, message: Message) -> Message:
    """The message with the capture's name in it."""
    return message if name in str(message) else Message(f"{name}: ", message)


def _noise_level(point: Point) -> float:
    """The level of the sine that would have an SNR of 0 dB over this point's noise, in dBFS."""
    assert point.level is not None
    return point.level - point.ratio("snr")


def _same_tone(one: float, other: float) -> bool:
    return abs(one - other) <= _SAME_TONE * max(abs(one), abs(other))


def _axis_of(points: Sequence[Point]) -> str:
    """A sweep is by frequency if its tones are not all the same, and their levels lie close together."""
    sound = [point for point in points if not point.flaw]
    frequencies, levels = [point.frequency or 0 for point in sound], [point.level or 0 for point in sound]
    if len(sound) < 2 or max(levels) - min(levels) >= _LEAST_SWEPT_DB:
        return "amplitude"
    steps = [not _same_tone(*pair) for pair in pairwise(sorted(frequencies))]
    # A fine sweep of a narrow band may have no single step that is large enough, but then no level differs either.
    fine = max(levels) - min(levels) < 1 and not _same_tone(min(frequencies), max(frequencies))
    return "frequency" if fine or 2 * sum(steps) > len(steps) else "amplitude"


def _on_one_tone(points: Sequence[Point], levels_stated: bool) -> list[Point]:
    """Where most points have one tone, mark those whose strongest line is another.

    That line is a spur, or the oscillation of an overloaded loop, so it does not tell the input's level either.
    """
    frequencies = [point.frequency for point in points if not point.flaw and point.frequency is not None]
    usual = statistics.median_low(frequencies) if frequencies else 0.0
    if 2 * sum(_same_tone(frequency, usual) for frequency in frequencies) <= len(frequencies):
        return list(points)
    marked = []
    for point in points:
        if point.frequency is not None and not _same_tone(point.frequency, usual):
            if not point.flaw:
                message = Message(
                    f"its strongest line is at {point.frequency:.6g} Hz, and that of the others at {usual:.6g} Hz, "
                    "so it is left out of the fit; to measure their tone in it, use ",
                    Option("tone", float(f"{usual:.6g}")),
                )
                point = replace(point, flaw="other tone", warnings=(*point.warnings, message))
            point = point if levels_stated else replace(point, level=None)
        marked.append(point)
    return marked
