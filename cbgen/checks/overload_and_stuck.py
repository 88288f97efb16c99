"""The tests for overload and for stuck lines. They look at the controls alone, and need no estimate.

A stage that is in control keeps switching. So both faults show as long runs in which controls are constant. They differ
in how they spread: a line sticks on its own and at any time, while overload builds up and passes from stage to stage. A
capture passes if it has no run that the input could not explain.

A first stage follows the input. At a share a of its limit, its control stays there for (1 + a) / (1 - a) samples in a
row, which gives two of the thresholds.

Where several controls share the work, as with more controls than states, any of them may rest. A run then proves
nothing by itself, and only the estimate can show that the line is stuck.

"Empirical" marks a value that has no derivation. It was chosen by trial, and its only evidence is the simulated
captures of `benchmarks/checks.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from cbgen.analog.system import System
from cbgen.base.arrays import Words
from cbgen.base.record import Record
from cbgen.checks.stages import Stage, controls_may_rest, stages_of

_CELL = 8  # Runs are found in cells of so many samples, whose bytes fill one word of 64 bits.
_BLOCK = 1 << 20  # So many samples are in memory at a time.
# Empirical. A later stage is overloaded after so many samples at its limit. In control it reverses within a few, even
# at full scale.
LIMIT_SAMPLES = 40
_FIRST_LIMIT_SAMPLES = 64  # This run means a = 0.97. It counts as overload only where there is no later stage.
_NEAR_LIMIT_SAMPLES = 22  # This run means a = 0.91.
_STUCK_SAMPLES = 256  # Empirical. A shorter run is never called stuck.
_SKIPPING_SAMPLES = 1024  # Empirical. A slow input can make a modulator skip every other level for nearly so long.
START_UP_SHARE = 0.1  # A choice. A run from sample 0 that ends within this share of the record is the loop's start-up.
_ENOUGH_MISSES = 12  # Empirical. A stuck bit must miss so many changes, which is more than a glitch could cause.
# An overloaded resonator's control is a square wave, whose fundamental puts 8 / π² = 0.81 of its power into the band.
# In control the share was found to stay below 0.6, which is empirical. The threshold lies between the two.
SATURATED_POWER = 0.7
SATURATION_BINS = 16  # That power is taken over so many bins: enough to average, and few enough to place an overload.
# A modulator's code skips levels, but from so many bits on never all that its finer bits span. The value is a choice,
# which only the tests' modulators have tried.
_BITS_BEYOND_SKIPS = 5


@dataclass(frozen=True)
class Stuck:
    """The `controls`, counted from 0, are stuck at one value throughout `samples`."""

    controls: tuple[int, ...]
    samples: range


@dataclass(frozen=True)
class ConstantRuns:
    """What the runs of constant controls show: the stretches of overload, and the stuck controls.

    `constant_controls` never change, but need not be stuck. An input of one sign holds a quantiser's most significant
    bit still, and a reference control may be switched off. `rests` are long runs of controls that may rest, and are
    stuck only if the estimate shows it.
    """

    overloads: list[range]
    stuck: list[Stuck]
    constant_controls: list[int]
    rests: list[Stuck] = field(default_factory=list)


def find_constant_runs(system: System, words: Record) -> ConstantRuns:
    """Find the overloads and stuck controls that show as long runs in the packed `words`."""
    stages, (changes, values) = stages_of(system), _cells(words)
    if controls_may_rest(system):
        return _rests(system, changes, words)
    found = ConstantRuns([], [], [])
    _add_stages_at_limits(found, stages, changes, values, words, gap=int(4 * system.osr))
    for stage in stages:
        if len(stage.controls) > 1:
            _add_stuck_bits(found, stage, changes, words, skips_levels=system.is_delta_sigma)
    # A later stage sees less of the input than the first. So while the first stages' top bits switch, the input cannot
    # be what holds a later one's still.
    if all(np.count_nonzero(changes >> stage.controls[0] & 1) >= _ENOUGH_MISSES for stage in stages if stage.first):
        found.stuck.extend(Stuck((control,), range(len(words))) for control in found.constant_controls)
        found.constant_controls.clear()
    if len(words) >= _STUCK_SAMPLES:
        found.constant_controls.extend(bit for bit in system.reference_controls if not np.any(changes >> bit & 1))
    # With one bit stuck throughout, the other bits alone can make a code look like a limit.
    if any(len(stuck.samples) == len(words) for stuck in found.stuck):
        found.overloads.clear()
    return found


def _rests(system: System, changes: Words, words: Record) -> ConstantRuns:
    """The runs in a converter whose controls may rest. It is overloaded where all of them rest at once."""
    deciding = sum(stage.mask for stage in stages_of(system))
    found = ConstantRuns([_samples(run, words) for run in _runs(changes & deciding == 0, _FIRST_LIMIT_SAMPLES)], [], [])
    for control in range(system.controls):
        for run in _runs(changes >> control & 1 == 0, _STUCK_SAMPLES):
            if len(samples := _samples(run, words)) == len(words):
                found.constant_controls.append(control)
            elif not any(span.start < samples.stop and samples.start < span.stop for span in found.overloads):
                found.rests.append(Stuck((control,), samples))
    if any(len(span) == len(words) for span in found.overloads):
        found.constant_controls.clear()
    return found


def _add_stages_at_limits(
    found: ConstantRuns, stages: Sequence[Stage], changes: Words, values: Words, words: Record, gap: int
) -> None:
    """Enter the runs in which a whole stage stays at a limit, as stuck or as overload.

    `changes` and `values` come from `_cells`. Runs that are at most `gap` samples apart are judged as one event.
    """
    limits = []
    for stage in stages:
        still = (changes & stage.mask == 0) & np.logical_or(*stage.at_limits(values))
        limits += [(stage, _samples(run, words)) for run in _runs(still, LIMIT_SAMPLES)]
    for span, members in _clusters(limits, gap):
        involved = list(dict.fromkeys(stage for stage, _ in members))
        controls = tuple(sorted(control for stage in involved for control in stage.controls))
        # Lines stick and come free together. Overload spreads from stage to stage, and each recovers in its own time.
        at_once = len(members) == len(involved) and all(len(span) - len(run) <= LIMIT_SAMPLES for _, run in members)
        only_first, everywhere = all(stage.first for stage in involved), len(involved) == len(stages)
        starting = span.start == 0 and span.stop < START_UP_SHARE * len(words)
        if at_once and len(span) >= _STUCK_SAMPLES and not (everywhere or starting):
            if not only_first or len(span) == len(words) or _is_sudden(changes & involved[0].mask, span):
                found.stuck.append(Stuck(controls, span))
        elif not only_first or (everywhere and max(len(run) for _, run in members) >= _FIRST_LIMIT_SAMPLES):
            found.overloads.append(span)


def _runs(still: np.ndarray, least_samples: int) -> np.ndarray:
    """The runs of true cells that last at least `least_samples`. Each row is a run's first cell and its end."""
    edges = np.flatnonzero(np.diff(still, prepend=False, append=False)).reshape(-1, 2)
    return edges[(edges[:, 1] - edges[:, 0]) * _CELL >= least_samples]


