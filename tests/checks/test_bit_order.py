import pytest
import references

from cbgen.analog.mismatch import with_mismatch
from cbgen.analog.signals import Dc, Sine
from cbgen.analog.simulation import simulate
from cbgen.analog.topologies import chain, leapfrog
from cbgen.checks.bit_order import FAR_BETTER_DB, reversal_gain, reverse_bits


@pytest.mark.parametrize("name", references.NAMES)
@pytest.mark.parametrize("samples", [3000, 16384])
def test_reference_captures(name, samples):
    system, words = references.system(name), references.controls(name)[:samples]
    assert reversal_gain(system, reverse_bits(words, system.controls)) > FAR_BETTER_DB
    assert reversal_gain(system, words) < 0


@pytest.mark.parametrize("system", [chain(2, 16), chain(3, 8), chain(8, 64), chain(3, 16, bits=3), leapfrog(4, 8)])
def test_mismatched_converters_and_no_false_alarm_on_limit_cycles(system):
    built = with_mismatch(system, 0.01)
    words = simulate(built, 20_000, Sine(system.band[1] / 3.1, 0.5)).words
    assert reversal_gain(system, reverse_bits(words, system.controls)) > FAR_BETTER_DB
    for signal in ((), Dc(0.003), Dc(0.35), Dc(-0.9), Sine(system.band[1] / 2, 1.5)):
        for converter in (system, built):
            assert reversal_gain(system, simulate(converter, 20_000, signal).words) < FAR_BETTER_DB
