"""The figures of one input of a capture, as `estimate`, `verify` and the report give them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cbgen.analog.full_scale import input_limit, nominal_full_scale
from cbgen.analog.system import System
from cbgen.analysis.density import alias
from cbgen.analysis.metrics import Line, Metrics, band_power, enob, meant_tone, measure, unresolved_end
from cbgen.base.arrays import Floats

_OVERSHADOWED = 10  # A line with so many times the amplitude of the stated tone was probably the one meant.
SILENT = 1e-14  # An amplitude below this share of the full scale is the rounding of doubles.
_SETTLING = 1e-9  # An rms value below this share of the full scale is only the filter's settling, and hides no tone.
_TOO_UNCERTAIN = 3  # An SNR that is uncertain by more dB gets a warning.


def dbfs_amplitude(system: System) -> float:
    """The amplitude of a sine at 0 dBFS.

    It is stated or follows from the gains, with no simulation, so that the figures of similar units can be compared.
    """
    return system.full_scale or (input_limit if system.is_delta_sigma else nominal_full_scale)(system)


@dataclass(frozen=True)
class Measured:
    """The figures of one input's estimate.

    `tone` is None if it has none. `dc` is its DC level, and `noise_power` the mean square of all else in the band.
    `miss` says what was found in place of the tone that the user stated, or where a tone may be hiding. `full_scale` is
    the amplitude of a sine at 0 dBFS, and `power` the mean square of everything in the band but DC.
    """

    tone: Metrics | None
    dc: float
    noise_power: float
    miss: str | None = None
    full_scale: float = 1.0
    power: float = 0.0

    @classmethod
    def of(
        cls, system: System, samples: Floats, rate: float, band: tuple[float, float], near: float | None = None
    ) -> "Measured":
        """Measure `samples` of an input of `system`, at `rate` Hz. The tone is `near` a frequency, or the strongest."""
        if (tone := measure(samples, rate, band, near)) and tone.amplitude > SILENT * nominal_full_scale(system):
            power = sum(line.power for line in tone.tones) * (1 + 10 ** (-tone.sndr / 10))
            return cls(tone, tone.dc, tone.noise_power, None, dbfs_amplitude(system), power)
        dc, power = band_power(samples, rate, band)
        return cls(None, dc, power, None, dbfs_amplitude(system), power)

    @classmethod
    def as_stated(
        cls, system: System, samples: Floats, rate: float, band: tuple[float, float], stated: float | None
    ) -> "Measured":
        """Measure with the tone that a user means by `stated` Hz, or else the strongest, and note any doubt of that."""
        strongest = cls.of(system, samples, rate, band)
        meant = strongest
        if stated is not None:
            meant = cls.of(system, samples, rate, band, meant_tone(samples, rate, band, stated))
        if not (strongest.tone or meant.tone) and meant.noise_power > (_SETTLING * nominal_full_scale(system)) ** 2:
            if (end := unresolved_end(samples, rate, band)) is not None:
                where = "half the output rate; decimate less, or record more" if end else "DC; record more"
                return replace(meant, miss=f"the noise is nearly all a drift, or a tone that is too close to {where}")
        if stated is None:
            return strongest
        if not (line := strongest.tone):
            return meant if meant.tone else replace(meant, miss=f"no tone is near {stated:g} Hz, nor in the band")
        there = f"the strongest line is at {line.frequency:.6g} Hz, with amplitude {line.amplitude:.2g}"
        # A tone outside the band is filtered out before it could fold onto it.
        folded = (
            meant.tone
            and not band[0] <= meant.tone.frequency <= band[1]
            and _is_alias(meant.tone, line, rate, len(samples))
        )
        if not meant.tone or folded:
            return replace(strongest, miss=f"no tone is near {stated:g} Hz; {there}, and the figures are of that one")
        if line.amplitude > _OVERSHADOWED * meant.tone.amplitude:
            return replace(meant, miss=f"the figures are of a weak line near {stated:g} Hz; {there}")
        return meant

    @property
    def doubts(self) -> list[str]:
        """The warnings that belong with these figures."""
        doubts = [self.miss] if self.miss else []
        if self.tone and (uncertainty := self.tone.snr_uncertainty) > _TOO_UNCERTAIN:
            doubts.append(f"the SNR is uncertain by {uncertainty:.0f} dB, as its noise fills few bins; record more")
        return doubts

    @property
    def tones(self) -> tuple[Line, ...]:
        """The input's tones, the strongest first."""
        return self.tone.tones if self.tone else ()

    @property
    def lines(self) -> tuple[Line, ...]:
        """The tones, and each harmonic and intermodulation product in the band that stands above the noise."""
        return self.tone.lines if self.tone else ()

    def dbfs(self, power: float) -> float:
        """The mean square `power` in dB over that of a full-scale sine."""
        return float(10 * np.log10(power / (self.full_scale**2 / 2))) if power else -np.inf

    @property
    def enob_full_scale(self) -> float | None:
        """The ENOB of IEEE 1241, which compares the noise and distortion with a full-scale sine."""
        if not self.tone:
            return None
        return enob(self.tone.sndr - self.dbfs(sum(tone.power for tone in self.tones)))

    def as_dict(self) -> dict[str, Any]:
        """The figures for JSON. One that has no meaning is None."""
        ratios = ("snr", "snr_uncertainty", "sndr", "sfdr", "thd", "imd2", "imd3", "enob")
        figures = {name: getattr(self.tone, name, None) for name in ratios} | {
            "enob_full_scale": self.enob_full_scale,
            "dc": self.dc,
            "full_scale": self.full_scale,
            "level": np.sqrt(self.power),
            "level_dbfs": self.dbfs(self.power),
            "noise": np.sqrt(self.noise_power),
            "noise_dbfs": self.dbfs(self.noise_power),
        }
        tones = [
            {"frequency": tone.frequency, "amplitude": tone.amplitude, "level_dbfs": self.dbfs(tone.power)}
            for tone in self.tones
        ]
        return {name: _finite(value) for name, value in figures.items()} | {"tones": tones}

    def rows(self) -> list[tuple[str, str]]:
        """The figures for a terminal, each as a label and a text."""
        rows = [("tone", f"{tone.frequency:.6g} Hz, amplitude {tone.amplitude:.6g}") for tone in self.tones]
        if figures := self.tone:
            rows += [
                ("SNR", figures.snr_text),
                ("SNDR", f"{figures.sndr:.1f} dB"),
                ("SFDR", f"{figures.sfdr:.1f} dB"),
                ("THD", f"{figures.thd:.1f} dB" if np.isfinite(figures.thd) else "no harmonic in the band"),
                ("ENOB", f"{figures.enob:.2f} bits, or {self.enob_full_scale:.2f} referred to full scale"),
            ]
        else:
            rows.append(("tone", "none found"))
        noise = self.noise_power
        return [
            *rows,
            ("level", f"{self.dbfs(self.power):.1f} dBFS ({np.sqrt(self.power):.3g} rms)" if self.power else "0"),
            ("DC", f"{self.dc:.4g}"),
            ("noise", f"{10 * np.log10(noise):.1f} dB ({np.sqrt(noise):.3g} rms)" if noise else "0"),
        ]


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and np.isfinite(value) else None


def _is_alias(tone: Metrics, other: Metrics, rate: float, length: int) -> bool:
    """Whether two frequencies differ, but fall into one bin."""
    apart = abs(alias(tone.frequency, rate) - alias(other.frequency, rate))
    return apart < rate / length < abs(tone.frequency - other.frequency)
