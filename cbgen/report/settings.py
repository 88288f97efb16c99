"""The choices behind a report."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from cbgen.analog.system import System
from cbgen.analysis.metrics import checked_band
from cbgen.analysis.noise import resistor_noise
from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError
from cbgen.base.messages import Message, Option
from cbgen.base.options import offered
from cbgen.base.values import not_negative, per_stage, positive, whole
from cbgen.estimator.reference import Reference

# The default resistors are those of the paper's prototype (Section IV-H), at room temperature.
RESISTANCE = 16e3
TEMPERATURE = 300.0


@dataclass(frozen=True)
class Settings:
    """The options of a report. Where one is None, the report chooses a value that suits the system.

    - `tone` (in Hz) and `amplitude` are the test sine's, and `on_input` is the input that it drives, counted from 1.
    - `band` is where a capture is measured, in Hz.
    - `bound` is the bound that the states should keep.
    - `resistance` (in Ω) and `temperature` (in K) set the thermal noise. In their place, `noise` gives it in V/√Hz, as
      one value or one for each stage.
    - `tolerance` is the components' as a fraction, and `runs` is the number of units in the Monte Carlo run.
    - `seed` is that of the noise and the units, and `samples` is the length of each run of a sweep.
    - `filter_options` are the keywords of the reference that a report offers, such as `flat`.
    """

    tone: float | None = None
    amplitude: float | None = None
    on_input: int = 1
    band: Sequence[float] | None = None
    bound: float = 1.0
    resistance: float | None = None
    temperature: float | None = None
    noise: float | Sequence[float] | None = None
    tolerance: float = 0.01
    runs: int = 32
    seed: int = 0
    samples: int | None = None
    filter_options: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Settings":
        """The settings for the keywords of `make_report`. Those of the reference are None where they are not given."""
        of_filter = {declared.keyword: options.get(declared.keyword) for declared in offered("report", Reference)}
        return cls(
            **{name: value for name, value in options.items() if name not in of_filter}, filter_options=of_filter
        )

    def as_keywords(self) -> dict[str, Any]:
        """The reverse of `of`."""
        own = asdict(self)
        return {name: value for name, value in own.items() if name != "filter_options"} | dict(self.filter_options)

    @property
    def flat(self) -> bool:
        """Whether the filter is the equalised one."""
        return bool(self.filter_options.get("flat"))

    def check(self, system: System) -> None:
        """Raise a `CbgenError` for a value that is out of range, or that does not suit `system`."""
        low, high = system.band
        if self.tone is not None and not low <= positive(Option("tone"), self.tone) <= high:
            raise CbgenError(
                Option("tone", self.tone, f"{self.tone:g}"),
                f" is outside the band; use a frequency from {low:g} to {high:g} Hz",
            )
        if self.amplitude is not None:
            positive(Option("amplitude"), self.amplitude)
        if self.samples is not None:
            # A run needs 32 bins in the band. Four times its length, for the spectra, must fit in memory.
            whole(Option("samples"), self.samples, max(1024, int(64 * system.osr)), 1 << 21)
        if not_negative(Option("tolerance"), self.tolerance) > 0.5:
            raise CbgenError(
                Option("tolerance"), f" is {self.tolerance:g}; give a fraction up to 0.5, such as 0.01 for 1 %"
            )
        if self.band is not None:
            checked_band(self.band, system.fs)
        whole(Option("on_input"), self.on_input, 1, system.inputs)
        whole(Option("runs"), self.runs, 1, 10_000)
        whole(Option("seed"), self.seed, 0)
        positive(Option("bound"), self.bound)
        self.stage_noise(system)
        if system.discrete and (self.resistance, self.temperature) != (None, None):
            raise CbgenError(
                "a discrete-time modulator has no resistors; give its thermal noise with ", Option("noise")
            )

    @property
    def resistors(self) -> tuple[float, float] | None:
        """The resistance and the temperature of the resistors, or None if the noise is given as densities."""
        if self.noise is None:
            in_kelvin = Message(Option("temperature"), " (in kelvin)")
            return (
                RESISTANCE if self.resistance is None else positive(Option("resistance"), self.resistance),
                TEMPERATURE if self.temperature is None else positive(in_kelvin, self.temperature),
            )
        if self.resistance is not None or self.temperature is not None:
            raise CbgenError(
                Option("noise"),
                " already sets the thermal noise; give it, or ",
                Option("resistance"),
                " and ",
                Option("temperature"),
            )
        return None

    def stage_noise(self, system: System) -> Floats:
        """The thermal noise at each stage's input, in V/√Hz."""
        noise = per_stage(
            Option("noise"), resistor_noise(*self.resistors) if self.resistors else self.noise, system.states
        )
        not_negative(Option("noise"), noise.min())
        return noise
