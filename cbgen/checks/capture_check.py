"""Running all checks on a capture, and saying what they find."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from cbgen.analog.system import System
from cbgen.base.arrays import Words
from cbgen.base.errors import CbgenError, warn
from cbgen.base.record import Record, checked_words
from cbgen.captures.wiring import WiredRecord, as_wired
from cbgen.checks.control_spectra import FEWEST_BINS, MOST_BINS, ControlSpectra
from cbgen.checks.glitches import GlitchFinder
from cbgen.checks.idle_controls import Stuck, find_idleness, nears_limit, swings
from cbgen.checks.miswiring import Miswiring, WiringSearch, named
from cbgen.estimator.design import Estimator, design_estimator

_MARGIN = 8  # in units of the OSR: more samples than a glitch's place is uncertain by
_PROBES = 16  # places at which a lasting overload of a resonator is looked for
_MOST_LISTED = 5
_BLOCK = 1 << 20


@dataclass(eq=False)
class CheckedCapture:
    """A record with what the checks found in it. Places count its own samples; sample 0 is `first` in the file.

    `spectra` are those of a stretch without faults, if there is one that is long enough. The `resting` controls
    never change, which the input may explain.
    """

    system: System
    record: WiredRecord
    name: str
    glitches: list[int] = field(default_factory=list)
    overloads: list[range] = field(default_factory=list)
    stuck: list[Stuck] = field(default_factory=list)
    resting: list[int] = field(default_factory=list)
    miswiring: Miswiring | None = None
    spectra: ControlSpectra | None = None

    def __len__(self) -> int:
        return len(self.record)

    def __getitem__(self, span: slice) -> Words:
        return self.record[span]

    @property
    def first(self) -> int:
        return self.record.samples.start

    @property
    def fault_count(self) -> int:
        return len(self.glitches) + len(self.overloads) + len(self.stuck)

    def sound_stretches(self) -> list[range]:
        """The samples between the faults."""
        margin, start, stretches = int(_MARGIN * self.system.osr), 0, []
        faults = [*(range(at, at) for at in self.glitches), *self.overloads, *(it.samples for it in self.stuck)]
        for fault in sorted(faults, key=lambda fault: fault.start):
            stretches.append(range(start, fault.start - margin))
            start = max(start, fault.stop + margin)
        return [stretch for stretch in (*stretches, range(start, len(self))) if stretch]

    def mismatch_gain(self, channel: int) -> float:
        """By how many dB other gains of the controls would lower an input's noise; 0 where a fault comes first."""
        faulty = self.miswiring or self.fault_count
        return 0.0 if faulty or self.spectra is None else self.spectra.mismatch_gain(channel)

    def messages(self) -> list[str]:
        messages = []
        if self.miswiring:
            messages.append(self._wiring_message(self.miswiring))
        for controls in dict.fromkeys(it.controls for it in self.stuck):
            spans = [it.samples for it in self.stuck if it.controls == controls]
            verb, lines = ("is", "that line") if len(controls) == 1 else ("are", "those lines")
            messages.append(
                f"in {self.name}, {named(controls)} {verb} stuck {self._spans(spans)}; "
                f"check {lines} and the comparator{self._range_option(', or use')}"
            )
        if self.overloads:
            messages.append(
                f"{self.name} shows overload {self._spans(self.overloads)}, where the controls are at their limits; "
                f"lower the input{self._range_option(', or use')}"
            )
        if count := len(self.glitches):
            found = "a glitch near sample" if count == 1 else f"{count:,} glitches, near samples"
            messages.append(
                f"{self.name} has {found} {_listed([f'{self.first + at:,}' for at in self.glitches])}: a lost, "
                f"repeated or wrong sample, or a jump of the input{self._range_option('; to measure without it, use')}"
            )
        return messages

    def _wiring_message(self, miswiring: Miswiring) -> str:
        fits = f"the system {miswiring.gain:.0f} dB" if miswiring.gain >= 1 else "the comparators"
        finding = f"{miswiring}: it fits {fits} better with that undone; {self._rewiring(miswiring)}"
        rivals = [f"{it} ({self._rewiring(it)})" for it in (Miswiring(it, 0) for it in miswiring.rivals)]
        rivals += [f"{named([control])} stuck" for control in self.resting]
        if not rivals:
            return f"{self.name} has {finding}"
        return f"{self.name} has a faulty line, perhaps {finding}. It may instead have {' or '.join(rivals)}"

    def _rewiring(self, miswiring: Miswiring) -> str:
        wiring, moves = self.record.wiring, self.record.moves
        mended = miswiring.after(wiring)
        same_order = [it.source for it in mended.wires] == [it.source for it in wiring.wires]
        present, wanted = wiring.options(moves), mended.options(moves if same_order else ())
        dropped = " ".join(option for option in present if option not in wanted)
        remedy = f"try {' '.join(wanted)}"
        if dropped:
            only_less = wanted == [option for option in present if option in wanted]
            remedy = f"drop {dropped}" if only_less else f"{remedy} in place of {' '.join(present)}"
        return remedy

    def _spans(self, spans: Sequence[range]) -> str:
        if len(spans[0]) == len(self):
            return "throughout"
        return "in samples " + _listed([f"{self.first + it.start:,} to {self.first + it.stop - 1:,}" for it in spans])

    def _range_option(self, lead: str) -> str:
        longest = max(self.sound_stretches(), key=len, default=range(0))
        if len(longest) < 2 * FEWEST_BINS * self.system.osr:
            return ""
        return f"{lead} --range {self.first + longest.start}:{self.first + longest.stop}"


