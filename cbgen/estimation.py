"""The public `estimate`: the floating-point estimate of a record."""

from numpy.typing import ArrayLike

from cbgen.analog.system import System
from cbgen.base.arrays import Floats
from cbgen.base.options import documenting
from cbgen.base.record import checked_words
from cbgen.estimator.estimator_reference import EstimatorReference, reference_for
from cbgen.estimator.reference import Reference
from cbgen.estimator.stream import estimate_words
from cbgen.sizing.flat_gain import warn_unless_flat


@documenting(Reference)
def estimate(
    system: System,
    words: ArrayLike,
    *,
    decimate: int = 1,
    post_filter: bool = False,
    interpolate: int = 1,
    flat: bool | None = None,
) -> Floats:
    """The floating-point estimate of the input of `system` from its packed `words`, one for each sample.

    The shape is (rows,), or (rows, inputs) for several inputs. Row i is the estimate at tick i * decimate.
    """
    keywords = dict(locals())
    packed = checked_words(words, system.controls)
    system.quantisers.refuse_unused_codes(packed)
    reference = reference_for(**keywords)
    warn_of_faults(reference)
    rows = estimate_words(reference, packed)
    return rows.ravel() if system.inputs == 1 else rows.reshape(-1, system.inputs)


def warn_of_faults(reference: EstimatorReference) -> None:
    """Warn where the estimates will not be what the user asked for: a folded band, or a gain that is not flat."""
    reference.warn_if_folded()
    warn_unless_flat(reference)
