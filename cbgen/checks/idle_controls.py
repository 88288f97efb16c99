"""Telling overload and stuck lines from the stretches in which controls do not change."""

from dataclasses import dataclass

import numpy as np

from cbgen.analog.system import System
from cbgen.base.arrays import Words
from cbgen.base.record import Record
from cbgen.checks.stages import Stage, stages_of

_CELL = 8  # samples that are judged together: a word of 64 bits holds their bytes
_BLOCK = 1 << 20
# A later stage in control reverses within a few samples, even at full scale.
_LIMIT_SAMPLES = 40
_FIRST_LIMIT_SAMPLES = 64  # where there is no later stage; a first one nears its limit at full scale
_BRINK_SAMPLES = 22
_STUCK_SAMPLES = 256
_START_UP_SHARE = 0.1  # of the record: a stage that is at its limit until then began far out
_ENOUGH_SIGNS = 12  # of a stuck bit, which a glitch cannot give
# An overloaded resonator's control is a square wave, with 0.81 of its power in the band. In control it is below 0.6.
_SATURATED_POWER = 0.7
_BITS_BEYOND_LEAPS = 5  # of a code: no loop in control leaps over all that its finer bits span
_SWING_BINS = 16  # in the band: enough to average over, in stretches short enough to place an overload


@dataclass(frozen=True)
class Stuck:
    """`controls`, counted from 0, keep their values in `samples`."""

    controls: tuple[int, ...]
    samples: range


@dataclass(frozen=True)
class Idleness:
    """The `unproven` controls never change, but may be the coarse bits that an input of one sign holds still,
    or references that are switched off.
    """

    overloads: list[range]
    stuck: list[Stuck]
    unproven: list[int]


def find_idleness(system: System, words: Record) -> Idleness:
    stages, (changes, values) = stages_of(system), _cells(words)
    limits = []
    for stage in stages:
        still = (changes & stage.mask == 0) & np.logical_or(*stage.at_limits(values))
        limits += [(stage, _samples(run, words)) for run in _runs(still, _LIMIT_SAMPLES)]
    found = Idleness([], [], [])
    for span, members in _clusters(limits, int(4 * system.osr)):
        involved = list(dict.fromkeys(stage for stage, _ in members))
        controls = tuple(sorted(control for stage in involved for control in stage.controls))
        # Overload spreads from stage to stage, and each recovers in its own time.
        at_once = len(members) == len(involved) and all(len(span) - len(it) <= _LIMIT_SAMPLES for _, it in members)
        only_first, everywhere = all(stage.first for stage in involved), len(involved) == len(stages)
        starting = span.start == 0 and span.stop < _START_UP_SHARE * len(words)
        if at_once and len(span) >= _STUCK_SAMPLES and not (everywhere or starting):
            if not only_first or len(span) == len(words) or _is_sudden(changes & involved[0].mask, span):
                found.stuck.append(Stuck(controls, span))
        elif not only_first or (everywhere and max(len(it) for _, it in members) >= _FIRST_LIMIT_SAMPLES):
            found.overloads.append(span)
    for stage in stages:
        if len(stage.controls) > 1:
            _add_stuck_bits(found, stage, changes, words, leaps=system.is_delta_sigma)
    # A later stage sees less of the input than the first, so its heaviest bit cannot be the only one to rest.
    if all(np.count_nonzero(changes >> it.controls[0] & 1) >= _ENOUGH_SIGNS for it in stages if it.first):
        found.stuck.extend(Stuck((control,), range(len(words))) for control in found.unproven)
        found.unproven.clear()
    if len(words) >= _STUCK_SAMPLES:
        found.unproven.extend(it for it in system.reference_controls if not np.any(changes >> it & 1))
    if any(len(it.samples) == len(words) for it in found.stuck):  # the other bits alone then look like a limit
        found.overloads.clear()
    return found


def _runs(still: np.ndarray, least_samples: int) -> np.ndarray:
    """A row of the first cell and the one after the last, for each run that is long enough."""
    edges = np.flatnonzero(np.diff(still, prepend=False, append=False)).reshape(-1, 2)
    return edges[(edges[:, 1] - edges[:, 0]) * _CELL >= least_samples]


def _samples(run: np.ndarray, words: Record) -> range:
    start, stop = (run * _CELL).tolist()
    return range(start, len(words) if stop + _CELL > len(words) else stop)


def _is_sudden(changes: np.ndarray, span: range) -> bool:
    """An input that nears full scale makes its control change ever more seldom; a line sticks at any time."""
    start, stop = span.start // _CELL, span.stop // _CELL
    return any(np.count_nonzero(side) >= 4 for side in (changes[max(start - 8, 0) : start], changes[stop : stop + 8]))


