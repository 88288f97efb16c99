"""In words, what a core's SNR rests on."""

from cbgen.analog.guess_notes import guess_note
from cbgen.analog.system import System
from cbgen.sizing.capture_origin import CaptureOrigin


def snr_signal(amplitude: float, capture: CaptureOrigin | None) -> str:
    if capture is None:
        return f"a sine of amplitude {amplitude:g}"
    if capture.has_tone:
        return f"the capture's tone of amplitude {amplitude:g}"
    return f"a sine of amplitude {amplitude:g} held against the capture's noise floor"


def why_unmeasured(system: System, capture: CaptureOrigin | None) -> str:
    if capture is not None:
        return "the capture shows no noise floor"
    return "the states run away in simulation" + " with guessed comparators" * system.comparators_in_doubt


def sizing_note(system: System, capture: CaptureOrigin | None) -> str | None:
    """None for a simulation of the converter as it is stated."""
    if capture is None:
        return (note := guess_note(system)) and f"{note}, or use --capture"
    if capture.noise_floor is None:
        return None
    return f"sized from a capture, whose noise floor is {-capture.noise_floor:.1f} dB below a full-scale sine"
