"""The choices behind a report."""

from collections.abc import Sequence
from dataclasses import dataclass

from cbgen.analog.system import System
from cbgen.analysis.metrics import checked_band
from cbgen.analysis.noise import resistor_noise
from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError
from cbgen.base.values import not_negative, per_stage, positive, whole

# The paper's prototype (Section IV-H), at room temperature.
RESISTANCE = 16e3
TEMPERATURE = 300.0


@dataclass(frozen=True)
class Settings:
    """Each is the option of `cbgen report` with the same name."""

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
    flat: bool | None = None

    def check(self, system: System) -> None:
        low, high = system.band
        if self.tone is not None and not low <= positive("--tone", self.tone) <= high:
            raise CbgenError(f"--tone {self.tone:g} is outside the band; use a frequency from {low:g} to {high:g} Hz")
        if self.amplitude is not None:
            positive("--amplitude", self.amplitude)
        if self.samples is not None:
            # At least 32 bins in the band; at most what fits in memory four times over, for the spectra.
            whole("--samples", self.samples, max(1024, int(64 * system.osr)), 1 << 21)
        if not_negative("--tolerance", self.tolerance) > 0.5:
            raise CbgenError(f"--tolerance is {self.tolerance:g}; give a fraction up to 0.5, such as 0.01 for 1 %")
        if self.band is not None:
            checked_band(self.band, system.fs)
        whole("--on-input", self.on_input, 1, system.inputs)
        whole("--runs", self.runs, 1, 10_000)
        whole("--seed", self.seed, 0)
        positive("--bound", self.bound)
        self.stage_noise(system)
        if system.discrete and (self.resistance, self.temperature) != (None, None):
            raise CbgenError("a discrete-time modulator has no resistors; give its thermal noise with --noise")

    @property
    def resistors(self) -> tuple[float, float] | None:
        """Their resistance and temperature, unless the noise is given as densities."""
        if self.noise is None:
            return (
                RESISTANCE if self.resistance is None else positive("--resistance", self.resistance),
                TEMPERATURE if self.temperature is None else positive("--temperature (in kelvin)", self.temperature),
            )
        if self.resistance is not None or self.temperature is not None:
            raise CbgenError("--noise already sets the thermal noise; give it, or --resistance and --temperature")
        return None

    def stage_noise(self, system: System) -> Floats:
        noise = per_stage("--noise", resistor_noise(*self.resistors) if self.resistors else self.noise, system.states)
        not_negative("--noise", noise.min())
        return noise
