"""FPGA cores for control-bounded analog-to-digital converters.

The names in ``__all__`` are the public API. Everything in the subpackages is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cbgen.analog.system import System as System
    from cbgen.analog.system_file import load_system as load_system
    from cbgen.analog.topologies import chain as chain
    from cbgen.core import Core as Core
    from cbgen.core import design_core as design_core
    from cbgen.core import load_core as load_core
    from cbgen.errors import CbgenError as CbgenError
    from cbgen.errors import CbgenWarning as CbgenWarning
    from cbgen.estimator.design import Estimator as Estimator
    from cbgen.estimator.design import design_estimator as design_estimator

__version__ = "0.1.0"

# Imported on first use, so that a command pays only for what it needs.
_EXPORTS = {
    "CbgenError": "errors",
    "CbgenWarning": "errors",
    "Core": "core",
    "design_core": "core",
    "load_core": "core",
    "Estimator": "estimator.design",
    "System": "analog.system",
    "chain": "analog.topologies",
    "design_estimator": "estimator.design",
    "load_system": "analog.system_file",
}

__all__ = sorted(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module 'cbgen' has no attribute {name!r}")
    return getattr(import_module(f"cbgen.{_EXPORTS[name]}"), name)


def __dir__() -> list[str]:
    return __all__
