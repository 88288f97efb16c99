"""Each limit by which the search accepts a core rejects one that breaks only that limit."""

from dataclasses import replace

import numpy as np
import pytest

import cbgen
from cbgen.estimator.estimator_reference import reference_for
from cbgen.fixedpoint.error_bound import bound_terms
from cbgen.fixedpoint.fabric import Resources
from cbgen.planner import budget
from cbgen.planner.core_options import CoreOptions
from cbgen.planner.search import Search
from cbgen.planner.trials import judge
from cbgen.sizing.converter import specify


def search_for(system, flat=False, **options):
    reference = reference_for(system, decimate=4, flat=flat)
    return Search(specify(reference, None, bits=options.get("output_bits")), CoreOptions(arch="fir", **options))


def found(system, **options):
    search = search_for(system, **options)
    return search, *search.best()


@pytest.fixture(scope="module")
def plain():
    return found(cbgen.chain(2, 8))


def with_gain(search, fitted, gain):
    """`fitted` with the response of the reference itself, times `gain`."""
    specification, plan = search.specification, fitted.plan
    response = gain * specification.response[specification.reach - plan.delay :, 0] * 2.0**plan.frac_bits
    return replace(fitted, outputs=[replace(fitted.outputs[0], response=response)])


@pytest.mark.parametrize(
    ("figure", "kept", "broken"),
    [("loss", 0.27, 0.28), ("gain_error", 0.0069, 0.0071), ("whole_band_excess", 2.1, 2.3)],
)
def test_each_measured_figure_can_fail_a_core(plain, figure, kept, broken):
    search, candidate, accuracy = plain
    assert search._keeps_contract(candidate.fitted, replace(accuracy, **{figure: kept}))
    assert not search._keeps_contract(candidate.fitted, replace(accuracy, **{figure: broken}))


@pytest.mark.parametrize(
    ("system", "options", "kept", "broken"),
    [
        (cbgen.chain(2, 8), {}, (-6e-4, 6e-4), (-1e-3, 1e-3)),
        (cbgen.chain(3, 16), {"flat": True}, (-6e-5, 6e-5), (-1e-4, 1e-4)),  # at DC
        (cbgen.chain(5, 32), {"output_bits": 20}, (-6e-4,), (6e-4,)),  # a full-scale sine would clip
    ],
)
def test_the_gain_of_the_response_can_fail_a_core_without_any_tone(system, options, kept, broken):
    search = search_for(system, **options)
    fitted = search.candidates(["fir"], quick=True)[0].fitted
    fitted = replace(fitted, plan=replace(fitted.plan, delay=search.specification.reach))
    verdicts = [search._keeps_contract(with_gain(search, fitted, 1 + error), None) for error in (*kept, *broken)]
    assert verdicts == [True] * len(kept) + [False] * len(broken)


@pytest.mark.parametrize(
    ("power", "factor", "figure", "decibels"),
    [
        ("in_band", 0.5, "loss", 3),
        ("whole_band", 0.25, "whole_band_excess", 6),
        ("tone", 2, "gain_error", 3),
        ("tone", 0.5, "gain_error", 3),
    ],
)
def test_the_worst_tone_decides_also_when_it_is_the_last(plain, power, factor, figure, decibels):
    search, candidate, _ = plain
    *others, last = search.specification.records
    powers = replace(last.reference, **{power: factor * getattr(last.reference, power)})
    specification = replace(search.specification, records=(*others, replace(last, reference=powers)))
    assert getattr(judge(candidate.fitted.plan, specification), figure) == pytest.approx(decibels, abs=0.3)


def test_the_half_step_that_rounds_a_word_is_not_judged_as_an_offset():
    search, candidate, _ = found(cbgen.chain(2, 8), output_bits=5)
    assert abs(judge(candidate.fitted.plan, search.specification).loss) < 0.1


def test_a_faithful_core_that_loads_leaves_room_for_other_sets():
    search, candidate, _ = found(cbgen.chain(2, 8), faithful=True, output_bits=10)
    fixed = search._unfaithfulness(candidate.fitted)
    search.options = replace(search.options, loadable=True)
    assert fixed <= 1 and search._unfaithfulness(candidate.fitted) == pytest.approx(1.2 * fixed)


def test_a_candidate_that_keeps_the_contract_goes_before_a_fast_one_and_that_before_a_cheap_one(plain):
    good = plain[1]
    cheap = replace(good, resources=Resources())
    slow, inaccurate = replace(cheap, too_slow=True), replace(cheap, fitted=replace(good.fitted, misfit=1.5))
    assert cheap.rank < good.rank < slow.rank < inaccurate.rank


@pytest.mark.parametrize("limit", [1, 8])
def test_the_allowed_overshoot_clips_no_more_than_its_share_of_the_noise(limit):
    sine = limit * (1 + budget.allowed_overshoot(1e-8, limit)) * np.sin(np.linspace(0, 2 * np.pi, 100_001))
    clipped_power = np.mean((sine - sine.clip(-limit, limit)) ** 2)
    assert clipped_power == pytest.approx(budget.OUTPUT_SHARE * 1e-8, rel=0.15)


@pytest.mark.parametrize(("steps", "faithful"), [(0.985, True), (0.995, False)])
def test_a_faithful_bound_stays_below_a_step_once_it_is_rounded_up(steps, faithful):
    search, candidate, _ = found(cbgen.chain(2, 8), faithful=True, output_bits=10)
    fitted, centred = candidate.fitted, replace(candidate.fitted.outputs[0], offset=0.0)
    bound = sum(bound_terms(fitted.plan, centred, search.specification.response[:, 0]).values())
    output = replace(centred, offset=steps - bound * 2.0**fitted.plan.frac_bits)
    assert (search._unfaithfulness(replace(fitted, outputs=[output])) <= 1) == faithful


def test_one_corner_of_the_tolerance_can_fail_a_faithful_trimmable_core():
    search, candidate, _ = found(cbgen.chain(2, 8), faithful=True, output_bits=8, trimmable=True)
    *others, (plan, response) = candidate.fitted.corners
    assert len(others) == 7 and search._unfaithfulness(candidate.fitted) <= 1
    assert search._unfaithfulness(replace(candidate.fitted, corners=[*others, (plan, 1.01 * response)])) > 1
