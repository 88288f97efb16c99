import sys

from cbgen.base.cache import cache_folder
from cbgen.base.locks import exclusive
from cbgen.flows import process


def test_a_long_step_shows_its_stage_and_a_short_one_nothing(tmp_path, capsys, monkeypatch):
    command = [sys.executable, "-uc", "import time; print('placing'); time.sleep(0.6); exit('ERROR: no room')"]
    monkeypatch.setattr(process, "_QUIET_SECONDS", 1000)
    finished = process.run_tool(command, tmp_path / "log", label="tool")
    assert (finished.ok, finished.complaint, capsys.readouterr().err) == (False, "ERROR: no room", "")
    monkeypatch.setattr(process, "_QUIET_SECONDS", 0)
    process.run_tool(command, tmp_path / "log", label="tool", stage=lambda log: "a stage")
    assert capsys.readouterr().err.startswith("tool: a stage (")


def test_no_cache_is_no_error(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("CBGEN_CACHE", str(tmp_path / "file" / "cache"))
    with exclusive("job"):
        assert cache_folder() is None
