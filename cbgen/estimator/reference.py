"""The floating-point reference: the estimator with its post-filter, at a core's output instants."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from cbgen.analog.system import System
from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError, warn
from cbgen.base.messages import Option
from cbgen.base.options import Excludes, check_options, fields_from, option
from cbgen.base.reproducible import product
from cbgen.estimator.design import Estimator, design_estimator, estimator_of
from cbgen.estimator.flat import flat_cutoff, flat_filter_taps, widened
from cbgen.estimator.post_filter import post_filter_taps
from cbgen.estimator.recursions import filter_rows, walk

MAX_INTERPOLATION = 16
_NEGLIGIBLE = 1e-17
_MAX_TAPS = 1 << 20


@dataclass(frozen=True, eq=False)
class Reference:
    """An estimator and the instants at which it is read.

    Channel ``r * inputs + i`` is input i, r / `interpolation` of a clock period after the tick.
    Unless `flat` says, only a modulator's gain is equalised: its users expect that of a decimation filter.
    """

    estimator: Estimator
    decimation: int = option(
        1, int, "one output for every D samples, up to the OSR", keyword="decimate", metavar="D", also_in=("estimate",)
    )
    post_filter: bool = option(False, bool, "filter out the noise above the band first", also_in=("estimate",))
    interpolation: int = option(
        1,
        int,
        "R estimates for every sample; a core gives each a lane",
        keyword="interpolate",
        metavar="R",
        group="advanced: rate and accuracy",
        limits=(1, MAX_INTERPOLATION),
        rules=(Excludes("decimate", "{this} adds the samples that {other} drops; give only one of them"),),
        also_in=("estimate",),
    )
    flat: bool | None = option(
        None,
        bool,
        "equalise the gain to within 0.05 dB over the band (default: only for a delta-sigma modulator)",
        also_in=("estimate",),
        since_format=2,
    )
    flat_eta2: float | None = None  # found from the system, unless it is handed on
    exact_dc: bool = True  # False for the flat filter of manifests up to format 3, which is up to 0.3% low at DC

    def __post_init__(self) -> None:
        if self.flat is None:
            object.__setattr__(self, "flat", self.system.model.flat_by_default)
        most = int(self.system.osr + 1e-6)
        if not isinstance(self.decimation, Integral) or not 1 <= self.decimation <= most:
            raise CbgenError(
                Option("decimate", self.decimation), f" is out of range; use a whole number from 1 to the OSR, {most}"
            )
        check_options(self)
        if self.interpolation > 1 and self.system.discrete:
            raise CbgenError("a discrete-time modulator has no input between its ticks; drop ", Option("interpolate"))

    @property
    def system(self) -> System:
        return self.estimator.system

    @property
    def band(self) -> tuple[float, float]:
        """In cycles per sample."""
        return self.system.band[0] * self.system.T, self.system.band[1] * self.system.T

    def unfolded_near(self, decimation: int) -> int:
        """Decimation folds a band-pass onto itself if it straddles a multiple of half the output rate."""
        (low, high), every = self.band, range(1, int(self.system.osr + 1e-6) + 1)
        whole = (it for it in every if math.floor(2 * it * low + 1e-9) + 1 >= 2 * it * high - 1e-9)
        return min(whole, key=lambda it: abs(it - decimation))

    def warn_if_folded(self) -> None:
        if (better := self.unfolded_near(self.decimation)) != self.decimation:
            warn(
                Option("decimate", self.decimation),
                f" folds the band onto itself, so two frequencies in it cannot be told apart; use {better}",
            )

    @property
    def channels(self) -> int:
        return self.system.inputs * self.interpolation

    @cached_property
    def active_estimator(self) -> Estimator:
        """The one whose recursions run: for a flat gain, that of a smaller η."""
        if not self.flat:
            return self.estimator
        system = self.system.replace(eta2=self.flat_eta2) if self.flat_eta2 else widened(self.system, self.exact_dc)
        return estimator_of(system, pulses_as_held=True)

    def in_units(self, unit: float) -> "Reference":
        """The same estimates in multiples of `unit`, a power of two. The flat filter's η is not rounded anew."""
        if unit == 1:
            return self
        flat_eta2 = self.active_estimator.system.eta2 * unit * unit
        return replace(self, estimator=design_estimator(self.system.in_units(unit)), flat_eta2=flat_eta2)

    @cached_property
    def fir(self) -> Floats | None:
        """The taps of the zero-phase filter that follows them."""
        if self.flat:
            return flat_filter_taps(self.active_estimator.system, self.post_filter, self.exact_dc)
        return post_filter_taps(self.system) if self.post_filter else None

    @property
    def unity_at_dc(self) -> bool:
        """Whether the gain at DC is promised to be one."""
        return bool(self.flat) and self.exact_dc and self.band[0] == 0

    @property
    def widening(self) -> float:
        """How many times further than the band the response reaches before it falls."""
        return flat_cutoff(narrow=self.post_filter) if self.flat else 1.0

    @cached_property
    def readout(self) -> tuple[Floats, Floats, Floats]:
        """The matrices that give the channels at tick k from mf[k], s[k] and mb[k+1], before the post-filter."""
        rows = [self.active_estimator.readout(phase / self.interpolation) for phase in range(self.interpolation)]
        forward, direct, backward = (np.vstack(part) for part in zip(*rows, strict=True))
        return forward, direct, backward

    @cached_property
    def response(self) -> Floats:
        """The impulse response until it has died out, with shape (2 * reach + 1, channels, controls).

        Row ``reach + lag`` weighs s[k - lag] in the estimate at tick k; negative lags are the look-ahead.
        """
        estimator = self.active_estimator
        forward, direct, backward = self.readout
        past, future = _decay(forward, estimator.Af, estimator.Bf), _decay(backward, estimator.Ab, estimator.Bb)
        post = np.ones(1) if self.fir is None else self.fir
        reach = max(len(past), len(future)) + len(post) // 2
        taps = np.zeros((2 * reach + 1, *direct.shape))
        taps[reach - len(future) : reach + 1 + len(past)] = np.concatenate([future[::-1], direct[None], past])
        padded = np.pad(taps.reshape(len(taps), -1), ((len(post) // 2,) * 2, (0, 0)))
        return self.system.quantisers.by_control(np.ascontiguousarray(filter_rows(post, padded)).reshape(taps.shape))

    @property
    def level_response(self) -> Floats:
        """The same for each quantiser's level."""
        return self.response[..., self.system.quantisers.lowest]

    @property
    def reach(self) -> int:
        """The largest lag, in either direction, at which the response is not negligible."""
        return len(self.response) // 2


def reference_for(system: System, **keywords: Any) -> Reference:
    """The reference of a converter. Of `keywords`, which are those of `design_core`, it takes its own options."""
    return Reference(design_estimator(system), **fields_from(Reference, keywords))


def _decay(readout: Floats, A: Floats, B: Floats) -> Floats:
    """readout @ A^k @ B for k = 0, 1, ... until the rest is negligible."""
    chunks: list[Floats] = []
    peak, state = 0.0, B
    while not chunks or np.abs(chunks[-1]).max() > _NEGLIGIBLE * peak:
        if len(chunks) * 64 > _MAX_TAPS:
            raise CbgenError("the estimator's response lasts over a million samples; lower eta2 or the OSR")
        states = np.empty((65, *B.shape))
        states[0] = state
        walk(A, states)  # one step at a time: powers by squaring lose digits
        state = states[-1]
        chunks.append(product(readout, states[:-1]))
        peak = max(peak, float(np.abs(chunks[-1]).max()))
    return np.concatenate(chunks)
