import pytest
from checked_reading import read_capture


@pytest.fixture
def words_of(tmp_path):
    """Reads a text, or bytes, as a capture."""

    def read(content, controls=3, name="capture.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_capture(tmp_path / name, controls, **options).tolist()

    return read
