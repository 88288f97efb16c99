import os
import subprocess
import sys
import tempfile

import pytest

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


@pytest.mark.parametrize("has_cache", [True, False])
def test_loops_compile_in_a_read_only_install(homeless, tmp_path, has_cache):
    (tmp_path / "__pycache__").touch()
    if not has_cache:
        homeless.touch()
    script = tmp_path / "loop.py"
    script.write_text("from cbgen.base.compiled import compiled\n@compiled\ndef f(x):\n    return x + 1\nprint(f(2))")
    assert subprocess.run([sys.executable, script], capture_output=True, text=True).stdout == "3\n"
    assert any(tmp_path.rglob("*.nbi")) == has_cache
