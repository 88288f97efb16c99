import pytest

from cbgen.base.encoding import read_json


@pytest.mark.parametrize(
    ("part", "count", "message"),
    [(" ", 1 << 24, "larger than 16 MiB"), ("[],", 500_000, "500,000 lists"), ("[", 100_000, "not JSON")],
)
def test_json_beyond_the_limits_is_refused(tmp_path, part, count, message):
    (tmp_path / "a.json").write_text(f"[{part * count}0]")
    with pytest.raises(ValueError, match=message):
        read_json(tmp_path / "a.json")