def checked_capture(system: System, words: Record, name: str = "the capture") -> CheckedCapture:
    """Check `words` and warn of each finding, unless that has been done."""
    if isinstance(words, CheckedCapture):
        return words
    capture = check_capture(system, words, name)
    for message in capture.messages():
        warn(message)
    return capture


def check_capture(system: System, words: Record, name: str = "the capture") -> CheckedCapture:
    if isinstance(words, np.ndarray | list | tuple):
        words = checked_words(words, system.controls)
    capture = CheckedCapture(system, as_wired(words, system.controls), name)
    _refuse_unused_codes(capture)
    try:
        estimator = design_estimator(system)
    except CbgenError:  # the command says so itself, if it needs an estimator
        return capture
    _find_faults(capture, estimator, capture.record)
    return _rewired(capture, estimator) or capture


def _refuse_unused_codes(capture: CheckedCapture) -> None:
    quantisers = capture.system.quantisers
    for start in range(0, len(capture) * bool(quantisers.offsets.any()), _BLOCK):
        quantisers.refuse_unused_codes(capture[start : start + _BLOCK], capture.first + start, capture.name)


def _rewired(capture: CheckedCapture, estimator: Estimator) -> CheckedCapture | None:
    """The capture with an error of wiring, and with the faults that are left once that is undone."""
    everything = range(len(capture))

    def undoing(miswiring: Miswiring | None) -> list[CheckedCapture]:
        if miswiring is None:
            return []
        rewired = CheckedCapture(capture.system, capture.record, capture.name, miswiring=miswiring)
        _find_faults(rewired, estimator, WiredRecord(capture.record, miswiring.correction, everything))
        rewired.resting = capture.resting
        return [rewired] if len(rewired.stuck) <= len(capture.stuck) else []

    found = undoing(WiringSearch(capture.spectra).proven()) if capture.spectra else []
    unexplained = (found[0] if found else capture).fault_count and all(it.samples != everything for it in capture.stuck)
    # Wrong wiring can look like any other fault, and then it hides best in what seems sound.
    if unexplained and capture.fault_count and (spectra := _spectra(estimator, capture.record, everything)):
        search = WiringSearch(spectra)
        found += [it for it in undoing(search.proven()) if it.fault_count < capture.fault_count]
        if not found:
            cures = {suspect: it for suspect in search.suspects() for it in undoing(suspect) if not it.fault_count}
            if cures:
                likeliest, *others = cures
                rivals = tuple(it.correction for it in others)
                return replace(cures[likeliest], miswiring=replace(likeliest, rivals=rivals))
    return min(found, key=lambda it: it.fault_count, default=None)


def _find_faults(capture: CheckedCapture, estimator: Estimator, words: Record) -> None:
    system, finder = capture.system, GlitchFinder(estimator)
    idleness, events = find_idleness(system, words), finder.find(words)

    def beside(at: int, span: range) -> bool:
        return span.start - finder.reach <= at <= span.stop + finder.reach

    capture.stuck, capture.resting = idleness.stuck, idleness.unproven
    probes = np.linspace(0, len(words), _PROBES).astype(int).tolist()
    known = [*idleness.overloads, *(it.samples for it in capture.stuck)]
    swinging = {at: swings(system, words, at) for at in probes + events if not any(beside(at, it) for it in known)}
    between = [range(*pair) for pair in pairwise(probes) if all(map(swinging.get, pair))]
    capture.overloads = _merged([*idleness.overloads, *filter(None, swinging.values()), *between])
    # A slight overload is over too soon for the later stages to reach their limits, but it recurs.
    clipped = [at for at in events if not capture.stuck and nears_limit(system, words, at)]
    if capture.overloads or len(clipped) >= max(3, len(events) / 2):
        peaks = [range(max(at - int(system.osr), 0), min(at + int(system.osr), len(words))) for at in clipped]
        capture.overloads = _merged(capture.overloads + peaks)
    spans = [*capture.overloads, *(it.samples for it in capture.stuck)]
    # A loop may take a moment to gain control, and no figure rests on the first samples.
    start_up = min(finder.reach // 2, len(words) // 8)
    capture.glitches = [at for at in events if at > start_up and not any(beside(at, span) for span in spans)]
    capture.overloads = [span for span in capture.overloads if span.stop > start_up]
    capture.spectra = _spectra(estimator, words, max(capture.sound_stretches(), key=len, default=range(0)))
    if idleness.unproven and (spectra := _spectra(estimator, words, range(len(words)))) and spectra.is_disturbed():
        capture.stuck += [Stuck((control,), range(len(words))) for control in idleness.unproven]
        capture.glitches, capture.overloads, capture.resting, capture.spectra = [], [], [], None


def _spectra(estimator: Estimator, words: Record, stretch: range) -> ControlSpectra | None:
    """Of the middle of `stretch`."""
    samples_per_bin = 2 * estimator.system.osr
    if (length := min(len(stretch), int(MOST_BINS * samples_per_bin))) < FEWEST_BINS * samples_per_bin:
        return None
    first = stretch.start + (len(stretch) - length) // 2
    return ControlSpectra(estimator, words[first : first + length])


def _merged(spans: list[range]) -> list[range]:
    merged: list[range] = []
    for span in sorted(spans, key=lambda span: span.start):
        last = merged.pop() if merged and span.start <= merged[-1].stop else span
        merged.append(range(last.start, max(last.stop, span.stop)))
    return merged


def _listed(places: list[str]) -> str:
    more = f" and {len(places) - _MOST_LISTED:,} more" if len(places) > _MOST_LISTED else ""
    return "; ".join(places[:_MOST_LISTED]) + more
