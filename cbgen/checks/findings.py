"""A capture with the faults that the checks found in it, and the warnings that describe them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from cbgen.analog.system import System
from cbgen.base.arrays import Words
from cbgen.base.messages import Message, Option, joined, of_function
from cbgen.captures.wiring import WiredRecord, spelled_together
from cbgen.checks.control_spectra import FEWEST_BINS, ControlSpectra
from cbgen.checks.miswiring import Miswiring
from cbgen.checks.overload_and_stuck import Stuck
from cbgen.checks.stages import control_names

# A sound stretch keeps this many times the OSR samples away from a fault, as a glitch is placed only that exactly.
_FAULT_MARGIN = 8
_MOST_LISTED = 5  # A warning lists this many places, and counts the others.


@dataclass(eq=False)
class CheckedCapture:
    """A record, and what the checks found in it. It can be sliced like the record itself.

    - `name` is what the warnings call the capture.
    - `glitches`, `overloads` and `stuck` place the faults. They count the record's own samples, whose sample 0 is
      sample `first` of the file. With a `miswiring`, they are the faults that remain once that is undone.
    - `constant_controls` never change, but the input may explain that, so they are not called stuck.
    - `spectra` are those of the longest stretch without a fault, or None if that is too short.
    - `other_jumps` counts the sudden jumps of the estimate that are no glitches. The input may have made them, so they
      get no warning.
    """

    system: System
    record: WiredRecord
    name: str
    glitches: list[int] = field(default_factory=list)
    overloads: list[range] = field(default_factory=list)
    stuck: list[Stuck] = field(default_factory=list)
    constant_controls: list[int] = field(default_factory=list)
    miswiring: Miswiring | None = None
    spectra: ControlSpectra | None = None
    other_jumps: int = 0

    def __len__(self) -> int:
        return len(self.record)

    def __getitem__(self, span: slice) -> Words:
        return self.record[span]

    @property
    def first(self) -> int:
        """The number that the record's first sample has in the file."""
        return self.record.samples.start

    @property
    def fault_count(self) -> int:
        """The number of glitches, overloads and stuck stretches. An error of wiring is not counted."""
        return len(self.glitches) + len(self.overloads) + len(self.stuck)

    @property
    def symptom_count(self) -> int:
        """The number of faults and other jumps. Wrong wiring can cause any of them."""
        return self.fault_count + self.other_jumps

    def sound_stretches(self) -> list[range]:
        """The stretches of samples that lie between the faults, and clear of them."""
        margin, start, stretches = int(_FAULT_MARGIN * self.system.osr), 0, []
        faults = [*(range(at, at) for at in self.glitches), *self.overloads, *(stuck.samples for stuck in self.stuck)]
        for fault in sorted(faults, key=lambda fault: fault.start):
            stretches.append(range(start, fault.start - margin))
            start = max(start, fault.stop + margin)
        return [stretch for stretch in (*stretches, range(start, len(self))) if stretch]

    def longest_sound_stretch(self) -> range:
        return max(self.sound_stretches(), key=len, default=range(0))

    def mismatch_gain(self, channel: int) -> float:
        """By how many dB other gains of the controls would lower the noise of input `channel`.

        It is 0 for a capture with a fault, since the fault would explain the noise better than mismatch.
        """
        faulty = self.miswiring or self.fault_count
        return 0.0 if faulty or self.spectra is None else self.spectra.mismatch_gain(channel)

    def messages(self) -> list[Message]:
        """One warning for each kind of fault that was found, with its remedy."""
        messages = [self._wiring_message(self.miswiring)] if self.miswiring else []
        messages += map(self._stuck_message, dict.fromkeys(stuck.controls for stuck in self.stuck))
        if self.overloads:
            messages.append(self._overload_message())
        if self.glitches:
            messages.append(self._glitch_message())
        return messages

    def _stuck_message(self, controls: tuple[int, ...]) -> Message:
        spans = [stuck.samples for stuck in self.stuck if stuck.controls == controls]
        verb, lines = ("is", "that line") if len(controls) == 1 else ("are", "those lines")
        return Message(
            f"in {self.name}, {control_names(controls)} {verb} stuck {self._where(spans)}; "
            f"check {lines} and the comparator",
            self._range_remedy(", or use "),
        )

    def _overload_message(self) -> Message:
        return Message(
            f"{self.name} shows overload {self._where(self.overloads)}, where the controls are at their limits; "
            "lower the input",
            self._range_remedy(", or use "),
        )

    def _glitch_message(self) -> Message:
        count = len(self.glitches)
        found = "a glitch near sample" if count == 1 else f"{count:,} glitches, near samples"
        places = _listed([f"{self.first + at:,}" for at in self.glitches])
        return Message(
            f"{self.name} has {found} {places}: a lost, repeated or wrong sample, or a jump of the input",
            self._range_remedy("; to measure without it, use "),
        )

    def _wiring_message(self, miswiring: Miswiring) -> Message:
        fits = f"the system {miswiring.gain:.0f} dB" if miswiring.gain >= 1 else "the comparators"
        finding = Message(f"{miswiring}: it fits {fits} better with that undone; ", self._wiring_remedy(miswiring))
        others = [Miswiring(correction, 0) for correction in miswiring.alternatives]
        alternatives = [Message(f"{other} (", self._wiring_remedy(other), ")") for other in others]
        alternatives += [Message(f"{control_names([control])} stuck") for control in self.constant_controls]
        if not alternatives:
            return Message(f"{self.name} has ", finding)
        return Message(
            f"{self.name} has a faulty line, perhaps ", finding, ". It may instead have ", joined(" or ", alternatives)
        )

    def _wiring_remedy(self, miswiring: Miswiring) -> Message:
        """How to change the wiring options that the capture was read with, so that they undo `miswiring` too."""
        wiring, moves = self.record.wiring, self.record.moves
        mended = miswiring.after(wiring)
        same_order = [wire.source for wire in mended.wires] == [wire.source for wire in wiring.wires]
        present, wanted = wiring.as_options(moves), mended.as_options(moves if same_order else ())
        dropped = [option for option in present if option not in wanted]
        if not dropped:
            remedy = Message("try ", spelled_together(wanted))
        elif wanted == [option for option in present if option in wanted]:
            remedy = Message("drop ", spelled_together(dropped))
        else:
            remedy = Message("try ", spelled_together(wanted), " in place of ", spelled_together(present))
        return of_function("read_capture", remedy)

    def _range_remedy(self, lead: str) -> Message:
        """`lead` and the option that selects the longest sound stretch, or nothing if that is too short to measure."""
        longest = self.longest_sound_stretch()
        if len(longest) < 2 * FEWEST_BINS * self.system.osr:
            return Message()
        start, stop = self.first + longest.start, self.first + longest.stop
        return of_function("read_capture", lead, Option("range", (start, stop), f"{start}:{stop}"))

    def _where(self, spans: Sequence[range]) -> str:
        if len(spans[0]) == len(self):
            return "throughout"
        places = [f"{self.first + span.start:,} to {self.first + span.stop - 1:,}" for span in spans]
        return f"in samples {_listed(places)}"


def _listed(places: list[str]) -> str:
    more = f" and {len(places) - _MOST_LISTED:,} more" if len(places) > _MOST_LISTED else ""
    return "; ".join(places[:_MOST_LISTED]) + more
