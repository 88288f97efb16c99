import io
import sys

import pytest

from cbgen.cli.main import main


@pytest.mark.parametrize(
    ("encoding", "shown"),
    [
        ("ascii", r"5 us +/- 2^-15 \u4e2d"),
        ("cp936", "5 us ± 2^-15 中"),
        ("cp932", "5 us ± 2^-15 中"),
        ("cp1252", r"5 µs ± 2^-15 \u4e2d"),
        ("cp437", r"5 µs ± 2^-15 \u4e2d"),
        ("utf-8", "5 µs ± 2⁻¹⁵ 中"),
    ],
)
def test_what_a_code_page_lacks_is_spelled_out(monkeypatch, encoding, shown):
    output = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stdout", output)
    assert main(["example"]) == 0
    print("5 µs ± 2⁻¹⁵ 中")
    assert output.buffer.getvalue().decode(encoding).splitlines()[-1] == shown
