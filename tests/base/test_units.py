import pytest

from cbgen.base.units import quantity, raised


@pytest.mark.parametrize(
    ("value", "unit", "text"),
    [
        (2.5e6, "Hz", "2.5 MHz"),
        (999.99e3, "Hz", "1 MHz"),
        (0.0, "Hz", "0 Hz"),
        (54e-6, "s", "54 µs"),
        (105.54, "dB", "105.5 dB"),
        (-1e-9, "dB", "0 dB"),
        (16384, "", "16,384"),
        (True, "", "yes"),
        (None, "dB", "–"),
        (float("-inf"), "dB", "–"),
    ],
)
def test_quantity(value, unit, text):
    assert quantity(value, unit) == text


def test_exponents_are_raised():
    assert raised("1 + z^-12, 2^3") == "1 + z⁻¹², 2³"
