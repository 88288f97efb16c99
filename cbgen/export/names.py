"""Which names a core may have."""

import re

from cbgen.base.errors import CbgenError
from cbgen.verilog.syntax import KEYWORDS


def check_name(name: str) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", name):
        raise CbgenError(f"--name {name!r} is no Verilog name; use up to 64 letters, digits and _, a letter first")
    if name in KEYWORDS:
        raise CbgenError(f"--name {name} is a Verilog keyword; choose another, such as {name}_filter")
    if re.fullmatch(r"clk|rst|[sm]_axis_t(data|valid|ready)|s_axil_[a-z]+", name):
        raise CbgenError(f"--name {name} is the name of one of the core's ports; choose another")
