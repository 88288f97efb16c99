import pytest

from cbgen.base.errors import CbgenError
from cbgen.base.units import parse_frequency, quantity, raised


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


@pytest.mark.parametrize(
    ("texts", "hertz"),
    [
        (["32e6", "32M", "32MHz", " 32 MHZ ", "32Meg", "32MS/s", "0.032g", "3.2e4k", "32000000Hz"], 32e6),
        (["8.2M", "8200K"], 8.2e6),  # 8.2 * 1e6 is another float
        (["5mHz", ".005hz"], 0.005),
    ],
)
def test_frequencies(texts, hertz):
    assert {parse_frequency(text) for text in texts} == {hertz}


def test_a_plain_number_is_in_the_unit_that_is_asked_for():
    assert {parse_frequency(text, 6) for text in ("12.5", "12.5M", "12500kHz", "12.5e6Hz")} == {12.5}


@pytest.mark.parametrize("text", ["32m", "32mhz", "32mHZ", "M", "", "1,5M", "1k5", "3 ms", "32MM"])
def test_what_is_not_surely_a_frequency_is_refused(text):
    with pytest.raises(CbgenError, match="mega or milli|no number of Hz"):
        parse_frequency(text)


def test_exponents_are_raised():
    assert raised("1 + z^-12, 2^3") == "1 + z⁻¹², 2³"
