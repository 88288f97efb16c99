import designs
import numpy as np
import pytest

from cbgen.base.arrays import pack, unpack
from cbgen.fixedpoint.affine import output_models
from cbgen.fixedpoint.error_bound import response_error


def reference_at(core, words, tick):
    reach = core.reference.reach
    exact = np.einsum(
        "lcj,lj->c", core.reference.response[::-1], unpack(words[tick - reach : tick + reach + 1], core.controls)
    )
    return exact.clip(*np.ldexp(core.plan.limits, -core.output_frac_bits)) if core.output_bits else exact


@pytest.mark.parametrize("name", designs.EVERY_BLOCK)
def test_the_error_bound_holds_and_the_worst_case_comes_near(name):
    core = designs.example(name)
    errors = []
    for channel, output in enumerate(output_models(core.plan)):
        error = response_error(core.plan, output, core.reference.response[:, channel])
        ahead = max(core.reference.reach, core.delay)
        row = -(-len(error) // core.decimation)
        tick = core.first_sample + row * core.decimation
        for sign in (1, -1):
            words = np.zeros(tick + ahead + 1, np.uint32)
            words[-len(error) :] = pack(sign * error[::-1])
            errors.append(core.run(words)[row] * 2.0**-core.output_frac_bits - reference_at(core, words, tick))
    assert np.abs(errors).max() <= core.error_bound < 0.01
    # In a section's loop, rounding has a worst case that no sign pattern brings about; and this one can saturate.
    if core.arch == "fir" and not core.output_bits:
        assert np.abs(errors).max() > 0.2 * core.error_bound


@pytest.mark.parametrize("name", designs.EVERY_BLOCK)
def test_the_first_output_is_accurate_whatever_came_before_the_reset(name):
    core = designs.example(name)
    reach, ones = core.reference.reach, (1 << core.controls) - 1
    for before, after in ((0, ones), (ones, ones), (ones, 0)):
        words = np.repeat(np.array([before, after], np.uint32), [reach, core.first_sample + core.delay + reach + 1])
        first = core.run(words[reach:])[0] * 2.0**-core.output_frac_bits
        assert np.abs(first - reference_at(core, words, reach + core.first_sample)).max() <= core.error_bound


def test_the_error_sources_add_up_to_the_bound():
    core = designs.example("IFIR hybrid")
    assert sum(source.bound for source in core.error_sources()) == pytest.approx(core.error_bound, rel=0.01)
