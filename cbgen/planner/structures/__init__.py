"""One file for each way to arrange blocks into an estimator."""

from collections.abc import Sequence

from cbgen.planner.structure import Offer, Request
from cbgen.planner.structures import cascade, direct, ifir, loadable, trimmable


def offers(requests: Sequence[Request]) -> list[Offer]:
    """The offers of the structures that can serve these requests, one for each channel.

    Unless the core is trimmable, the last offer serves any response that has poles, and as an FIR any other too.
    """
    options = requests[0].options
    if requests[0].arch != "fir" and not len(requests[0].specification.poles):  # there is nothing to recurse on
        return []
    structures = (trimmable,) if options.trimmable else (loadable,) if options.loadable else (cascade, ifir, direct)
    return [offer for structure in structures if (offer := structure.offer(requests)).fitters]
