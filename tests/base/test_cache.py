import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

import cbgen
from cbgen.base.cache import cache_folder


@pytest.fixture
def homeless(tmp_path, monkeypatch):
    """Nothing can be made below a file, not even by root."""
    (tmp_path / "file").touch()
    for name in ("CBGEN_CACHE", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "file" / "home"))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", None)
    return tmp_path / f"cbgen-cache-{os.getuid()}"


def test_without_a_home_the_cache_is_a_private_temporary_folder(homeless):
    assert cache_folder() == homeless
    homeless.chmod(0o777)
    assert cache_folder() is None
    homeless.rename(homeless.with_name("other"))
    homeless.with_name("other").chmod(0o700)
    homeless.symlink_to("other")
    assert cache_folder() is None


LOOPS = """
import numba
from cbgen.base.compiled import compiled, elementwise

@compiled
def loop(x):
    return x + 1

@elementwise("int64(int64)")
def each(x):
    return 2 * x

settings = {name: value for name, value in vars(numba.config).items() if name.startswith("CACHE")}
print(loop(2), each(2), settings.items() <= vars(numba.config).items())
"""


@pytest.mark.parametrize("place", ["cbgen's cache", "the user's folder", "nowhere"])
def test_machine_code_is_never_kept_beside_the_source(homeless, tmp_path, monkeypatch, place):
    if place == "nowhere":
        homeless.touch()
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(homeless / "unwritable"))
    elif place == "the user's folder":
        monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "own"))
    script = tmp_path / "loop.py"
    script.write_text(LOOPS)
    assert subprocess.run([sys.executable, script], capture_output=True, text=True).stdout == "3 4 True\n"
    expected = {"cbgen's cache": [homeless / "numba"] * 2, "the user's folder": [tmp_path / "own"] * 2, "nowhere": []}
    assert [index.parents[1] for index in tmp_path.rglob("*.nbi")] == expected[place]


def test_only_one_file_uses_numba():
    sources = Path(cbgen.__file__).parent.rglob("*.py")
    users = [path.name for path in sources if re.search(r"(import|from) numba", path.read_text("utf-8"))]
    assert users == ["compiled.py"]
