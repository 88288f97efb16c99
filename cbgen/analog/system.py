"""The analog system: dx/dt = A x + B u + Gamma s, y = CT x."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cbgen.analog.band import band_from, eta2_at_band_edge
from cbgen.analog.pulses import MAX_DELAY, Pulse, checked_timing, phases_of, pulses_of
from cbgen.analog.validation import (
    check_readouts,
    check_sizes,
    checked_comparators,
    checked_direct_path,
    checked_ladder,
    checked_references,
    row_for_each_control,
)
from cbgen.base.arrays import Complexes, Floats, Words
from cbgen.base.errors import CbgenError
from cbgen.base.quantisers import Quantisers
from cbgen.base.values import matrix, positive

if TYPE_CHECKING:
    from cbgen.analog.comparators import Guess

# Gamma counts as diagonal while the rest of each column is below this part of it, as after a calibration.
_STRAY_GAIN = 0.2


@dataclass(frozen=True, eq=False, init=False)
class System:
    """A control-bounded converter. The arguments are the keys of a system file; `band` is in Hz.

    With `ABCD` in place of A, B and Gamma, it is a discrete-time delta-sigma modulator.

    At each tick the comparators decide in turn: ``s = sign(Gamma_tildeT x + B_tilde u + A_tilde s[k-1] + ladder s)``.
    `ladder` is zero on and above its diagonal; it makes a multi-bit quantiser, where each bit moves the thresholds of
    the finer ones. With `nlev`, a comparator instead rounds to the nearest of that many levels, two apart. Its column
    of Gamma then weighs the level, and `controls` counts the bits of all codes.

    A control acts from `pulse_delay` after the tick for `pulse_width`, and decays with `pulse_tau` unless that is 0.
    Its comparator decides `sample_delay` after the tick. All four are in seconds.

    Without `Gamma_tildeT`, that attribute is a guess, which is made when it is first needed. `guessed_Gamma_tildeT`
    hands on one that was made elsewhere.

    `references` are the controls, counted from 1, that are known random bits and no comparator's output. Their rows
    of `Gamma_tildeT` and `ladder` are zero, whether they were given or left out.

    A `calibrated` system's Gamma was fitted to a converter that is already built.
    """

    discrete: ClassVar[bool] = False
    loop_keys: ClassVar[str] = "of Gamma and Gamma_tildeT"  # for advice on a loop that runs away

    A: Floats
    B: Floats
    Gamma: Floats
    T: float
    CT: Floats
    ladder: Floats
    A_tilde: Floats
    B_tilde: Floats
    quantisers: Quantisers
    timing: dict[str, tuple[float, ...]]
    references: tuple[int, ...]
    eta2: float
    band: tuple[float, float]
    full_scale: float | None
    calibrated: bool
    _stated: Floats | None
    _handed_on: Floats | None

    def __new__(cls, *_: Any, **keys: Any) -> "System":
        from cbgen.analog.modulator import Modulator  # which is a System

        return super().__new__(Modulator if "ABCD" in keys else cls)

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        Gamma: ArrayLike,
        T: float,
        *,
        CT: ArrayLike | None = None,
        Gamma_tildeT: ArrayLike | None = None,
        guessed_Gamma_tildeT: ArrayLike | None = None,
        ladder: ArrayLike | None = None,
        A_tilde: ArrayLike | None = None,
        B_tilde: ArrayLike | None = None,
        nlev: int | Sequence[int] = 2,
        pulse_delay: ArrayLike | None = None,
        pulse_width: ArrayLike | None = None,
        pulse_tau: ArrayLike | None = None,
        sample_delay: ArrayLike | None = None,
        references: Sequence[int] | None = None,
        eta2: float | None = None,
        osr: float | None = None,
        band: tuple[float, float] | None = None,
        full_scale: float | None = None,
        calibrated: bool = False,
    ) -> None:
        keep = partial(object.__setattr__, self)
        keep("T", positive("T", T))
        keep("A", matrix("A", A))
        keep("B", matrix("B", B))
        keep("Gamma", matrix("Gamma", Gamma, flat_is_row=self.states == 1))
        check_sizes(self)
        keep("quantisers", Quantisers.checked(nlev, self.dacs))
        timing = {"pulse_delay": pulse_delay, "pulse_width": pulse_width, "pulse_tau": pulse_tau}
        keep("timing", checked_timing(timing | {"sample_delay": sample_delay}, self.dacs, self.T))
        keep("references", checked_references(self, references))
        keep("CT", matrix("CT", np.eye(self.states) if CT is None else CT, flat_is_row=True))
        if Gamma_tildeT is not None and guessed_Gamma_tildeT is not None:
            raise CbgenError("Gamma_tildeT states the comparators that guessed_Gamma_tildeT guesses; remove the guess")
        keep("_stated", checked_comparators(self, "Gamma_tildeT", Gamma_tildeT))
        keep("_handed_on", checked_comparators(self, "guessed_Gamma_tildeT", guessed_Gamma_tildeT))
        keep("ladder", checked_ladder(self, ladder))
        keep("A_tilde", checked_direct_path(self, "A_tilde", A_tilde, self.dacs, MAX_DELAY + 1))
        keep("B_tilde", checked_direct_path(self, "B_tilde", B_tilde, self.inputs, 1))
        check_readouts(self)
        self._finish(eta2, osr, band, full_scale, calibrated)

    def _finish(self, eta2: Any, osr: Any, band: Any, full_scale: Any, calibrated: Any) -> None:
        keep = partial(object.__setattr__, self)
        if not isinstance(calibrated, bool):
            raise CbgenError("calibrated is neither true nor false; give one of them, without quotes")
        keep("calibrated", calibrated)
        keep("full_scale", None if full_scale is None else positive("full_scale", full_scale))
        eta2 = None if eta2 is None else positive("eta2", eta2)
        keep("band", band_from(self, eta2, osr, band))
        keep("eta2", eta2_at_band_edge(self) if eta2 is None else eta2)

    @property
    def states(self) -> int:
        return len(self.A)

    @property
    def inputs(self) -> int:
        return self.B.shape[1]

    @property
    def controls(self) -> int:
        """The bits of a sample."""
        return self.quantisers.controls

    @property
    def dacs(self) -> int:
        """The columns of Gamma: one for each comparator, quantiser or reference."""
        return self.Gamma.shape[1]

    @property
    def nlev(self) -> tuple[int, ...]:
        return self.quantisers.nlev

    @cached_property
    def pulses(self) -> tuple[Pulse, ...]:
        return pulses_of(self.timing, self.dacs, self.T)

    @property
    def phases(self) -> tuple[float, ...]:
        """When each comparator decides, in periods after the tick."""
        return phases_of(self.timing, self.dacs, self.T)

    @property
    def is_plain(self) -> bool:
        """Whether it is the paper's converter: one-bit controls, held from tick to tick, that see only the states."""
        direct = self.A_tilde.any() or self.B_tilde.any()
        return self.quantisers.is_binary and not (self.discrete or self.timing or direct)

    @property
    def is_delta_sigma(self) -> bool:
        """Such a loop bounds its quantisation errors, while its states may hold the signal."""
        return self.discrete or not self.quantisers.is_binary

    @property
    def reference_controls(self) -> list[int]:
        """The references' bits in a sample, counted from 0."""
        return self.quantisers.lowest[~self.decided].tolist()

    @property
    def unit_Gamma(self) -> Floats:
        """The gain of each control at a level of 1, as a mean over one period."""
        return self.Gamma * [pulse.area for pulse in self.pulses]

    @property
    def mean_Gamma(self) -> Floats:
        """The same at its outermost level."""
        return self.unit_Gamma * self.quantisers.tops

    @property
    def D(self) -> Floats:
        """The direct path from the inputs to the bounded outputs."""
        return np.zeros((len(self.CT), self.inputs))

    @property
    def per_tick(self) -> float:
        """What turns A, B and Gamma into units of one period."""
        return self.T

    @property
    def decided(self) -> NDArray[np.bool_]:
        """For each column of Gamma, whether a comparator decides it: all but the references."""
        return ~np.isin(np.arange(1, self.dacs + 1), self.references)

    @property
    def fs(self) -> float:
        """The control clock in Hz."""
        return 1 / self.T

    @property
    def osr(self) -> float:
        """The control clock over twice the width of the band."""
        return 0.5 * self.fs / (self.band[1] - self.band[0])

    @property
    def Gamma_tildeT(self) -> Floats:
        return self._guess.comparators if self._stated is None else self._stated

    @property
    def comparators_guessed(self) -> bool:
        return self._stated is None

    @property
    def comparators_in_doubt(self) -> bool:
        """Whether they are guessed, and Gamma is not the diagonal that would make them plain."""
        if not self.comparators_guessed:
            return False
        Gamma = self.Gamma[:, self.decided]
        if self._handed_on is not None or self.states != Gamma.shape[1] or not self.quantisers.is_binary:
            return True
        return not np.all(np.abs(Gamma - np.diag(np.diag(Gamma))) < _STRAY_GAIN * np.abs(np.diag(Gamma)))

    @property
    def guess_holds(self) -> bool:
        """False where the comparators are in doubt, and the best guess does not hold the states."""
        return not self.comparators_in_doubt or self._guess.holds

    @cached_property
    def _guess(self) -> "Guess":
        from cbgen.analog.comparators import Guess, guess_comparators, holds_loop  # which simulate a System

        if self._handed_on is not None:
            return Guess(self._handed_on, holds_loop(self, self._handed_on))
        loop = self.without_references()
        guess = guess_comparators(loop) if self.comparators_in_doubt else Guess(default_comparators(loop.Gamma), True)
        return Guess(row_for_each_control(self, guess.comparators), guess.holds)

    def pack(self, levels: ArrayLike) -> Words:
        """The words for the controls' values ±1, or the quantisers' levels: a column or a row for each."""
        return self.quantisers.pack(levels)

    def transfer(self, frequencies: ArrayLike) -> Complexes:
        """The analog transfer function G at frequencies in Hz, with shape (frequencies, outputs, inputs)."""
        return self.to_outputs(self.B, frequencies) + self.D

    def control_transfer(self, frequencies: ArrayLike, damping_hz: float = 0.0) -> Complexes:
        """The same from the sequence of each control's levels."""
        shapes = [pulse.spectrum(np.atleast_1d(frequencies) * self.T) for pulse in self.pulses]
        return self.to_outputs(self.Gamma, frequencies, damping_hz) * np.transpose(shapes)[:, None]

    def to_outputs(self, entry: Floats, frequencies: ArrayLike, damping_hz: float = 0.0) -> Complexes:
        """From signals that enter the states through the columns of `entry`, with poles damped by `damping_hz`."""
        s = 2j * np.pi * self.T * np.atleast_1d(frequencies)[:, None, None] + 2 * np.pi * self.T * damping_hz
        resolvent = (np.exp(s) if self.discrete else s) * np.eye(self.states) - self.A * self.per_tick
        # Exactly on a pole, such as an integrator's at DC, the value just beside it stands for infinity. Rounding
        # spreads a repeated pole, which may take a larger step.
        for step in (1e-9, 1e-6, 1e-4, 1e-2):
            if not (singular := np.linalg.slogdet(resolvent).sign == 0).any():
                break
            resolvent[singular] += step * np.eye(self.states)
        return np.asarray(self.CT @ np.linalg.solve(resolvent, (entry * self.per_tick)[None]), complex)

    def gain(self, frequencies: ArrayLike) -> Floats:
        """‖G‖, the root of the sum of its squared entries, at frequencies in Hz."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.linalg.norm(self.transfer(frequencies), axis=(1, 2))

    def to_dict(self) -> dict[str, Any]:
        """The keys of a system file that gives exactly this system."""
        optional = {"Gamma_tildeT": self._stated, "guessed_Gamma_tildeT": self._handed_on}
        optional |= {key: it for key in ("ladder", "A_tilde", "B_tilde") if (it := getattr(self, key)).any()}
        matrices = {key: getattr(self, key).tolist() for key in ("A", "B", "Gamma", "CT")}
        matrices |= {key: value.tolist() for key, value in optional.items() if value is not None}
        lists = {"nlev": () if self.quantisers.is_binary else self.nlev, **self.timing, "references": self.references}
        return matrices | {key: list(values) for key, values in lists.items() if values} | self._common_keys()

    def _common_keys(self) -> dict[str, Any]:
        calibrated = {"calibrated": True} if self.calibrated else {}
        stated = {} if self.full_scale is None else {"full_scale": self.full_scale}
        return {"T": self.T, "eta2": self.eta2, "band": list(self.band), **stated, **calibrated}

    def replace(self, **changes: Any) -> "System":
        """This system with some keys changed. The rest stay as they are, `eta2` included; a guess is made anew."""
        keys = self.to_dict()
        if "osr" in changes:
            del keys["band"]
        if changes.keys() & {"A", "Gamma", "Gamma_tildeT", "references", "nlev"}:
            keys.pop("guessed_Gamma_tildeT", None)
        if changes.keys() & {"B", "Gamma", "ABCD", "nlev"}:
            keys.pop("full_scale", None)
        return System(**keys | changes)

    def with_components(self, **changes: Any) -> "System":
        """The same circuit with other values in A, B or Gamma: its comparators stay, also where they are a guess."""
        from cbgen.analog.full_scale import input_spread, nominal_full_scale  # which simulates a System

        kept = self.full_scale or (None if self.is_delta_sigma else nominal_full_scale(self) * input_spread(self))
        changed = self.replace(**{"full_scale": kept} | changes)
        plain = not (self.comparators_in_doubt or changed.comparators_in_doubt or self.ladder.any())
        if plain or not self.comparators_guessed:
            return changed
        return changed.replace(guessed_Gamma_tildeT=self.Gamma_tildeT)

    def in_units(self, unit: float) -> "System":
        """The same converter, with its inputs counted in multiples of `unit`."""
        scaled = {"B": self.B * unit, "B_tilde": self.B_tilde * unit, "eta2": self.eta2 * unit * unit}
        return self.with_components(**scaled, full_scale=self.full_scale and self.full_scale / unit)

    def without_references(self) -> "System":
        """The control loop alone. To it, a reference is one more input."""
        if not self.references:
            return self
        kept, keys = self.decided, self.to_dict()
        by_control = ("Gamma_tildeT", "guessed_Gamma_tildeT", "B_tilde", "nlev", *self.timing)
        rows = {key: np.array(keys[key])[kept] for key in by_control if key in keys}
        rows["A_tilde"] = self.A_tilde[kept][:, np.resize(kept, self.A_tilde.shape[1])]
        rows["ladder"] = self.ladder[kept][:, kept]
        return self.replace(Gamma=self.Gamma[:, kept], references=None, full_scale=self.full_scale, **rows)


def default_comparators(Gamma: Floats) -> Floats:
    square = Gamma.shape[0] == Gamma.shape[1]
    return -np.diag(np.diag(Gamma)) if square and np.diag(Gamma).all() else -Gamma.T
