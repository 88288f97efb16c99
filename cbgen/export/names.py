"""Which names a core may have."""

import re

from cbgen.base.errors import CbgenError
from cbgen.base.messages import Option
from cbgen.verilog.syntax import KEYWORDS


def check_name(name: str) -> None:
    """Refuse a name that cannot be that of the top module, or that would not be safe in a file name or a script."""
    given = Option("name", name)
    if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,63}", name):
        raise CbgenError(given, " is no Verilog name; use up to 64 letters, digits and _, a letter first")
    if name in KEYWORDS:
        raise CbgenError(given, f" is a Verilog keyword; choose another, such as {name}_filter")
    if re.fullmatch(r"clk|rst|[sm]_axis_t(data|valid|ready)|s_axil_[a-z]+", name):
        raise CbgenError(given, " is the name of one of the core's ports; choose another")
