"""Phrases for the summary, the header and the report that say what a core's SNR rests on."""

from cbgen.analog.guess_notes import guess_note
from cbgen.analog.system import System
from cbgen.base.messages import Message, Option
from cbgen.sizing.capture_origin import CaptureOrigin


def snr_signal(amplitude: float, capture: CaptureOrigin | None) -> str:
    """The signal for which the SNR is given. `capture` is the one that the core was sized from, if any."""
    if capture is None:
        return f"a sine of amplitude {amplitude:g}"
    if capture.has_tone:
        return f"the capture's tone of amplitude {amplitude:g}"
    return f"a sine of amplitude {amplitude:g} held against the capture's noise floor"


def why_unmeasured(system: System, capture: CaptureOrigin | None) -> str:
    """The reason why a core has no SNR."""
    if capture is not None:
        return "the capture shows no noise floor"
    if system.comparators_in_doubt:
        return "the states run away in simulation with guessed comparators"
    return "the states run away in simulation"


def sizing_note(system: System, capture: CaptureOrigin | None) -> Message:
    """A note that the core was sized from a capture, or with guessed comparators. It is empty if neither is so."""
    if capture is not None:
        return Message(capture_note(capture))
    note = guess_note(system)
    return Message(note, ", or use ", Option("capture")) if note else Message()


def capture_note(capture: CaptureOrigin) -> str:
    """The note for a core that was sized from a capture. It is empty if that showed no noise floor."""
    if capture.noise_floor is None:
        return ""
    return f"sized from a capture, whose noise floor is {-capture.noise_floor:.1f} dB below a full-scale sine"
