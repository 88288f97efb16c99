"""The control loop of a converter: how its comparators decide the controls. The estimator needs none of this."""

from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

import numpy as np
from numpy.typing import NDArray

from cbgen.analog.continuous_time import ContinuousModel
from cbgen.analog.model import LinearModel
from cbgen.base.arrays import Floats, Ints
from cbgen.base.errors import CbgenError

# Gamma counts as diagonal while the rest of each column is below this part of it, as after a calibration.
_STRAY_GAIN = 0.2


@dataclass(frozen=True, eq=False, kw_only=True)
class ControlLoop:
    """At each tick the comparators quantise ``Gamma_tildeT x + B_tilde u + A_tilde v[k-1] + ladder v[k]`` in turn.

    `Gamma_tildeT` is None where the user did not state it. It must then be guessed, unless `handed_on` holds a guess
    that was made for the same circuit. `A_tilde` may have a further block of columns for each earlier tick.

    `sample_delay` is the time in seconds from the tick to each decision, and is empty if all are zero. `references`
    counts from 1 the reference controls, which are random bits; their rows of these matrices are zero.
    """

    Gamma_tildeT: Floats | None
    ladder: Floats
    A_tilde: Floats
    B_tilde: Floats
    handed_on: Floats | None = None
    sample_delay: tuple[float, ...] = ()
    references: tuple[int, ...] = ()

    @property
    def decided(self) -> NDArray[np.bool_]:
        """For each DAC, whether a comparator decides it. That is true of all but the reference controls."""
        return decided_dacs(len(self.ladder), self.references)

    @property
    def has_direct_paths(self) -> bool:
        """Whether a comparator sees an input or an earlier level directly."""
        return bool(self.A_tilde.any() or self.B_tilde.any())

    def comparators_in_doubt(self, model: LinearModel) -> bool:
        """Whether the comparators are not stated, and not plain either from a diagonal Gamma."""
        if self.Gamma_tildeT is not None:
            return False
        Gamma = model.Gamma[:, self.decided]
        if self.handed_on is not None or model.states != Gamma.shape[1] or not model.quantisers.is_binary:
            return True
        return not np.all(np.abs(Gamma - np.diag(np.diag(Gamma))) < _STRAY_GAIN * np.abs(np.diag(Gamma)))


def decided_dacs(dacs: int, references: tuple[int, ...]) -> NDArray[np.bool_]:
    """A mask of the DACs that are not among `references`, which counts from 1."""
    return ~np.isin(np.arange(1, dacs + 1), references)


def row_for_each_dac(rows: Floats, decided: NDArray[np.bool_]) -> Floats:
    """A matrix with zeros for the reference controls, from the `rows` of all DACs or of only the `decided` ones."""
    full = np.zeros((len(decided), rows.shape[1]))
    full[decided] = rows[decided] if len(rows) == len(decided) else rows
    full.flags.writeable = False
    return full


def without_references(model: LinearModel, loop: ControlLoop) -> tuple[LinearModel, ControlLoop]:
    """The converter without its reference controls, which to the loop are only further inputs."""
    if not loop.references:
        return model, loop
    assert isinstance(model, ContinuousModel), "only a system of matrices has reference controls"
    kept = loop.decided
    delays = tuple(np.compress(kept, loop.sample_delay).tolist()) if loop.sample_delay else ()
    return model.with_dacs(kept), ControlLoop(
        Gamma_tildeT=None if loop.Gamma_tildeT is None else loop.Gamma_tildeT[kept],
        handed_on=None if loop.handed_on is None else loop.handed_on[kept],
        ladder=loop.ladder[kept][:, kept],
        A_tilde=loop.A_tilde[kept][:, np.resize(kept, loop.A_tilde.shape[1])],
        B_tilde=loop.B_tilde[kept],
        sample_delay=delays if any(delays) else (),
    )


def decision_order(ladder: Floats, remedy: str) -> Ints:
    """An order in which each quantiser follows those whose levels it sees. `remedy` ends the error if there is none."""
    try:
        needs = {index: np.flatnonzero(row).tolist() for index, row in enumerate(ladder)}
        return np.array(list(TopologicalSorter(needs).static_order()), np.int64)
    except CycleError as error:
        raise CbgenError(f"quantiser {error.args[1][0] + 1} depends on its own level with no delay; {remedy}") from None
