"""The commands in the manual. `.ci/manual` runs them all with this file, and the tests run the tutorial's."""

import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?ms)^```(\w*)\n(.*?)^```$")
_NUMBER = re.compile(r"-?\d[\d,]*\.?\d*(?:e[-+]\d+)?")


@dataclass
class Step:
    """A block of `sh` or `python`, and the `text` block after it, which shows a part of its output."""

    language: str
    code: str
    shown: str = ""


def steps(page):
    found = []
    for language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if language == "text":
            found[-1].shown = code
        elif language in ("sh", "python"):
            found.append(Step(language, re.sub(r"python3 -m venv .*?pip install .*? && (pytest.*)?", "", code)))
    return found


def run(page, folder, env=None):
    """Every step in turn, with the `cbgen` and the `python` that are on the PATH."""
    for step in steps(page):
        command = ["sh", "-ec", step.code] if step.language == "sh" else ["python", "-c", step.code]
        done = subprocess.run(command, cwd=folder, env=env, capture_output=True, encoding="utf-8")
        assert done.returncode == 0 and "warning" not in done.stderr.lower(), step.code + done.stdout + done.stderr
        printed = iter(map(_words_and_numbers, done.stdout.splitlines()))
        for line in (it for it in step.shown.splitlines() if it not in ("", "...")):
            words, numbers = _words_and_numbers(line)
            # Another release of NumPy or SciPy may move a figure's last digit.
            close = [
                pytest.approx(it, abs=1.01 * _last_digit(text))
                for it, text in zip(numbers, _NUMBER.findall(line), strict=True)
            ]
            assert (words, close) in printed, f"{line}\nis not in\n{done.stdout}"


def _last_digit(number):
    return 10.0 ** Decimal(number.replace(",", "")).as_tuple().exponent if "." in number.rstrip(".") else 0


def _words_and_numbers(line):
    return _NUMBER.sub("#", line).split(), [float(it.replace(",", "")) for it in _NUMBER.findall(line)]


if __name__ == "__main__":
    for path in [Path(name) for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as empty:
            run(path, empty)
        print(f"{path.name}: {len(steps(path))} blocks ran", flush=True)
