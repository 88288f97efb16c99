"""The reference of a converter with an analog model: the paper's estimator, and the FIR that may follow it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cbgen.analog.system import System
from cbgen.base.arrays import Complexes, Floats
from cbgen.base.errors import CbgenError
from cbgen.base.messages import Option
from cbgen.base.options import fields_from
from cbgen.base.quantisers import Quantisers
from cbgen.base.reproducible import product
from cbgen.estimator.design import Estimator, design_estimator, estimator_of
from cbgen.estimator.flat import flat_cutoff, flat_filter_taps, widened
from cbgen.estimator.post_filter import post_filter_taps
from cbgen.estimator.recursions import filter_rows, walk
from cbgen.estimator.reference import Reference

# The response ends where it has fallen to this part of its peak.
_NEGLIGIBLE = 1e-17
_MAX_TAPS = 1 << 20


@dataclass(frozen=True, eq=False)
class EstimatorReference(Reference):
    """The `estimator` of a converter, with the filters and the output instants that the options ask for.

    Unless `flat` is given, only a modulator's gain is equalised, as its users expect that of a decimation filter.
    `flat_eta2` is the η² of the flat filter where it is handed on, and not found from the system. `exact_dc` is False
    only for the flat filter of manifests up to format 3, which is up to 0.3% low at DC.
    """

    estimator: Estimator
    flat_eta2: float | None = None
    exact_dc: bool = True

    def __post_init__(self) -> None:
        if self.flat is None:
            object.__setattr__(self, "flat", self.system.model.flat_by_default)
        super().__post_init__()
        if self.interpolation > 1 and self.system.discrete:
            raise CbgenError("a discrete-time modulator has no input between its ticks; drop ", Option("interpolate"))

    @property
    def system(self) -> System:
        return self.estimator.system

    @property
    def band(self) -> tuple[float, float]:
        return self.system.band[0] * self.system.T, self.system.band[1] * self.system.T

    @property
    def quantisers(self) -> Quantisers:
        return self.system.quantisers

    @property
    def channels(self) -> int:
        return self.system.inputs * self.interpolation

    @cached_property
    def active_estimator(self) -> Estimator:
        """The estimator whose recursions run. For a flat gain, that is one with a smaller η than the system's."""
        if not self.flat:
            return self.estimator
        system = self.system.replace(eta2=self.flat_eta2) if self.flat_eta2 else widened(self.system, self.exact_dc)
        return estimator_of(system, pulses_as_held=True)

    def in_units(self, unit: float) -> "EstimatorReference":
        """The same estimates in multiples of `unit`, a power of two. The flat filter's η is not rounded anew."""
        if unit == 1:
            return self
        flat_eta2 = self.active_estimator.system.eta2 * unit * unit
        return replace(self, estimator=design_estimator(self.system.in_units(unit)), flat_eta2=flat_eta2)

    @cached_property
    def fir(self) -> Floats | None:
        """The taps of the zero-phase FIR that follows the recursions: the flat filter's, the post-filter, or None."""
        if self.flat:
            return flat_filter_taps(self.active_estimator.system, self.post_filter, self.exact_dc)
        return post_filter_taps(self.system) if self.post_filter else None

    @property
    def poles(self) -> Complexes:
        return self.active_estimator.poles

    @property
    def fir_length(self) -> int:
        return 0 if self.fir is None else len(self.fir)

    @property
    def unity_at_dc(self) -> bool:
        return bool(self.flat) and self.exact_dc and self.band[0] == 0

    @property
    def widening(self) -> float:
        return flat_cutoff(narrow=self.post_filter) if self.flat else 1.0

    @cached_property
    def readout(self) -> tuple[Floats, Floats, Floats]:
        """The matrices that give the channels at tick k from mf[k], s[k] and mb[k+1], before the FIR."""
        rows = [self.active_estimator.readout(phase / self.interpolation) for phase in range(self.interpolation)]
        forward, direct, backward = (np.vstack(part) for part in zip(*rows, strict=True))
        return forward, direct, backward

    @cached_property
    def response(self) -> Floats:
        estimator = self.active_estimator
        forward, direct, backward = self.readout
        past, future = _decay(forward, estimator.Af, estimator.Bf), _decay(backward, estimator.Ab, estimator.Bb)
        post = np.ones(1) if self.fir is None else self.fir
        reach = max(len(past), len(future)) + len(post) // 2
        taps = np.zeros((2 * reach + 1, *direct.shape))
        taps[reach - len(future) : reach + 1 + len(past)] = np.concatenate([future[::-1], direct[None], past])
        padded = np.pad(taps.reshape(len(taps), -1), ((len(post) // 2,) * 2, (0, 0)))
        return self.quantisers.by_control(np.ascontiguousarray(filter_rows(post, padded)).reshape(taps.shape))


def reference_for(system: System, **keywords: Any) -> EstimatorReference:
    """The reference of a converter. Of `keywords`, which are those of `design_core`, it takes its own options."""
    return EstimatorReference(design_estimator(system), **fields_from(Reference, keywords))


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
