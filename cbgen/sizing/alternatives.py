"""The cores that other options would give, for advice. To save time they are fitted, but not judged on test tones."""

from dataclasses import replace

from cbgen.base.errors import CbgenError
from cbgen.base.messages import Message, Option
from cbgen.base.record import Record
from cbgen.estimator.estimator_reference import EstimatorReference
from cbgen.planner.core_options import ARCHITECTURES, CoreOptions
from cbgen.planner.search import Candidate, Search
from cbgen.sizing.capture import specify_from_capture
from cbgen.sizing.converter import specify


def auto_choice(reference: EstimatorReference, options: CoreOptions, capture: Record | None) -> Candidate | None:
    """The cheapest core among the architectures that the user did not choose."""
    return _cheapest(reference, options, capture, [arch for arch in ARCHITECTURES if arch != options.arch])


def usual_choice(reference: EstimatorReference, options: CoreOptions, capture: Record | None) -> Candidate | None:
    """The core that the default accuracy would give."""
    usual = replace(options, lookahead=None, max_loss=CoreOptions.max_loss, snr=None)
    return _cheapest(reference, usual, capture, list(options.archs))


def trimmable_choice(reference: EstimatorReference, options: CoreOptions, capture: Record | None) -> Candidate | None:
    """The trimmable core that could take the place of a loadable one."""
    return _cheapest(reference, replace(options, loadable=False, trimmable=True), capture, ["fir"])


def leaner_memory(
    reference: EstimatorReference, options: CoreOptions, capture: Record | None, bits: int
) -> Message | None:
    """Advice on options whose core needs under half of these `bits` of memory, or None if there are none."""
    decimation = max(reference.decimation, reference.unfolded_near(max(int(reference.system.osr // 2), 1)))
    if not options.rate.divides(decimation) or reference.interpolation > 1:
        decimation = reference.decimation
    if (options.arch, decimation) == ("auto", reference.decimation):
        return None
    other = replace(options, arch="auto")
    best = _cheapest(replace(reference, decimation=decimation), other, capture, list(other.archs))
    if best is None or 2 * best.resources.memory_bits > bits:
        return None
    advice = Message(Option("arch", "auto"))
    if decimation > 1:
        advice = Message(advice, " ", Option("decimate", decimation))
    return Message(advice, f" needs {best.resources.memory_bits:,}, in about {best.resources.logic}")


def _cheapest(
    reference: EstimatorReference, options: CoreOptions, capture: Record | None, archs: list[str]
) -> Candidate | None:
    """The best candidate of a quick search among `archs`, or None if they have none."""
    try:
        if capture is None:
            specification = specify(reference, options.snr, bits=options.output_bits)
        else:
            specification = specify_from_capture(reference, options, capture).specification
        found = Search(specification, options).candidates(archs, quick=True)
    except CbgenError:  # only the user's own options make this converter feasible
        return None
    return min(found, key=lambda candidate: candidate.rank, default=None)
