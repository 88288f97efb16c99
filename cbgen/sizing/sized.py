"""The cheapest plan for a converter, from a simulation or from a capture."""

from dataclasses import replace

from cbgen.base.errors import warn
from cbgen.base.messages import Option
from cbgen.base.record import Record
from cbgen.estimator.estimator_reference import EstimatorReference
from cbgen.planner.core_options import CoreOptions
from cbgen.planner.search import Candidate, Search
from cbgen.planner.trials import Accuracy
from cbgen.sizing.capture import specify_from_capture, worst_gain_error
from cbgen.sizing.capture_origin import CaptureOrigin
from cbgen.sizing.converter import specify
from cbgen.sizing.provenance import why_unmeasured


def best_candidate(
    reference: EstimatorReference, options: CoreOptions, capture: Record | None
) -> tuple[Candidate, Accuracy | None, CaptureOrigin | None]:
    """The cheapest candidate, its accuracy if that could be measured, and what the core keeps of the `capture`.

    Without a capture the converter is simulated. There is a warning where either gives no measure of the noise, or a
    doubtful one.
    """
    if capture is None:
        best, accuracy = Search(specify(reference, options.snr, bits=options.output_bits), options).best()
        if accuracy is None:
            system = reference.system
            remedy = "give Gamma_tildeT" if system.comparators_guessed else f"check the signs {system.loop_keys}"
            warn(
                f"{why_unmeasured(system, None)}, so the core is sized from a noise model, with a margin, "
                f"and its SNR is not measured; {remedy}, or use ",
                Option("capture"),
            )
        return best, accuracy, None
    sizing = specify_from_capture(reference, options, capture)
    if sizing.doubt:
        warn(sizing.doubt)
    search = Search(sizing.specification, options)
    best, accuracy = search.best()
    return best, accuracy and replace(accuracy, gain_error=worst_gain_error(search, best.fitted.plan)), sizing.origin
