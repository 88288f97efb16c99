"""System files."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cbgen.analog.system import System


def system_from_dict(keys: Mapping[str, Any]) -> System:
    return System(**keys)


def load_system(path: str | Path) -> System:
    return system_from_dict(json.loads(Path(path).read_text()))
