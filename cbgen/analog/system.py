"""The public `System`: a linear model and a control loop, under the names that they have in a system file."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cbgen.analog.closed_loop import ClosedLoop
from cbgen.analog.comparators import close_loop
from cbgen.analog.input_range import input_spread, suggested_full_scale
from cbgen.analog.kind import Keys, Kind
from cbgen.analog.loop import ControlLoop, without_references
from cbgen.analog.matrix_keys import MATRICES
from cbgen.analog.model import LinearModel
from cbgen.analog.modulator_keys import MODULATOR
from cbgen.analog.pulses import TIMING_KEYS, Pulse, Timing, phases_of
from cbgen.base.arrays import Complexes, Floats, Words
from cbgen.base.errors import CbgenError
from cbgen.base.quantisers import Quantisers
from cbgen.base.values import positive

KINDS = (MODULATOR, MATRICES)
# The keys that belong to the system as a whole, whatever its kind.
COMMON_KEYS = ("full_scale", "calibrated")

Value = TypeVar("Value")


def kind_of(keys: Collection[str]) -> Kind:
    """The first of `KINDS` whose marker is among the keys. Without any, the missing keys are those of matrices."""
    return next((kind for kind in KINDS if kind.marker in keys), MATRICES)


class _From(Generic[Value]):
    """An attribute of a `System` that is the attribute of the same name of its "model" or its "loop"."""

    def __init__(self, part: str) -> None:
        self._part = part

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, system: object, owner: type | None = None) -> Value:
        return cast(Value, self if system is None else getattr(getattr(system, self._part), self._name))


@dataclass(frozen=True, eq=False, init=False)
class System:
    """A control-bounded converter, dx/dt = A x + B u + Gamma s. The arguments are the keys of a system file.

    The controls s change every `T` seconds, and keep the outputs ``CT x`` bounded; by default these are all states.
    With `ABCD` in place of A, B and Gamma, the system is a discrete-time delta-sigma modulator. It then takes only
    `nlev`, `T` and the keys of the last paragraph.

    At each tick the comparators decide in turn: ``s = sign(Gamma_tildeT x + B_tilde u + A_tilde s[k-1] + ladder s)``.
    `ladder` is zero on and above its diagonal; it makes a multi-bit quantiser, where each bit moves the thresholds of
    the finer ones. With `nlev`, a comparator instead rounds to the nearest of that many levels, two apart. Its column
    of Gamma then weighs the level, and `controls` counts the bits of all codes. Without `Gamma_tildeT` the comparators
    are guessed when a simulation needs them; `guessed_Gamma_tildeT` hands on a guess that was made elsewhere.

    A control acts from `pulse_delay` after the tick for `pulse_width`, and decays with `pulse_tau` unless that is 0.
    Its comparator decides `sample_delay` after the tick. All four are in seconds.

    `references` lists the reference controls, counted from 1: known random bits that no comparator decides. Their rows
    of `Gamma_tildeT` and `ladder` are zero, whether they were given or left out.

    SNR is measured in `band`, in Hz, or from DC for this `osr`. `eta2` is η², which sets the estimator's bandwidth. At
    least one of the three is needed. `full_scale` is the amplitude of the largest sine, in the units of u; where it is
    None, cbgen works it out. A `calibrated` system's Gamma was fitted to a converter that is already built.
    """

    model: LinearModel
    loop: ControlLoop
    full_scale: float | None
    calibrated: bool
    _kind: Kind = field(repr=False)

    def __init__(
        self,
        A: ArrayLike | None = None,
        B: ArrayLike | None = None,
        Gamma: ArrayLike | None = None,
        T: float | None = None,
        *,
        ABCD: ArrayLike | None = None,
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
        arguments = dict(locals())
        keys = {key: arguments[key] for key in arguments.keys() - {"self", *COMMON_KEYS} if arguments[key] is not None}
        kind = kind_of(keys)
        kind.check_complete(keys)
        model, loop = kind.build(**keys)
        if not isinstance(calibrated, bool):
            raise CbgenError("calibrated is neither true nor false; give one of them, without quotes")
        stated = None if full_scale is None else positive("full_scale", full_scale)
        vars(self).update(_kind=kind, model=model, loop=loop, full_scale=stated, calibrated=calibrated)

    # `LinearModel` and `ControlLoop` explain these.
    A = _From[Floats]("model")
    B = _From[Floats]("model")
    Gamma = _From[Floats]("model")
    CT = _From[Floats]("model")
    D = _From[Floats]("model")
    T = _From[float]("model")
    fs = _From[float]("model")
    per_tick = _From[float]("model")
    eta2 = _From[float]("model")
    osr = _From[float]("model")
    band = _From[tuple[float, float]]("model")
    states = _From[int]("model")
    inputs = _From[int]("model")
    controls = _From[int]("model")
    dacs = _From[int]("model")
    nlev = _From[tuple[int, ...]]("model")
    quantisers = _From[Quantisers]("model")
    pulses = _From[tuple[Pulse, ...]]("model")
    unit_Gamma = _From[Floats]("model")
    mean_Gamma = _From[Floats]("model")
    discrete = _From[bool]("model")
    is_delta_sigma = _From[bool]("model")
    transfer = _From[Callable[..., Complexes]]("model")
    control_transfer = _From[Callable[..., Complexes]]("model")
    to_outputs = _From[Callable[..., Complexes]]("model")
    gain = _From[Callable[..., Floats]]("model")
    ABCD = _From[Floats]("model")  # only a modulator has this and E
    E = _From[Floats]("model")
    ladder = _From[Floats]("loop")
    A_tilde = _From[Floats]("loop")
    B_tilde = _From[Floats]("loop")
    references = _From[tuple[int, ...]]("loop")
    decided = _From[NDArray[np.bool_]]("loop")

    @property
    def timing(self) -> Timing:
        """The pulses' keys and `sample_delay`, where they differ from their defaults, with a value for each DAC."""
        return {key: tuple(seconds) for key, seconds in self.to_dict().items() if key in TIMING_KEYS}

    @property
    def phases(self) -> tuple[float, ...]:
        """When each comparator decides, in periods after the tick."""
        return phases_of(self.loop.sample_delay, self.dacs, self.T)

    @property
    def is_plain(self) -> bool:
        """Whether it is the paper's converter: one-bit controls, held from tick to tick, that see only the states."""
        return not (self.is_delta_sigma or self.timing or self.loop.has_direct_paths)

    @property
    def reference_controls(self) -> list[int]:
        """The bits of a sample that hold the reference controls, counted from 0."""
        return self.quantisers.lowest[~self.decided].tolist()

    @property
    def loop_keys(self) -> str:
        """The words that follow "check the signs" in advice on a loop that runs away."""
        return self._kind.loop_keys

    @property
    def comparators_guessed(self) -> bool:
        """Whether Gamma_tildeT was not stated."""
        return self.loop.Gamma_tildeT is None

    @property
    def comparators_in_doubt(self) -> bool:
        """Whether Gamma_tildeT was not stated, and is not plain either from a diagonal Gamma."""
        return self.loop.comparators_in_doubt(self.model)

    def closed_loop(self) -> ClosedLoop:
        """The converter with known comparators. Where they are in doubt, the first call simulates to find them."""
        return close_loop(self.model, self.loop)

    # Users' programs read these two as attributes. cbgen calls `closed_loop`, so that it shows where it may simulate.
    @property
    def Gamma_tildeT(self) -> Floats:
        """Short for ``closed_loop().Gamma_tildeT``: the comparators, as stated or as guessed."""
        return self.closed_loop().Gamma_tildeT

    @property
    def guess_holds(self) -> bool:
        """Short for ``closed_loop().guess_holds``: false if even the best guess loses hold of the states."""
        return self.closed_loop().guess_holds

    def pack(self, levels: ArrayLike) -> Words:
        """The packed words for the controls' values ±1, or the quantisers' levels, with a column or a row for each."""
        return self.quantisers.pack(levels)

    def to_dict(self) -> Keys:
        """The keys of a system file that gives exactly this system."""
        return self._keys_with(self.model, self.loop)

    def replace(self, **changes: Any) -> "System":
        """This system with some keys changed. The rest stay as they are, `eta2` included.

        What follows from the changed gains is found anew: a guess at the comparators, and the full scale.
        """
        keys = self.to_dict()
        if "osr" in changes:
            del keys["band"]
        if changes.keys() & {"B", "Gamma", "ABCD", "nlev"}:
            keys.pop("full_scale", None)
        return System(**self._kind.changed(self.model, keys, changes))

    def with_components(self, **changes: Any) -> "System":
        """The same circuit with other values in A, B or Gamma, as after mismatch or calibration.

        It keeps its full scale and its comparators, also where these were worked out or guessed. A delta-sigma loop
        keeps only a stated full scale, since its gains say too little about it.
        """
        full_scale = self.full_scale
        if full_scale is None and not self.is_delta_sigma:
            full_scale = suggested_full_scale(self.model, self.loop) * input_spread(self.model, self.loop)
        changed = self.replace(**{"full_scale": full_scale} | changes)
        plain = not (self.comparators_in_doubt or changed.comparators_in_doubt or self.ladder.any())
        if plain or not self.comparators_guessed:
            return changed
        return changed.replace(guessed_Gamma_tildeT=self.closed_loop().Gamma_tildeT)

    def in_units(self, unit: float) -> "System":
        """The same converter, with its inputs counted in multiples of `unit`."""
        scaled = {"B": self.B * unit, "B_tilde": self.B_tilde * unit, "eta2": self.eta2 * unit * unit}
        return self.with_components(**scaled, full_scale=self.full_scale and self.full_scale / unit)

    def without_references(self) -> "System":
        """The converter without its reference controls, which to the loop are only further inputs."""
        return System(**self._keys_with(*without_references(self.model, self.loop))) if self.references else self

    def _keys_with(self, model: LinearModel, loop: ControlLoop) -> Keys:
        common = {key: getattr(self, key) for key in COMMON_KEYS if getattr(self, key)}
        return self._kind.keys(model, loop) | {"T": model.T, "eta2": model.eta2, "band": list(model.band)} | common
