"""One file for each way to arrange blocks into an estimator."""

from collections.abc import Sequence

from cbgen.planner.structure import Offer, Request
from cbgen.planner.structures import cascade, direct, ifir, loadable


def offers(requests: Sequence[Request]) -> list[Offer]:
    """Of the structures that can serve these requests. The last one serves any system."""
    structures = (loadable,) if requests[0].options.loadable else (cascade, ifir, direct)
    return [offer for structure in structures if (offer := structure.offer(requests)).fitters]
