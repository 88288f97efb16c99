"""What a calibration finds."""

from dataclasses import dataclass

import numpy as np

from cbgen.analog.system import System
from cbgen.analysis.metrics import Metrics
from cbgen.calibration import wiring
from cbgen.calibration.regression import FittedGamma, entry_sizes
from cbgen.calibration.verdict import IdleVerdict, Verdict
from cbgen.checks.ideal_noise import IdealNoise


@dataclass(frozen=True)
class Change:
    """An entry of Gamma that moved; `state` and `control` count from 0.

    It moved from `nominal` to `fitted`. The `relative` change and its standard `error` are shares of the nominal value
    or, where that is zero, of the state's own control. The likely `cause` is "gain", "leak or coupling" or "delay".
    """

    state: int
    control: int
    nominal: float
    fitted: float
    relative: float
    error: float
    cause: str

    @property
    def refusal(self) -> str:
        """The message that refuses a capture if this change is larger than any component's error."""
        return (
            f"the capture does not fit this system: Gamma[{self.state + 1},{self.control + 1}] would move by "
            f"{self.relative:+.0%}; check the system, its signs and the order of the bits"
        )


@dataclass(frozen=True, eq=False)
class Calibration:
    """The fitted `system`, which differs from the nominal one in Gamma alone. Use it only if `verdict.helps`.

    - `changes` lists the entries of Gamma that moved.
    - `tone` is the sine that was found on input `channel`, counted from 0. It is None for an idle capture.
    - `fitted_parts` are the stretches of samples that the fit used, and `fitted_on` is the longest of them. There are
      several only if glitches cut the capture.
    - `verdict` compares the nominal and the fitted system on the samples `held_out`, which the fit did not use.
    - `ideal` is the noise of the nominal converter in simulation.
    - `held` are the controls, counted from 0, that kept their nominal effect and so set the gain.
    """

    system: System
    changes: tuple[Change, ...]
    channel: int
    tone: Metrics | None
    fitted_on: range
    held_out: range
    verdict: Verdict | IdleVerdict
    fitted_parts: tuple[range, ...]
    ideal: IdealNoise
    held: tuple[int, ...]


def changes_of(system: System, solution: FittedGamma) -> list[Change]:
    """The entries in which `solution` differs from the nominal `system`."""
    sizes, errors, moved = entry_sizes(system), solution.errors, solution.Gamma - system.Gamma
    changes = []
    for state, control in np.argwhere(moved).tolist():
        at = state, control
        unit = system.Gamma[at] or sizes[at]
        values = system.Gamma[at], solution.Gamma[at], moved[at] / unit, errors[at] / abs(unit)
        nominal, fitted, relative, error = map(float, values)
        changes.append(Change(*at, nominal, fitted, relative, error, wiring.likely_cause(system, *at)))
    return changes
