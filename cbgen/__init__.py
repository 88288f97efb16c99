"""FPGA cores for control-bounded analog-to-digital converters.

The names in ``__all__`` are the public API. Everything in the subpackages is internal.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cbgen.base.version import __version__ as __version__

if TYPE_CHECKING:
    from cbgen.analog.cbadc_models import from_cbadc as from_cbadc
    from cbgen.analog.mismatch import with_mismatch as with_mismatch
    from cbgen.analog.scipy_models import from_scipy as from_scipy
    from cbgen.analog.signals import Dc as Dc
    from cbgen.analog.signals import Sine as Sine
    from cbgen.analog.signals import Waveform as Waveform
    from cbgen.analog.simulation import Simulation as Simulation
    from cbgen.analog.simulation import simulate as simulate
    from cbgen.analog.system import System as System
    from cbgen.analog.system_file import load_system as load_system
    from cbgen.analog.system_file import save_system as save_system
    from cbgen.analog.topologies import chain as chain
    from cbgen.analog.topologies import leapfrog as leapfrog
    from cbgen.analysis.explore import explore as explore
    from cbgen.analysis.metrics import Metrics as Metrics
    from cbgen.analysis.metrics import measure as measure
    from cbgen.base.errors import CbgenError as CbgenError
    from cbgen.base.errors import CbgenWarning as CbgenWarning
    from cbgen.calibration.procedure import calibrate as calibrate
    from cbgen.calibration.result import Calibration as Calibration
    from cbgen.captures.reader import read_capture as read_capture
    from cbgen.core import Core as Core
    from cbgen.core import design_core as design_core
    from cbgen.core import load_core as load_core
    from cbgen.estimation import estimate as estimate
    from cbgen.estimator.design import Estimator as Estimator
    from cbgen.estimator.design import design_estimator as design_estimator
    from cbgen.estimator.parallel import ParallelForm as ParallelForm
    from cbgen.estimator.parallel import parallel_form as parallel_form
    from cbgen.flows.synth import synthesise as synthesise
    from cbgen.flows.synth_result import SynthResult as SynthResult
    from cbgen.flows.verify import VerifyResult as VerifyResult
    from cbgen.flows.verify import verify as verify
    from cbgen.report.datasheet import Report as Report
    from cbgen.report.datasheet import make_report as make_report

# An installed cbgen has rtl_templates/, constraints/, sim_tb/ and examples/ inside it; a checkout, beside it.
if (Path(__file__).parents[1] / "rtl_templates").is_dir():
    __path__.append(str(Path(__file__).parents[1]))

# Imported on first use, so that a command pays only for what it needs.
_EXPORTS = {
    "from_cbadc": "analog.cbadc_models",
    "from_scipy": "analog.scipy_models",
    "with_mismatch": "analog.mismatch",
    "Dc": "analog.signals",
    "Sine": "analog.signals",
    "Waveform": "analog.signals",
    "Simulation": "analog.simulation",
    "simulate": "analog.simulation",
    "System": "analog.system",
    "load_system": "analog.system_file",
    "save_system": "analog.system_file",
    "chain": "analog.topologies",
    "leapfrog": "analog.topologies",
    "explore": "analysis.explore",
    "Metrics": "analysis.metrics",
    "measure": "analysis.metrics",
    "Calibration": "calibration.result",
    "calibrate": "calibration.procedure",
    "read_capture": "captures.reader",
    "Core": "core",
    "design_core": "core",
    "load_core": "core",
    "CbgenError": "base.errors",
    "CbgenWarning": "base.errors",
    "Estimator": "estimator.design",
    "design_estimator": "estimator.design",
    "ParallelForm": "estimator.parallel",
    "parallel_form": "estimator.parallel",
    "estimate": "estimation",
    "SynthResult": "flows.synth_result",
    "VerifyResult": "flows.verify",
    "synthesise": "flows.synth",
    "verify": "flows.verify",
    "Report": "report.datasheet",
    "make_report": "report.datasheet",
}

__all__ = sorted(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module 'cbgen' has no attribute {name!r}")
    return getattr(import_module(f"cbgen.{_EXPORTS[name]}"), name)


def __dir__() -> list[str]:
    return __all__
