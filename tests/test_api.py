import subprocess
import sys

import cbgen


def test_every_export_exists_and_is_documented():
    assert all(getattr(cbgen, name).__doc__ for name in cbgen.__all__)


def test_the_model_and_the_planner_need_no_amaranth():
    script = "import sys, cbgen; cbgen.design_core(cbgen.chain(1, 8)); assert 'amaranth' not in sys.modules"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
