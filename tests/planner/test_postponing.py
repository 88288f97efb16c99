"""A sketch spares the search a long fit, unless its core turns out to be needed."""

from dataclasses import replace

import pytest

from cbgen import chain, design_core
from cbgen.estimator.estimator_reference import reference_for
from cbgen.fixedpoint.cost import resources
from cbgen.planner.core_options import CoreOptions
from cbgen.planner.search import Postponed, Search
from cbgen.planner.structure import TooDear
from cbgen.planner.structures import ifir
from cbgen.sizing.converter import specify


@pytest.mark.parametrize("arch", ["fir", "hybrid", "batch"])
def test_a_sketch_bounds_the_price_from_below(monkeypatch, arch):
    monkeypatch.setattr(ifir, "_LONG_FIT", 0)
    search = Search(specify(reference_for(chain(4, 32)), None), CoreOptions())
    requests = search._requests(arch)
    fitter = ifir.offer(requests).fitters[0]
    price = resources(fitter(requests).plan).price
    with pytest.raises(TooDear) as stop:
        fitter([replace(request, price_to_beat=1) for request in requests])
    assert 0.5 * price < stop.value.least_price < price


def test_a_postponed_fit_is_made_once_its_rivals_fail(monkeypatch):
    expected = design_core(chain(3, 16))
    first_round = Search._first_round

    def all_postponed(search, archs):
        return [Postponed(found.arch, found.fitter, 0) for found in first_round(search, archs)]

    monkeypatch.setattr(Search, "_first_round", all_postponed)
    assert design_core(chain(3, 16)).plan == expected.plan
