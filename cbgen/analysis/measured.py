"""The figures of one input of a capture, as `estimate`, `verify` and the report give them."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from cbgen.analog.full_scale import input_limit, nominal_full_scale
from cbgen.analog.system import System
from cbgen.analysis.density import alias
from cbgen.analysis.input_tones import ALIKE, NoTone, input_tones, skirt_power
from cbgen.analysis.line_search import crowds_half_the_rate, is_near, is_slow_sine, meant_tone
from cbgen.analysis.lines import Line
from cbgen.analysis.metrics import MIN_SAMPLES, Metrics, band_power, enob, even_band_power, fit_line, metrics_of
from cbgen.analysis.sine_fit import ToneFit
from cbgen.base.arrays import Floats
from cbgen.estimator.estimator_reference import reference_for
from cbgen.sizing.noise_model import noise_model

_OVERSHADOWED = 10  # A line with so many times the amplitude of the stated tone was probably the one meant.
SILENT = 1e-14  # An amplitude below this share of the full scale is the rounding of doubles.
_SETTLING = 1e-9  # An rms value below this share of the full scale is only the filter's settling, and hides no tone.
_LARGEST_SPUR = 1e-6  # A converter's own lines are expected below this share of a full-scale sine's power.
_IDLE_TONE = 2  # A coarse converter's idle tone may have so many times the power of its modelled noise.
_FEWEST_CYCLES = 3  # A tone with fewer cycles in the record may hide in the window's lobe around DC.
_CLEAN_SNDR = 20  # A stated tone with so many dB is the input, even if it lies outside the band that was searched.
# A skirt gets a warning if it has the first share of the tones' power, and the second of the noise.
_WANDERING, _MOST_OF_THE_NOISE = 1e-5, 0.9
_TOO_UNCERTAIN = 3  # An SNR that is uncertain by more dB gets a warning.


def dbfs_amplitude(system: System) -> float:
    """The amplitude of a sine at 0 dBFS.

    It is stated or follows from the gains, with no simulation, so that the figures of similar units can be compared.
    """
    return system.full_scale or (input_limit if system.is_delta_sigma else nominal_full_scale)(system)


@dataclass(frozen=True)
class Measured:
    """The figures of one input's estimate.

    - `tone` holds the figures of its one or two tones. Without any it is None, and `no_tone` says why.
    - `dc` is its DC level, and `power` the mean square of all else in the band. `noise_power` leaves the tones and
      their distortion out of that.
    - `miss` is a warning that the figures may not be of the tone that the user meant, or of where one may be hiding.
    - `full_scale` is the amplitude of a sine at 0 dBFS.
    """

    tone: Metrics | None
    dc: float
    noise_power: float
    miss: str | None = None
    full_scale: float = 1.0
    power: float = 0.0
    no_tone: NoTone = NoTone.NOISE

    @classmethod
    def of(
        cls, system: System, samples: Floats, rate: float, band: tuple[float, float], near: float | None = None
    ) -> "Measured":
        """Measure `samples` of an input of `system`, at `rate` Hz. With `near`, the only tone is the line there."""
        if near is not None or len(samples) < MIN_SAMPLES:
            return cls._from(fit_line(samples, rate, band, near) or NoTone.NOISE, system, samples, rate, band)
        largest_spur = _LARGEST_SPUR * dbfs_amplitude(system) ** 2 / 2
        found = input_tones(samples, rate, band, largest_spur)
        # The model of the noise takes time, so it is asked only where there is a second line to judge.
        if found is NoTone.MANY or (isinstance(found, ToneFit) and len(found.tones) > 1):
            if (idle_tone := _largest_idle_tone(system)) > largest_spur:
                found = input_tones(samples, rate, band, idle_tone)
        return cls._from(found, system, samples, rate, band)

    @classmethod
    def _from(
        cls, found: ToneFit | NoTone, system: System, samples: Floats, rate: float, band: tuple[float, float]
    ) -> "Measured":
        full_scale = dbfs_amplitude(system)
        if isinstance(found, ToneFit) and found.strongest.amplitude > SILENT * nominal_full_scale(system):
            power = found.signal + found.distortion_power + found.noise
            return cls(metrics_of(found, rate, band), found.dc, found.noise, _wandering(found, rate), full_scale, power)
        dc, power = band_power(samples, rate, band)
        # What is as weak as a converter's own spurs and drift is its noise, whatever it looks like.
        if isinstance(found, ToneFit) or power < _LARGEST_SPUR * full_scale**2 / 2:
            found = NoTone.NOISE
        if found is not NoTone.NOISE:
            dc, power = even_band_power(samples, rate, band)
        return cls(None, dc, power, None, full_scale, power, found)

    @classmethod
    def as_stated(
        cls, system: System, samples: Floats, rate: float, band: tuple[float, float], stated: float | None
    ) -> "Measured":
        """Measure with the tone that a user means by `stated` Hz, or else as `of` does, and note any doubt of that."""
        found = meant = cls.of(system, samples, rate, band)
        if stated is not None:
            frequency = meant_tone(samples, rate, band, stated)
            is_found = any(is_near(tone.frequency / rate, frequency / rate, len(samples)) for tone in found.tones)
            powers = [tone.power for tone in found.tones]
            if is_found and min(powers) > ALIKE * max(powers):
                return found
            meant = cls.of(system, samples, rate, band, frequency)
            if is_found and meant.tone:
                miss = f"the figures take all but the tone near {stated:g} Hz as noise, but the input has two tones"
                return replace(meant, miss=f"{miss}; state no tone to measure both")
            if not (meant.tone or found.tone) and (cycles := stated * len(samples) / rate) < _FEWEST_CYCLES:
                miss = f"too few cycles to find a tone of {stated:g} Hz: the measured rows hold {cycles:.2g}"
                return replace(found, miss=f"{miss}; record more", no_tone=NoTone.TOO_SLOW)
        if not (found.tone or meant.tone) and meant.noise_power > (_SETTLING * nominal_full_scale(system)) ** 2:
            if crowds_half_the_rate(samples, rate, band):
                miss = "the band holds little but a tone that is too close to half the output rate"
                return replace(meant, miss=f"{miss}; decimate less, or record more")
            if band[0] * len(samples) < _FEWEST_CYCLES * rate and is_slow_sine(samples):
                miss = "the tone is too close to DC, with too few cycles; record more"
                return replace(meant, miss=miss, no_tone=NoTone.TOO_SLOW)
        if stated is None:
            return found
        if not (line := found.tone):
            if not meant.tone:
                return replace(found, miss=f"no tone is near {stated:g} Hz, nor in the band")
            if found.no_tone is not NoTone.NOISE and meant.tone.sndr < _CLEAN_SNDR:
                miss = f"the figures take all but the line near {stated:g} Hz as noise or distortion"
                return replace(meant, miss=miss + found.no_tone.value)
            return meant
        there = f"the strongest line is at {line.frequency:.6g} Hz, with amplitude {line.amplitude:.2g}"
        # A tone outside the band is filtered out before it could fold onto it.
        folded = (
            meant.tone
            and not band[0] <= meant.tone.frequency <= band[1]
            and _is_alias(meant.tone, line, rate, len(samples))
        )
        if not meant.tone or folded:
            return replace(found, miss=f"no tone is near {stated:g} Hz; {there}, and the figures are of that one")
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
        """The input's tones, by rising frequency."""
        return self.tone.tones if self.tone else ()

    @property
    def lines(self) -> tuple[Line, ...]:
        """The tones, and each harmonic and intermodulation product in the band that stands above the noise."""
        return self.tone.lines if self.tone else ()

    @property
    def noise_is_known(self) -> bool:
        """Whether `noise_power` is noise. Under an input that is no tone, it is that input."""
        return self.no_tone is NoTone.NOISE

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
            "noise": np.sqrt(self.noise_power) if self.noise_is_known else None,
            "noise_dbfs": self.dbfs(self.noise_power) if self.noise_is_known else None,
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
                *self._distortion_rows(figures),
                ("ENOB", f"{figures.enob:.2f} bits, or {self.enob_full_scale:.2f} referred to full scale"),
            ]
        else:
            rows.append(("tone", f"none found{self.no_tone.value}"))
        level, noise = self.power, self.noise_power
        rows.append(("level", f"{self.dbfs(level):.1f} dBFS ({np.sqrt(level):.3g} rms)" if level else "0"))
        rows.append(("DC", f"{self.dc:.4g}"))
        if self.noise_is_known:
            rows.append(("noise", f"{10 * np.log10(noise):.1f} dB ({np.sqrt(noise):.3g} rms)" if noise else "0"))
        return rows

    def _distortion_rows(self, figures: Metrics) -> list[tuple[str, str]]:
        if len(self.tones) == 1:
            return [("THD", f"{figures.thd:.1f} dB" if np.isfinite(figures.thd) else "no harmonic in the band")]
        rows = []
        for order, level in (2, figures.imd2), (3, figures.imd3):
            text = "no product in the band that is apart from other lines" if level is None else f"{level:.1f} dBc"
            if level is not None and not any(line.order == order and all(line.multiples) for line in self.lines):
                text += ", which is within the noise"
            rows.append((f"IMD{order}", text))
        return rows


@lru_cache(maxsize=4)
def _largest_idle_tone(system: System) -> float:
    """The power of the largest line that the loop may make by itself, if it gathers all its noise into one."""
    return _IDLE_TONE * float(noise_model(reference_for(system, flat=False)).power.max())


def _wandering(fit: ToneFit, rate: float) -> str | None:
    """The warning for a tone whose own changes, and not the converter, set the SNR."""
    skirt = sum(skirt_power(fit, tone, rate) for tone in fit.tones)
    if skirt < max(_WANDERING * fit.signal, _MOST_OF_THE_NOISE * fit.noise):
        return None
    return "the tone's amplitude or phase changes during the record, and that sets the SNR"


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and np.isfinite(value) else None


def _is_alias(tone: Metrics, other: Metrics, rate: float, length: int) -> bool:
    """Whether two frequencies differ, but fall into one bin."""
    apart = abs(alias(tone.frequency, rate) - alias(other.frequency, rate))
    return apart < rate / length < abs(tone.frequency - other.frequency)
