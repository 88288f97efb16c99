"""The simulations that several sections of a report share, and their common axes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cbgen.analog.full_scale import full_scale, nominal_full_scale
from cbgen.analog.system import System
from cbgen.analysis.density import DC_BINS, Density
from cbgen.analysis.measured import dbfs_amplitude
from cbgen.analysis.tone_test import ToneRun, ToneTest
from cbgen.analysis.transfer import decibels
from cbgen.base.arrays import Floats
from cbgen.base.messages import Part
from cbgen.base.units import quantity
from cbgen.estimator.passband import fir_gain
from cbgen.report.content import Fact, Figure, Mark, Series
from cbgen.report.settings import Settings
from cbgen.sizing.clocking import frequency_unit

_SPECTRUM_FACTOR = 4  # Spectra are averaged, so their records are so many times as long as a sweep's.
_LOWEST_SHOWN = 0.01  # A low-pass converter's figures start at this share of its band's edge.


@dataclass(frozen=True, eq=False)
class Study:
    """A system under a report's `settings`. Each simulation is run once, when a section first asks for it.

    With `settings.flat` the filter is the equalised one, whose low-pass is steeper with `post_filter`. `spell` turns a
    message into text, and so decides whether the page names options by their keywords or by their flags.
    """

    system: System
    settings: Settings
    post_filter: bool = False
    spell: Callable[[Part], str] = str

    def sentence(self, message: Part) -> str:
        """A warning's text as a sentence for the page."""
        text = self.spell(message)
        return f"{text[0].upper()}{text[1:]}."

    @cached_property
    def tone_test(self) -> ToneTest:
        plain = ToneTest.of(self.system, self.settings.tone, self.settings.samples, self.settings.on_input - 1)
        steeper = {"post_filter": self.settings.flat and self.post_filter}
        return replace(plain, filter_options={**self.settings.filter_options, **steeper})

    @property
    def filtered_system(self) -> System:
        """The system with the η of the filter. Its NTF and STF, times `fir_power`, lead to the estimate."""
        return self.tone_test.reference.active_estimator.system

    def fir_power(self, frequencies: Floats) -> Floats:
        """The power gain of the low-pass that follows the estimator, which is 1 unless the filter is flat."""
        return fir_gain(self.tone_test.reference, frequencies) ** 2

    @cached_property
    def long_tone_test(self) -> ToneTest:
        """The tone test with the longer records that spectra need."""
        return replace(self.tone_test, samples=_SPECTRUM_FACTOR * self.tone_test.samples)

    @cached_property
    def full_scale(self) -> float | None:
        """The amplitude of the largest sine that the loop holds in simulation, or None if it holds none."""
        return full_scale(self.system)

    @cached_property
    def dbfs_amplitude(self) -> float:
        """The amplitude of a sine at 0 dBFS."""
        return dbfs_amplitude(self.system)

    @property
    def dbfs_power(self) -> float:
        return self.dbfs_amplitude**2 / 2

    @cached_property
    def amplitude(self) -> float:
        """The test sine's amplitude: the one that was asked for, or else full scale, simulated if the loop holds."""
        if self.settings.amplitude or self.full_scale is None:
            return self.settings.amplitude or nominal_full_scale(self.system)
        # Full scale is found with another sine and a shorter run, so this one may need a little more room.
        levels = self.full_scale * 10 ** (-np.array([0, 0.5, 1, 2, 3, 6, 12]) / 20)
        held = (level for level in levels if not self._sine_run(float(level)).simulation.ran_away)
        return float(next(held, self.full_scale))

    @property
    def sine(self) -> ToneRun:
        """The long run with the test sine."""
        return self._sine_run(self.amplitude)

    @cached_property
    def _sine_runs(self) -> dict[float, ToneRun]:
        return {}

    def _sine_run(self, amplitude: float) -> ToneRun:
        if amplitude not in self._sine_runs:
            self._sine_runs[amplitude] = self.long_tone_test.run(self.tone_test.sine(amplitude))
        return self._sine_runs[amplitude]

    @cached_property
    def idle(self) -> ToneRun:
        """The long run with no input."""
        return self.long_tone_test.run()

    @cached_property
    def snr(self) -> float:
        return self.tone_test.snr(self.sine.estimate)

    @property
    def holds(self) -> bool:
        """Whether the loop holds its states on the test sine, so that noise figures mean something."""
        return not self.sine.simulation.ran_away

    @property
    def low_pass(self) -> bool:
        return self.system.band[0] == 0

    @property
    def hertz(self) -> str:
        """The unit of frequency: a clock of 1 stands for any clock."""
        return frequency_unit(self.system)

    @property
    def stimulus(self) -> str:
        """The test sine, in words for a caption."""
        return f"a sine of amplitude {self.amplitude:.3g} at {quantity(self.tone_test.tone, self.hertz)}"

    @property
    def shown(self) -> tuple[float, float]:
        """The frequencies that a figure covers: for a band-pass, two widths on each side of the band."""
        low, high = self.system.band
        if self.low_pass:
            return _LOWEST_SHOWN * high, self.system.fs / 2
        return max(3 * low - 2 * high, 0), min(3 * high - 2 * low, self.system.fs / 2)

    @property
    def near_band(self) -> tuple[float, float]:
        """The band, and as much again on each side."""
        low, high = self.system.band
        return max(2 * low - high, self.shown[0]), min(2 * high - low, self.shown[1])

    def grid(self, span: tuple[float, float] | None = None, points: int = 600) -> Floats:
        """Frequencies in `span`, by default those `shown`, that are evenly spaced on a figure's axis."""
        low, high = span or self.shown
        if self.low_pass:
            return np.geomspace(low, high, points)
        return low + (high - low) * (np.arange(points) + 0.4) / points  # This misses the centre, where a pole may lie.

    def curve(self, density: Density, span: tuple[float, float] | None = None) -> Series:
        """A noise density as a curve in dBFS/Hz, over `span` or else the frequencies `shown`."""
        low, high = span or self.shown
        shown = density.within((max(low, DC_BINS * density.resolution), high)).thinned(self.low_pass)
        return Series(shown.frequencies, decibels(shown.values / self.dbfs_power))

    def spectrum(
        self,
        key: str,
        title: str,
        caption: str,
        series: Mapping[str, Series],
        *,
        y_label: str = "Power spectral density (dBFS/Hz)",
        y_span: float | None = None,
        y_top: float | None = None,
        band: tuple[float, float] | None = None,
    ) -> Figure:
        """A figure against frequency, with the edges of `band` marked; by default it is the system's."""
        edges = [edge for edge in band or self.system.band if edge > 0]
        marks = [Mark("band edge", "x", edges)]
        x_label = f"Frequency ({self.hertz})"
        return Figure(key, title, caption, x_label, y_label, dict(series), marks, self.low_pass, False, y_span, y_top)

    def band_text(self, band: tuple[float, float]) -> str:
        """A band in words, such as "0 to 20 kHz"."""
        low = quantity(band[0], "Hz" if band[0] and self.hertz == "Hz" else "")
        return f"{low} to {quantity(band[1], self.hertz)}"

    def duration(self, key: str, label: str, samples: int) -> list[Fact]:
        """A count of samples, and the time that they take where the clock is known."""
        seconds = [] if self.system.fs == 1 else [Fact(f"{key}_s", "As a time", samples * self.system.T, "s")]
        return [Fact(f"{key}_samples", label, samples, "samples"), *seconds]
