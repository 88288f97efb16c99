"""The analog system: dx/dt = A x + B u + Gamma s, y = CT x."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cbgen.base.arrays import MAX_CONTROLS, Complexes, Floats
from cbgen.base.decimals import PI, decimals, precision, solve
from cbgen.base.errors import CbgenError
from cbgen.base.values import is_list, matrix, number, positive, whole

if TYPE_CHECKING:
    from cbgen.analog.comparators import Guess

MAX_STATES = 16
MAX_INPUTS = 4
MIN_OSR = 2
MAX_OSR = 1024
_ROUNDING = 1e-9
# Of an entry times T. Far past any circuit, and short of what overflows in the design.
_LARGEST_ENTRY = 1e30
# Gamma counts as diagonal while the rest of each column is below this part of it, as after a calibration.
_STRAY_GAIN = 0.2


@dataclass(frozen=True, eq=False, init=False)
class System:
    """A control-bounded converter. The arguments are the keys of a system file; `band` is in Hz.

    At each tick the comparators decide in turn: ``s = sign(Gamma_tildeT x + ladder s)``. `ladder` is zero on and
    above its diagonal; it makes a multi-bit quantiser, where each bit moves the thresholds of the finer ones.

    Without `Gamma_tildeT`, that attribute is a guess, which is made when it is first needed. `guessed_Gamma_tildeT`
    hands on one that was made elsewhere.

    `references` are the controls, counted from 1, that are known random bits and no comparator's output. Their rows
    of `Gamma_tildeT` and `ladder` are zero, whether they were given or left out.

    A `calibrated` system's Gamma was fitted to a converter that is already built.
    """

    A: Floats
    B: Floats
    Gamma: Floats
    T: float
    CT: Floats
    ladder: Floats
    references: tuple[int, ...]
    eta2: float
    band: tuple[float, float]
    calibrated: bool
    _stated: Floats | None
    _handed_on: Floats | None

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
        references: Sequence[int] | None = None,
        eta2: float | None = None,
        osr: float | None = None,
        band: tuple[float, float] | None = None,
        calibrated: bool = False,
    ) -> None:
        keep = partial(object.__setattr__, self)
        if not isinstance(calibrated, bool):
            raise CbgenError("calibrated is neither true nor false; give one of them, without quotes")
        keep("calibrated", calibrated)
        keep("T", positive("T", T))
        keep("A", matrix("A", A))
        keep("B", matrix("B", B))
        keep("Gamma", matrix("Gamma", Gamma, flat_is_row=self.states == 1))
        self._check_sizes()
        keep("references", self._checked_references(references))
        keep("CT", matrix("CT", np.eye(self.states) if CT is None else CT, flat_is_row=True))
        if Gamma_tildeT is not None and guessed_Gamma_tildeT is not None:
            raise CbgenError("Gamma_tildeT states the comparators that guessed_Gamma_tildeT guesses; remove the guess")
        keep("_stated", self._comparators("Gamma_tildeT", Gamma_tildeT))
        keep("_handed_on", self._comparators("guessed_Gamma_tildeT", guessed_Gamma_tildeT))
        keep("ladder", self._ladder(ladder))
        self._check_readouts()
        eta2 = None if eta2 is None else positive("eta2", eta2)
        keep("band", self._band_from(eta2, osr, band))
        keep("eta2", self._eta2_at_band_edge() if eta2 is None else eta2)

    @property
    def states(self) -> int:
        return len(self.A)

    @property
    def inputs(self) -> int:
        return self.B.shape[1]

    @property
    def controls(self) -> int:
        return self.Gamma.shape[1]

    @property
    def decided(self) -> NDArray[np.bool_]:
        """For each control, whether a comparator decides it: all but the references."""
        return ~np.isin(np.arange(1, self.controls + 1), self.references)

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
        if self._handed_on is not None or self.states != Gamma.shape[1]:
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
        return Guess(self._row_for_each_control(guess.comparators), guess.holds)

    def transfer(self, frequencies: ArrayLike) -> Complexes:
        """The analog transfer function G at frequencies in Hz, with shape (frequencies, outputs, inputs)."""
        s = 2j * np.pi * self.T * np.atleast_1d(frequencies)[:, None, None]
        resolvent = s * np.eye(self.states) - self.A * self.T
        # Exactly on a pole, such as an integrator's at DC, the value just beside it stands for infinity.
        resolvent[np.linalg.slogdet(resolvent).sign == 0] += 1e-9 * np.eye(self.states)
        return np.asarray(self.CT @ np.linalg.solve(resolvent, (self.B * self.T)[None]), complex)

    def gain(self, frequencies: ArrayLike) -> Floats:
        """‖G‖, the root of the sum of its squared entries, at frequencies in Hz."""
        with np.errstate(over="ignore", invalid="ignore"):
            return np.linalg.norm(self.transfer(frequencies), axis=(1, 2))

    def to_dict(self) -> dict[str, Any]:
        """The keys of a system file that gives exactly this system."""
        optional = {"Gamma_tildeT": self._stated, "guessed_Gamma_tildeT": self._handed_on}
        optional["ladder"] = self.ladder if self.ladder.any() else None
        matrices = {key: getattr(self, key).tolist() for key in ("A", "B", "Gamma", "CT")}
        matrices |= {key: value.tolist() for key, value in optional.items() if value is not None}
        references = {"references": list(self.references)} if self.references else {}
        calibrated = {"calibrated": True} if self.calibrated else {}
        return {**matrices, **references, "T": self.T, "eta2": self.eta2, "band": list(self.band), **calibrated}

    def replace(self, **changes: Any) -> "System":
        """This system with some keys changed. The rest stay as they are, `eta2` included; a guess is made anew."""
        keys = self.to_dict()
        if "osr" in changes:
            del keys["band"]
        if changes.keys() & {"A", "Gamma", "Gamma_tildeT", "references"}:
            keys.pop("guessed_Gamma_tildeT", None)
        return System(**keys | changes)

    def with_components(self, **changes: Any) -> "System":
        """The same circuit with other values in A, B or Gamma: its comparators stay, also where they are a guess."""
        changed = self.replace(**changes)
        plain = not (self.comparators_in_doubt or changed.comparators_in_doubt or self.ladder.any())
        if plain or not self.comparators_guessed:
            return changed
        return changed.replace(guessed_Gamma_tildeT=self.Gamma_tildeT)

    def without_references(self) -> "System":
        """The control loop alone. To it, a reference is one more input."""
        if not self.references:
            return self
        kept, keys = self.decided, self.to_dict()
        rows = {key: np.array(keys[key])[kept] for key in ("Gamma_tildeT", "guessed_Gamma_tildeT") if key in keys}
        return self.replace(Gamma=self.Gamma[:, kept], ladder=self.ladder[kept][:, kept], references=None, **rows)

    def _checked_references(self, given: Any) -> tuple[int, ...]:
        listed = [] if given is None else given if is_list(given) else [given]
        references = sorted(whole("a control in references", control, 1, self.controls) for control in listed)
        if len(set(references)) < len(references):
            raise CbgenError("references names a control twice; name each once, counting from 1")
        if silent := [control for control in references if not self.Gamma[:, control - 1].any()]:
            raise CbgenError(f"the reference s{silent[0]} reaches no state; give its gain in that column of Gamma")
        if len(references) == np.count_nonzero(self.Gamma.any(axis=0)):
            raise CbgenError("references names every control, so none holds the states; name only the random bits")
        return tuple(references)

    def _comparators(self, name: str, given: ArrayLike | None) -> Floats | None:
        if given is None:
            return None
        comparators = matrix(name, given, flat_is_row=self.states > 1)
        if comparators.shape not in (self.Gamma.T.shape, self.Gamma.T[self.decided].shape):
            raise CbgenError(
                f"{name} is {_shape(comparators)}; it must be {_shape(self.Gamma.T)}, with a row for each control "
                f"{'(the references may go without) ' * bool(self.references)}and a column for each state"
            )
        return self._row_for_each_control(comparators)

    def _ladder(self, given: ArrayLike | None) -> Floats:
        ladder = matrix("ladder", np.zeros((self.controls, self.controls)) if given is None else given)
        if ladder.shape == (self.decided.sum(),) * 2:
            ladder = self._row_for_each_control(ladder.T).T
        return self._row_for_each_control(ladder) if ladder.shape[1] == self.controls else ladder

    def _row_for_each_control(self, rows: Floats) -> Floats:
        """`rows`, which are those of all controls or of the decided ones, with zeros for the references."""
        if len(rows) not in (self.controls, self.decided.sum()):
            return rows
        full = np.zeros((self.controls, rows.shape[1]))
        full[self.decided] = rows[self.decided] if len(rows) == self.controls else rows
        full.flags.writeable = False
        return full

    def _check_sizes(self) -> None:
        if self.A.shape[1] != self.states:
            raise CbgenError(f"A is {_shape(self.A)}; it must be square, with a row and a column for each state")
        for name, column in (("B", "input"), ("Gamma", "control")):
            if len(value := getattr(self, name)) != self.states:
                raise CbgenError(
                    f"{name} is {_shape(value)} but A has {self.states} states; "
                    f"give {name} a row for each state and a column for each {column}"
                )
        for name, limit in (("states", MAX_STATES), ("controls", MAX_CONTROLS), ("inputs", MAX_INPUTS)):
            if getattr(self, name) > limit:
                raise CbgenError(f"the system has {getattr(self, name)} {name}; use at most {limit}")
        if not 1 / _LARGEST_ENTRY < self.T < _LARGEST_ENTRY:
            raise CbgenError(f"T is {self.T:g}; give the clock period in seconds")
        for name in ("A", "B", "Gamma"):
            if (largest := np.abs(getattr(self, name)).max()) > _LARGEST_ENTRY / self.T:
                raise CbgenError(f"{name} has an entry of {largest:g}, too large for T = {self.T:g}; check the units")
        if not self.Gamma.any():
            raise CbgenError("Gamma is all zero, so no control reaches a state; give each control's gain in Gamma")

    def _check_readouts(self) -> None:
        if self.CT.shape[1] != self.states:
            raise CbgenError(
                f"CT is {_shape(self.CT)} but A has {self.states} states; "
                "give CT a row for each output and a column for each state"
            )
        if self.ladder.shape != (self.controls, self.controls) or np.triu(self.ladder).any():
            raise CbgenError(
                f"ladder must be {self.controls} x {self.controls} and zero on and above its diagonal: "
                "a comparator can depend only on the controls before it"
            )
        reached = self.B != 0
        for _ in range(self.states):
            reached = reached | (self.A != 0) @ reached
        if not (seen := ((self.CT != 0) @ reached).any(axis=0)).all():
            raise CbgenError(
                f"input {np.argmin(seen) + 1} cannot be observed: no path leads from B through A to CT; "
                "check these matrices"
            )

    def _band_from(self, eta2: float | None, osr: Any, band: Any) -> tuple[float, float]:
        osr = None if osr is None else checked_osr(osr)
        if band is not None:
            if not is_list(band) or len(band) != 2:
                raise CbgenError("band must be two frequencies in Hz; write band = [low, high]")
            low, high = (number("an edge of band", edge) for edge in band)
            if not 0 <= low < high <= 0.5 * self.fs * (1 + _ROUNDING):
                raise CbgenError(
                    f"band is [{low:g}, {high:g}]; it must rise from low to high, "
                    f"between 0 and half the clock ({0.5 * self.fs:g} Hz)"
                )
        elif osr is not None:
            low, high = 0.0, 0.5 / (self.T * osr)
        elif eta2 is not None:
            low, high = self._crossings(eta2)
        else:
            raise CbgenError("the system has no bandwidth; give eta2, osr or band")
        actual = 0.5 * self.fs / (high - low)
        if not MIN_OSR * (1 - _ROUNDING) <= actual <= MAX_OSR * (1 + _ROUNDING) or high > 0.5 * self.fs * (
            1 + _ROUNDING
        ):
            raise CbgenError(
                f"the band from {low:g} to {high:g} Hz is an OSR of {actual:.4g}; change "
                f"{'eta2' if band is None else 'band'} or T for an OSR from {MIN_OSR} to {MAX_OSR}, below fs/2"
            )
        if osr is not None and abs(actual / osr - 1) > 1e-3:
            raise CbgenError(f"osr is {osr:g} but band is an OSR of {actual:.4g}; give only one of them")
        return low, high

    def _crossings(self, eta2: float) -> tuple[float, float]:
        """The lowest and the highest frequency at which ‖G‖ reaches η."""
        eta = np.sqrt(eta2)
        resonances = np.abs(np.linalg.eigvals(self.A).imag) / (2 * np.pi)  # a grid alone would miss a narrow peak
        grid = self.fs * np.geomspace(1e-7, 1e3, 1000)
        grid = np.union1d(grid, resonances[(resonances > grid[0]) & (resonances < grid[-1])])
        above = np.flatnonzero(self.gain(grid) >= eta)
        if not len(above):
            raise CbgenError(f"the system's gain never reaches eta2 = {eta2:g}; lower eta2, or give osr or band")
        if above[-1] == len(grid) - 1:
            raise CbgenError(f"the system's gain never falls to eta2 = {eta2:g}; raise eta2, or give osr or band")
        low = crossing(self, eta, grid[above[0]], grid[above[0] - 1]) if above[0] else 0.0
        high = crossing(self, eta, grid[above[-1]], grid[above[-1] + 1])
        if low == high:
            raise CbgenError(f"the system's gain only touches eta2 = {eta2:g}; lower eta2, or give osr or band")
        return low, high

    def _eta2_at_band_edge(self) -> float:
        eta2 = _power_gain(self, self.band[1])
        if not 1e-300 < eta2 < 1e300:
            raise CbgenError(
                f"the system's gain at the band edge is {np.sqrt(eta2):g}; check A, B and CT, or give eta2"
            )
        return eta2


def crossing(system: System, eta: float, inside: float, outside: float) -> float:
    """Where ‖G‖ = `eta`, between a frequency at which it reaches that and one at which it does not.

    The bisection ends on two neighbouring floats, so the last bits of its bounds do not matter.
    """
    while (middle := (inside + outside) / 2) not in (inside, outside):
        inside, outside = (middle, outside) if _power_gain(system, middle) >= eta * eta else (inside, middle)
    return float(inside)


def _power_gain(system: System, frequency: float) -> float:
    """‖G‖², correctly rounded: η² and the band are written to files, which must not depend on the processor."""
    with precision():
        A, B, CT = decimals(system.A), decimals(system.B), decimals(system.CT)
        omega = 2 * PI * decimals(frequency * np.eye(system.states))
        # The real and the imaginary part of (iω - A) x = B.
        parts = solve(np.block([[-A, -omega], [omega, -A]]), np.vstack([B, 0 * B]))
        return float(sum(np.square(CT @ part).sum() for part in np.vsplit(parts, 2)))


def checked_osr(value: Any) -> float:
    osr = number("osr", value)
    if not MIN_OSR <= osr <= MAX_OSR:
        raise CbgenError(f"osr is {osr:g}; use an OSR from {MIN_OSR} to {MAX_OSR}")
    return osr


def default_comparators(Gamma: Floats) -> Floats:
    square = Gamma.shape[0] == Gamma.shape[1]
    return -np.diag(np.diag(Gamma)) if square and np.diag(Gamma).all() else -Gamma.T


def _shape(value: Floats) -> str:
    return f"{value.shape[0]} x {value.shape[1]}"
