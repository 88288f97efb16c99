import os

import pytest

from cbgen import CbgenError
from cbgen.base.files import write_files


def test_a_pipe_is_not_replaced_and_nothing_else_is_written(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(CbgenError, match="device or a pipe"):
        write_files({tmp_path / "first": "text", tmp_path / "pipe": "text"})
    assert [path.is_fifo() for path in tmp_path.iterdir()] == [True]


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "target").write_text("old")
    (tmp_path / "link").symlink_to("target")
    write_files({tmp_path / "link": "new"})
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "target").read_text() == "new"