def _samples(run: np.ndarray, words: Record) -> range:
    """The samples of a run of cells. A run that reaches the last whole cell goes on to the end of the record."""
    start, stop = (run * _CELL).tolist()
    return range(start, len(words) if stop + _CELL > len(words) else stop)


def _is_sudden(changes: np.ndarray, span: range) -> bool:
    """Whether the controls change in at least four of the eight cells before `span`, or of the eight after it.

    An input that nears full scale makes its control change ever more seldom, but a line sticks at any time. The counts
    are empirical.
    """
    start, stop = span.start // _CELL, span.stop // _CELL
    return any(np.count_nonzero(side) >= 4 for side in (changes[max(start - 8, 0) : start], changes[stop : stop + 8]))


def _cells(words: Record) -> tuple[Words, Words]:
    """For each cell, the mask of the controls that change in it or on entering it, and its first sample word."""
    changes, values = [], []
    for start in range(0, max(len(words), 1), _BLOCK):
        block = words[max(start - 1, 0) : start + _BLOCK]
        block = block if start else np.append(block[:1], block)
        count = max(len(block) - 1, 0) // _CELL * _CELL
        flips = block[1 : count + 1] ^ block[:count]
        # OR the eight samples of each cell together, 64 bits at a time.
        wide = np.bitwise_or.reduce(flips.view(np.uint64).reshape(-1, block.itemsize), axis=1)
        for bits in (32, 16, 8):
            if bits >= 8 * block.itemsize:
                wide |= wide >> np.uint64(bits)
        changes.append(wide.astype(block.dtype))
        values.append(block[1 : count + 1 : _CELL].copy())
    return np.concatenate(changes), np.concatenate(values)


def _clusters(limits: list[tuple[Stage, range]], gap: int) -> list[tuple[range, list[tuple[Stage, range]]]]:
    """Group the stages' runs that are at most `gap` samples apart. Each group is its whole span and its members."""
    clusters: list[tuple[range, list[tuple[Stage, range]]]] = []
    for stage, samples in sorted(limits, key=lambda limit: limit[1].start):
        span, members = clusters.pop() if clusters and samples.start <= clusters[-1][0].stop + gap else (samples, [])
        members.append((stage, samples))
        clusters.append((range(span.start, max(span.stop, samples.stop)), members))
    return clusters


