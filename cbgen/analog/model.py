"""The linear model of a converter: how its inputs and its controls reach the outputs that stay bounded."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cbgen.analog.open_loop import OpenLoop
from cbgen.analog.pulses import Pulse
from cbgen.base.arrays import Complexes, Floats
from cbgen.base.decimals import Decimals
from cbgen.base.quantisers import Quantisers


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearModel(ABC):
    """All that the estimator knows of a converter. It does not say how the controls are decided.

    The states x move by ``A x + B u + Gamma v``, for the inputs u and the levels v of the `quantisers`, which change
    every `T` seconds. The bounded outputs see the states through `CT`. `band` is in Hz, and `eta2` is the paper's η²,
    which sets the estimator's bandwidth. These two may follow from the rest, so `band.with_band` fills them in.
    """

    discrete: ClassVar[bool]
    # The frequency, in cycles per sample, above which the transfer function only repeats itself.
    highest_cycles: ClassVar[float]
    # Whether the estimate's gain is equalised unless the user says otherwise.
    flat_by_default: ClassVar[bool]

    A: Floats
    B: Floats
    Gamma: Floats
    CT: Floats
    T: float
    quantisers: Quantisers
    eta2: float = np.nan
    band: tuple[float, float] = (np.nan, np.nan)

    @property
    def states(self) -> int:
        return len(self.A)

    @property
    def inputs(self) -> int:
        return self.B.shape[1]

    @property
    def controls(self) -> int:
        """The number of bits in a sample."""
        return self.quantisers.controls

    @property
    def dacs(self) -> int:
        """The number of columns of Gamma: one for each comparator, quantiser or reference control."""
        return self.Gamma.shape[1]

    @property
    def nlev(self) -> tuple[int, ...]:
        """The number of levels of each DAC."""
        return self.quantisers.nlev

    @property
    def fs(self) -> float:
        """The control clock in Hz."""
        return 1 / self.T

    @property
    def osr(self) -> float:
        """The control clock over twice the width of the band."""
        return 0.5 * self.fs / (self.band[1] - self.band[0])

    @property
    def is_delta_sigma(self) -> bool:
        """Whether the loop bounds its quantisation errors, while its states may hold the signal itself."""
        return self.discrete or not self.quantisers.is_binary

    @cached_property
    def pulses(self) -> tuple[Pulse, ...]:
        """The pulse of each DAC. Unless a subclass says otherwise, a level is held from tick to tick."""
        return (Pulse(),) * self.dacs

    @property
    def unit_Gamma(self) -> Floats:
        """The gains of each DAC at a level of 1, as a mean over one period."""
        return self.Gamma * [pulse.area for pulse in self.pulses]

    @property
    def mean_Gamma(self) -> Floats:
        """The gains of each DAC at its outermost level, as a mean over one period."""
        return self.unit_Gamma * self.quantisers.tops

    @property
    def stage_gains(self) -> Floats:
        """The gain from each stage's input to its state: the largest from an input, else from an earlier state."""
        candidates = [self.B, np.tril(self.A, -1), self.A, self.Gamma]
        gains = [np.abs(weights).max(axis=1) for weights in candidates]
        return np.select([gain > 0 for gain in gains], gains)

    def transfer(self, frequencies: ArrayLike) -> Complexes:
        """The analog transfer function G at frequencies in Hz, with shape (frequencies, outputs, inputs)."""
        return self.to_outputs(self.B, frequencies) + self.D

    def gain(self, frequencies: ArrayLike) -> Floats:
        """‖G‖, the root of the sum of its squared entries, at frequencies in Hz."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.linalg.norm(self.transfer(frequencies), axis=(1, 2))

    def to_outputs(self, entry: Floats, frequencies: ArrayLike, damping_hz: float = 0.0) -> Complexes:
        """The transfer function from signals that enter the states through the columns of `entry`, as u does by B.

        Every pole is damped by `damping_hz`.
        """
        sT = 2j * np.pi * self.T * np.atleast_1d(frequencies)[:, None, None] + 2 * np.pi * self.T * damping_hz
        resolvent = self._variable(sT) * np.eye(self.states) - self.A * self.per_tick
        # Exactly on a pole, such as an integrator's at DC, the value just beside it stands for infinity. Rounding
        # spreads a repeated pole, which may take a larger step.
        for step in (1e-9, 1e-6, 1e-4, 1e-2):
            if not (singular := np.linalg.slogdet(resolvent).sign == 0).any():
                break
            resolvent[singular] += step * np.eye(self.states)
        return np.asarray(self.CT @ np.linalg.solve(resolvent, (entry * self.per_tick)[None]), complex)

    @abstractmethod
    def control_transfer(self, frequencies: ArrayLike, damping_hz: float = 0.0) -> Complexes:
        """The transfer function from the sequence of each DAC's levels to the bounded outputs, like `to_outputs`."""

    @property
    @abstractmethod
    def D(self) -> Floats:
        """The direct path from the inputs to the bounded outputs."""

    @property
    @abstractmethod
    def per_tick(self) -> float:
        """The factor that turns A, B and Gamma into units of one period."""

    @property
    @abstractmethod
    def resonances(self) -> Floats:
        """The frequency of each pole in Hz."""

    @property
    @abstractmethod
    def open_loop(self) -> OpenLoop:
        """The exact step from one tick to the next."""

    @abstractmethod
    def bounded_signals(self, states: Floats, levels: Floats) -> Floats:
        """The signals that the controls keep small, from a run's states and levels. Each has a row for a tick."""

    @abstractmethod
    def output_steps(self, Gamma: Floats) -> Floats:
        """The scale of the bounded outputs: about how far DACs with the mean gains `Gamma` move each in one tick."""

    @abstractmethod
    def as_input(self, dacs: NDArray[np.bool_], largest: bool = False) -> float:
        """About how large an input the chosen `dacs` can cancel at their outermost levels.

        With several inputs, it is the least of their limits, or the `largest`.
        """

    @abstractmethod
    def exact_variable(self, frequency: float) -> tuple[Decimals, Decimals]:
        """The real and the imaginary part of the transfer function's s or z, for use inside `precision`."""

    @abstractmethod
    def _variable(self, sT: Complexes) -> Complexes:
        """The transfer function's variable in units of one period, from the complex frequency times T."""