def _cells(words: Record) -> tuple[Words, Words]:
    """For each cell, the controls that change in it or on entering it, and its first word."""
    changes, values = [], []
    for start in range(0, max(len(words), 1), _BLOCK):
        block = words[max(start - 1, 0) : start + _BLOCK]
        block = block if start else np.append(block[:1], block)
        count = max(len(block) - 1, 0) // _CELL * _CELL
        flips = block[1 : count + 1] ^ block[:count]
        wide = np.bitwise_or.reduce(flips.view(np.uint64).reshape(-1, block.itemsize), axis=1)
        for bits in (32, 16, 8):
            if bits >= 8 * block.itemsize:
                wide |= wide >> np.uint64(bits)
        changes.append(wide.astype(block.dtype))
        values.append(block[1 : count + 1 : _CELL].copy())
    return np.concatenate(changes), np.concatenate(values)


def _clusters(limits: list[tuple[Stage, range]], gap: int) -> list[tuple[range, list[tuple[Stage, range]]]]:
    clusters: list[tuple[range, list[tuple[Stage, range]]]] = []
    for stage, samples in sorted(limits, key=lambda limit: limit[1].start):
        span, members = clusters.pop() if clusters and samples.start <= clusters[-1][0].stop + gap else (samples, [])
        members.append((stage, samples))
        clusters.append((range(span.start, max(span.stop, samples.stop)), members))
    return clusters


def _add_stuck_bits(found: Idleness, stage: Stage, changes: Words, words: Record, *, leaps: bool) -> None:
    """A quantiser moves between nearby levels.

    So a bit changes when a heavier one does, and the heaviest changes when all the others wrap around. But a
    modulator's `leaps` over several levels, and its heaviest bit may stand for the top level alone.
    """
    named = {control for stuck in found.stuck for control in stuck.controls}
    for place, control in enumerate(stage.controls):
        if control in named or not len(runs := _runs(changes >> control & 1 == 0, _STUCK_SAMPLES)):
            continue
        if not place and (found.overloads or (leaps and len(stage.controls) < _BITS_BEYOND_LEAPS)):
            continue
        if place:
            signs = np.flatnonzero(changes & sum(1 << other for other in stage.controls[:place]))
        else:
            signs = _wraps(stage, words) // _CELL if len(stage.controls) > 2 else np.empty(0, int)
        for run in runs[np.diff(np.searchsorted(signs, runs))[:, 0] >= _ENOUGH_SIGNS]:
            if _is_busy(words[run[0] * _CELL : run[0] * _CELL + _STUCK_SAMPLES]) or not place:
                found.stuck.append(Stuck((control,), _samples(run, words)))
        if not place and len(stage.controls) == 2 and len(_samples(runs[0], words)) == len(words):
            found.unproven.append(control)


def _wraps(stage: Stage, words: Record) -> np.ndarray:
    """The samples at which all bits but the heaviest go from one end of their range to the other."""
    finer, found = stage.mask & ~(1 << stage.controls[0]), []
    for start in range(0, len(words), _BLOCK):
        block = words[start : start + _BLOCK] ^ stage.raising
        places = np.flatnonzero((block[1:] ^ block[:-1]) & stage.mask == finer)
        found.append(start + places[np.isin(block[places] & finer, (0, finer))])
    return np.concatenate(found)


def _is_busy(words: Words) -> bool:
    """Not a short limit cycle, which may well skip every other level."""
    return all(np.mean(words[period:] == words[:-period]) < 0.8 for period in range(1, len(words) // 4))


def nears_limit(system: System, words: Record, near: int) -> bool:
    """Whether a first stage stays at its limit around a sample, for longer than 90% of full scale would hold it."""
    around = words[max(near - int(2 * system.osr) - _BRINK_SAMPLES, 0) : near + int(2 * system.osr) + _BRINK_SAMPLES]
    limits = [limit for stage in stages_of(system) if stage.first for limit in stage.at_limits(around)]
    return any(len(_runs(limit, _BRINK_SAMPLES * _CELL)) for limit in limits)


def swings(system: System, words: Record, near: int) -> range | None:
    """The stretch around a sample, if a later stage swings between its limits there, like an overloaded resonator."""
    length = int(2 * _SWING_BINS * system.osr)
    first = min(max(near - length // 2, 0), len(words) - length)
    if first < 0:
        return None
    levels = system.quantisers.relative_levels(words[first : first + length])
    frequencies = np.abs(np.fft.fftfreq(length, system.T))
    inside = (system.band[0] <= frequencies) & (frequencies <= system.band[1])
    for stage in stages_of(system):
        # A finer quantiser hands much of the input itself on to the next stage.
        # In a band-pass modulator no input has more than half of the largest power.
        if system.band[0] > 0 if system.is_delta_sigma else not stage.first and len(stage.controls) == 1:
            power = np.abs(np.fft.fft(levels[:, system.quantisers.owners[stage.controls[0]]])[inside] / length) ** 2
            if power.sum() > _SATURATED_POWER:
                return range(first, first + length)
    return None
