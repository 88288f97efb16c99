"""The checks that every capture goes through, in their order. None needs a test tone.

1. Unused codes: each quantiser's code must stand for one of its levels. This alone is an error, and not a warning.
2. Stuck controls: none may keep its value while the others work (`overload_and_stuck.py`).
3. Overload: no stage may stay at its limit, or swing between its limits (`overload_and_stuck.py`).
4. Glitches: the estimate must have no jump that a linear predictor fails to foresee (`glitches.py`).
5. Constant controls: where one never changes, the others' noise must still cancel (`control_spectra.py`).
6. Wiring: no inversion, swap or shift of the controls may make their noise cancel better (`miswiring.py`).

One fault can set off several of these tests, so this file also decides which finding explains the others.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from cbgen.analog.system import System
from cbgen.base.errors import CbgenError, warn
from cbgen.base.record import Record, checked_words
from cbgen.captures.wiring import WiredRecord, as_wired
from cbgen.checks.comparator_disagreement import MOST_SAMPLES, ComparatorDisagreement
from cbgen.checks.control_spectra import spectra_of_stretch
from cbgen.checks.findings import CheckedCapture
from cbgen.checks.glitches import GlitchFinder
from cbgen.checks.miswiring import Miswiring, WiringSearch
from cbgen.checks.overload_and_stuck import Stuck, find_constant_runs, nears_limit, saturated_stretch
from cbgen.checks.stages import controls_may_rest
from cbgen.estimator.design import Estimator, design_estimator

_BLOCK = 1 << 20  # So many samples are in memory at a time.
_PROBES = 16  # To be quick, a resonator's overload is looked for at so many places, and so many rests are tested.
_FEWEST_CLIPPED_PEAKS = 3  # Empirical: one or two glitches may fall on peaks of the input by chance.


def checked_capture(system: System, words: Record, name: str = "the capture") -> CheckedCapture:
    """Check the packed `words` and warn of each finding. A capture that has been checked is returned as it is."""
    if isinstance(words, CheckedCapture):
        return words
    capture = check_capture(system, words, name)
    for message in capture.messages():
        warn(message)
    return capture


def check_capture(system: System, words: Record, name: str = "the capture") -> CheckedCapture:
    """Run all checks on the packed `words`, without warning. `name` is what the messages call the capture."""
    if isinstance(words, np.ndarray | list | tuple):
        words = checked_words(words, system.controls)
    capture = CheckedCapture(system, as_wired(words, system.controls), name)
    _refuse_unused_codes(capture)
    try:
        estimator = design_estimator(system)
    except CbgenError:  # A caller that needs the estimator gets this error when it designs its own.
        return capture
    _find_faults(capture, estimator, capture.record)
    return _with_miswiring(capture, estimator) or capture


def _refuse_unused_codes(capture: CheckedCapture) -> None:
    quantisers = capture.system.quantisers
    if quantisers.offsets.any():  # Otherwise each number of levels is a power of two, and every code is used.
        for start in range(0, len(capture), _BLOCK):
            quantisers.refuse_unused_codes(capture[start : start + _BLOCK], capture.first + start, capture.name)


def _find_faults(capture: CheckedCapture, estimator: Estimator, words: Record) -> None:
    """Run checks 2 to 5 on `words`, which are the capture's own or a rewired copy, and enter the faults in it."""
    system, finder, everything = capture.system, GlitchFinder(estimator), range(len(words))
    runs, jumps = find_constant_runs(system, words), finder.find(words)
    longest_rests = sorted(runs.rests, key=lambda rest: -len(rest.samples))[:_PROBES]
    stuck = runs.stuck + [rest for rest in longest_rests if _misses_a_control(estimator, words, rest.samples)]
    capture.stuck = sorted(stuck, key=lambda stuck: stuck.samples.start) if runs.rests else stuck
    capture.constant_controls = runs.constant_controls
    overloads = _all_overloads(capture, words, runs.overloads, jumps.sudden, finder.reach)

    # Overload and stuck lines make the estimate jump too. Those jumps are not reported again as glitches.
    explained = [*overloads, *(stuck.samples for stuck in capture.stuck)]
    # A loop may take a moment to gain control, and no figure rests on the first samples.
    start_up = min(finder.reach // 2, len(words) // 8)
    capture.glitches, sudden = (
        [at for at in places if at > start_up and not _is_near(at, explained, finder.reach)]
        for places in (jumps.glitches, jumps.sudden)
    )
    capture.other_jumps = max(len(sudden) - len(capture.glitches), 0)
    capture.overloads = [span for span in overloads if span.stop > start_up]
    capture.spectra = spectra_of_stretch(estimator, words, capture.longest_sound_stretch())

    if runs.constant_controls and _misses_a_control(estimator, words, everything):
        capture.stuck += [Stuck((control,), everything) for control in runs.constant_controls]
        capture.glitches, capture.overloads, capture.constant_controls, capture.spectra = [], [], [], None
        capture.other_jumps = 0


def _misses_a_control(estimator: Estimator, words: Record, stretch: range) -> bool:
    """Whether a control's part is missing from the estimate in `stretch`, as when a constant line really switched."""
    spectra = spectra_of_stretch(estimator, words, stretch)
    if spectra and spectra.fails_to_cancel():
        return True
    # Where controls share the work, the others may still cancel most of the noise.
    if not controls_may_rest(system := estimator.system):
        return False
    return ComparatorDisagreement(system, words[stretch.start : stretch[:MOST_SAMPLES].stop]).contradicts_capture()


def _all_overloads(
    capture: CheckedCapture, words: Record, at_limit: list[range], jumps: list[int], reach: int
) -> list[range]:
    """Add the two subtler kinds of overload to the stretches in which a stage is `at_limit`.

    `jumps` are the samples that the glitch finder reported, and a fault explains those within `reach` of it.
    """
    system, osr = capture.system, int(capture.system.osr)
    # An overloaded resonator swings between its limits. Where two neighbouring probes show that, so does all between.
    probes = np.linspace(0, len(words), _PROBES).astype(int).tolist()
    known = [*at_limit, *(stuck.samples for stuck in capture.stuck)]
    saturated = {at: saturated_stretch(system, words, at) for at in probes + jumps if not _is_near(at, known, reach)}
    between = [range(*pair) for pair in pairwise(probes) if all(map(saturated.get, pair))]
    overloads = _merged([*at_limit, *filter(None, saturated.values()), *between])

    # A slight overload is over before the later stages reach their limits. It shows as jumps at the input's peaks.
    clipped = [at for at in jumps if not capture.stuck and nears_limit(system, words, at)]
    if overloads or len(clipped) >= max(_FEWEST_CLIPPED_PEAKS, len(jumps) / 2):
        overloads = _merged(overloads + [range(max(at - osr, 0), min(at + osr, len(words))) for at in clipped])
    return overloads


def _with_miswiring(capture: CheckedCapture, estimator: Estimator) -> CheckedCapture | None:
    """Check 6. Returns the capture with its error of wiring and the faults that then remain, or None if it has none."""
    everything = range(len(capture))

    def undone(miswiring: Miswiring | None) -> CheckedCapture | None:
        """The findings once `miswiring` is undone, or None if that would add a stuck control."""
        if miswiring is None:
            return None
        rewired = CheckedCapture(capture.system, capture.record, capture.name, miswiring=miswiring)
        _find_faults(rewired, estimator, WiredRecord(capture.record, miswiring.correction, everything))
        rewired.constant_controls = capture.constant_controls
        return rewired if len(rewired.stuck) <= len(capture.stuck) else None

    best = undone(WiringSearch(capture.spectra).best_correction()) if capture.spectra else None
    stuck_throughout = any(stuck.samples == everything for stuck in capture.stuck)
    if not capture.symptom_count or stuck_throughout or (best is not None and not best.symptom_count):
        return best

    # Wrong wiring can look like any other fault, and then shows least in the stretch that seems sound. So the search
    # is repeated without regard to the faults, and its result counts if it removes some of them.
    if not (spectra := spectra_of_stretch(estimator, capture.record, everything)):
        return best
    search = WiringSearch(spectra)
    second = undone(search.best_correction())
    if second is not None and second.symptom_count < capture.symptom_count:
        return best if best is not None and best.symptom_count <= second.symptom_count else second
    if best is not None:
        return best

    # A correction that only the comparators favour counts if it removes every fault.
    trials = ((miswiring, undone(miswiring)) for miswiring in search.favoured_by_comparators())
    cures = {miswiring: result for miswiring, result in trials if result is not None and not result.symptom_count}
    if not cures:
        return None
    likeliest, *others = cures
    alternatives = tuple(other.correction for other in others)
    return replace(cures[likeliest], miswiring=replace(likeliest, alternatives=alternatives))


def _is_near(sample: int, spans: list[range], reach: int) -> bool:
    return any(span.start - reach <= sample <= span.stop + reach for span in spans)


def _merged(spans: list[range]) -> list[range]:
    """The same samples as sorted spans that neither touch nor overlap."""
    merged: list[range] = []
    for span in sorted(spans, key=lambda span: span.start):
        last = merged.pop() if merged and span.start <= merged[-1].stop else span
        merged.append(range(last.start, max(last.stop, span.stop)))
    return merged
