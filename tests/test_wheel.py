"""An installed wheel works outside the checkout. It borrows this environment's dependencies, to be quick."""

import os
import shutil
import site
import subprocess
import sys
import venv
from pathlib import Path

import manual
import pytest

ROOT = Path(__file__).parents[1]


def files_in(folder):
    return {path for path in folder.rglob("*") if path.is_file()}


@pytest.mark.long
def test_a_wheel_runs_the_tutorial_and_synthesises(tmp_path):
    source, home, work = tmp_path / "source", tmp_path / "an environment", tmp_path / "my work"
    for name in ("cbgen", "constraints", "examples", "rtl_templates", "sim_tb"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    stale = source / "build" / "lib" / "cbgen" / "stale.py"
    stale.parent.mkdir(parents=True)
    stale.touch()
    build = [sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, source]
    if subprocess.run([*build, "--no-isolation"], cwd=tmp_path, capture_output=True).returncode:
        subprocess.run(build, cwd=tmp_path, check=True, capture_output=True)  # fetches a newer setuptools
    assert files_in(source / "build") == {stale}
    shutil.rmtree(source)
    venv.create(home, symlinks=True)
    python = home / "bin" / "python"
    install = [sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index"]
    subprocess.run([*install, *tmp_path.glob("*.whl")], check=True, capture_output=True)
    # Folders in a .pth file are searched last, and their own .pth files, such as an editable install's, are not read.
    [packages] = home.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text("\n".join(site.getsitepackages()))
    work.mkdir()
    installed = files_in(packages)
    assert {path.relative_to(packages) for path in installed if path.suffix == ".py"} >= {
        path.relative_to(ROOT) for path in ROOT.glob("cbgen/**/*.py")
    }
    assert packages / "cbgen" / "stale.py" not in installed

    env = {key: value for key, value in os.environ.items() if key not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}
    env["PATH"] = os.pathsep.join([str(home / "bin"), os.defpath])

    def run(*command):
        done = subprocess.run(command, cwd=work, env=env, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    assert run(python, "-c", "import cbgen.sim_tb; print(cbgen.sim_tb.__file__)").startswith(str(home))
    cbgen = home / "bin" / "cbgen"
    assert {path.stem for path in ROOT.glob("examples/*.toml")} <= set(run(cbgen, "example").split())
    run(cbgen, "example", "chain", "-o", "chain.toml")
    assert "topology" in (work / "chain.toml").read_text()
    run("sh", "-c", 'ulimit -v 4194304 && exec "$0" --n 1 --osr 4 --pins', cbgen)
    assert "MHz" in run(cbgen, "synth", "build/cb_filter", "--part", "ice40-up5k", "--pins")
    manual.run(ROOT / "docs" / "tutorial.md", work, env)
    # pip would not remove a new file, and the folder left behind would hide the next installation.
    assert files_in(packages) == installed