def _add_stuck_bits(found: ConstantRuns, stage: Stage, changes: Words, words: Record, *, skips_levels: bool) -> None:
    """Enter the bits of a multi-bit `stage` that stay constant where they were due to change.

    A quantiser moves between nearby levels. So a bit is due to change when a more significant one does, and the top bit
    is due when all the others wrap around. A modulator `skips_levels`, and its top bit may stand for the highest level
    alone, so that bit is judged only in a wide code.
    """
    reported = {control for stuck in found.stuck for control in stuck.controls}
    shortest = max(min(_SKIPPING_SAMPLES, len(words) // 2), _STUCK_SAMPLES) if skips_levels else _STUCK_SAMPLES
    for place, control in enumerate(stage.controls):
        if control in reported or not len(runs := _runs(changes >> control & 1 == 0, shortest)):
            continue
        if not place and (found.overloads or (skips_levels and len(stage.controls) < _BITS_BEYOND_SKIPS)):
            continue
        if place:
            due = np.flatnonzero(changes & sum(1 << other for other in stage.controls[:place]))
        else:
            due = _wraps(stage, words) // _CELL if len(stage.controls) > 2 else np.empty(0, int)
        for run in runs[np.diff(np.searchsorted(due, runs))[:, 0] >= _ENOUGH_MISSES]:
            if _is_busy(words[run[0] * _CELL : run[0] * _CELL + _STUCK_SAMPLES]) or not place:
                found.stuck.append(Stuck((control,), _samples(run, words)))
        if not place and len(stage.controls) == 2 and len(_samples(runs[0], words)) == len(words):
            found.constant_controls.append(control)


def _wraps(stage: Stage, words: Record) -> np.ndarray:
    """The samples at which all bits but the top one go from one end of their range to the other."""
    finer, found = stage.mask & ~(1 << stage.controls[0]), []
    for start in range(0, len(words), _BLOCK):
        block = words[start : start + _BLOCK] ^ stage.raising
        places = np.flatnonzero((block[1:] ^ block[:-1]) & stage.mask == finer)
        found.append(start + places[np.isin(block[places] & finer, (0, finer))])
    return np.concatenate(found)


def _is_busy(words: Words) -> bool:
    """Whether `words` are no short limit cycle, which may well skip every other level.

    They count as one if 80% of them repeat with some period. That share is empirical.
    """
    return all(np.mean(words[period:] == words[:-period]) < 0.8 for period in range(1, len(words) // 4))


def nears_limit(system: System, words: Record, near: int) -> bool:
    """Whether a first stage stays at its limit near sample `near`, for longer than 90% of its limit would hold it."""
    reach = int(2 * system.osr) + _NEAR_LIMIT_SAMPLES
    around = words[max(near - reach, 0) : near + reach]
    limits = [limit for stage in stages_of(system) if stage.first for limit in stage.at_limits(around)]
    # Here each entry is a sample and not a cell, so the length is scaled to make up for that.
    return any(len(_runs(limit, _NEAR_LIMIT_SAMPLES * _CELL)) for limit in limits)


def saturated_stretch(system: System, words: Record, near: int) -> range | None:
    """The stretch around sample `near` if a stage swings between its limits there, or else None.

    That is how a resonator overloads. The test is whether a stage's levels, scaled to ±1, have more than
    `SATURATED_POWER` in the band.
    """
    length = int(2 * SATURATION_BINS * system.osr)
    first = min(max(near - length // 2, 0), len(words) - length)
    if first < 0:
        return None
    levels = system.quantisers.relative_levels(words[first : first + length])
    frequencies = np.abs(np.fft.fftfreq(length, system.T))
    inside = (system.band[0] <= frequencies) & (frequencies <= system.band[1])
    for stage in stages_of(system):
        # The test holds only for a stage whose levels the input itself cannot bring to that power. In a band-pass
        # modulator, no sine has more than 0.5. Elsewhere that leaves the later stages of one bit, since a finer
        # quantiser hands much of the input on to the next stage.
        testable = system.band[0] > 0 if system.is_delta_sigma else not stage.first and len(stage.controls) == 1
        if testable:
            power = np.abs(np.fft.fft(levels[:, system.quantisers.owners[stage.controls[0]]])[inside] / length) ** 2
            if power.sum() > SATURATED_POWER:
                return range(first, first + length)
    return None
