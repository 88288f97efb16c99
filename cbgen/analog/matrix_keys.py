"""The kind of converter that is given by the paper's matrices, in continuous time. `System` explains the keys."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cbgen.analog.band import with_band
from cbgen.analog.continuous_time import ContinuousModel
from cbgen.analog.kind import Keys, Kind
from cbgen.analog.loop import ControlLoop, decided_dacs, row_for_each_dac
from cbgen.analog.pulses import MAX_DELAY, checked_timing
from cbgen.analog.validation import check_observed, check_sizes, shape_text
from cbgen.base.arrays import Floats
from cbgen.base.errors import CbgenError
from cbgen.base.quantisers import Quantisers
from cbgen.base.values import is_list, matrix, positive, whole


def _build(
    A: Any,
    B: Any,
    Gamma: Any,
    T: Any,
    CT: Any = None,
    Gamma_tildeT: Any = None,
    guessed_Gamma_tildeT: Any = None,
    ladder: Any = None,
    A_tilde: Any = None,
    B_tilde: Any = None,
    nlev: Any = 2,
    pulse_delay: Any = None,
    pulse_width: Any = None,
    pulse_tau: Any = None,
    sample_delay: Any = None,
    references: Any = None,
    eta2: Any = None,
    osr: Any = None,
    band: Any = None,
) -> tuple[ContinuousModel, ControlLoop]:
    T, A, B = positive("T", T), matrix("A", A), matrix("B", B)
    Gamma = matrix("Gamma", Gamma, flat_is_row=len(A) == 1)
    check_sizes(A, B, Gamma, T, per_tick=T)
    dacs = Gamma.shape[1]
    quantisers = Quantisers.checked(nlev, dacs)
    times = {"pulse_delay": pulse_delay, "pulse_width": pulse_width, "pulse_tau": pulse_tau}
    timing = checked_timing(times | {"sample_delay": sample_delay}, dacs, T)
    sample_delay = timing.pop("sample_delay", ())
    model = ContinuousModel(A=A, B=B, Gamma=Gamma, CT=_outputs(CT, len(A)), T=T, quantisers=quantisers, timing=timing)

    references = _references(references, model)
    decided, is_stated = decided_dacs(dacs, references), Gamma_tildeT is not None
    if is_stated and guessed_Gamma_tildeT is not None:
        raise CbgenError("Gamma_tildeT states the comparators that guessed_Gamma_tildeT guesses; remove the guess")
    loop = ControlLoop(
        Gamma_tildeT=_comparators("Gamma_tildeT", Gamma_tildeT, model, decided),
        handed_on=_comparators("guessed_Gamma_tildeT", guessed_Gamma_tildeT, model, decided),
        ladder=_ladder(ladder, decided),
        A_tilde=_direct_path("A_tilde", A_tilde, decided, is_stated, columns=dacs, most_blocks=MAX_DELAY + 1),
        B_tilde=_direct_path("B_tilde", B_tilde, decided, is_stated, columns=model.inputs, most_blocks=1),
        sample_delay=sample_delay,
        references=references,
    )
    check_observed(model, "from B through A to CT; check these matrices")
    return with_band(model, eta2, osr, band), loop


def _keys(model: ContinuousModel, loop: ControlLoop) -> Keys:
    """Only CT is written out where it has its default."""
    matrices = {"A": model.A, "B": model.B, "Gamma": model.Gamma, "CT": model.CT}
    comparators = {"Gamma_tildeT": loop.Gamma_tildeT, "guessed_Gamma_tildeT": loop.handed_on}
    matrices |= {key: rows for key, rows in comparators.items() if rows is not None}
    paths = {"ladder": loop.ladder, "A_tilde": loop.A_tilde, "B_tilde": loop.B_tilde}
    matrices |= {key: rows for key, rows in paths.items() if rows.any()}
    lists = {
        "nlev": () if model.quantisers.is_binary else model.nlev,
        **model.timing,
        "sample_delay": loop.sample_delay,
        "references": loop.references,
    }
    return {key: rows.tolist() for key, rows in matrices.items()} | {
        key: list(values) for key, values in lists.items() if values
    }


def _changed(model: ContinuousModel, keys: Keys, changes: Keys) -> Keys:
    """A guess at the comparators does not outlive the loop that it was made for."""
    if changes.keys() & {"A", "Gamma", "Gamma_tildeT", "references", "nlev"}:
        keys = keys | {"guessed_Gamma_tildeT": None}
    return keys | changes


MATRICES = Kind(
    name="a system of matrices",
    marker="A",
    loop_keys="of Gamma and Gamma_tildeT",
    build=_build,
    keys=_keys,
    changed=_changed,
)


def _outputs(given: Any, states: int) -> Floats:
    CT = matrix("CT", np.eye(states) if given is None else given, flat_is_row=True)
    if CT.shape[1] != states:
        raise CbgenError(
            f"CT is {shape_text(CT)} but A has {states} states; "
            "give CT a row for each output and a column for each state"
        )
    return CT


def _references(given: Any, model: ContinuousModel) -> tuple[int, ...]:
    listed = [] if given is None else given if is_list(given) else [given]
    references = sorted(whole("a control in references", control, 1, model.dacs) for control in listed)
    if len(set(references)) < len(references):
        raise CbgenError("references names a control twice; name each once, counting from 1")
    if silent := [control for control in references if not model.Gamma[:, control - 1].any()]:
        raise CbgenError(f"the reference s{silent[0]} reaches no state; give its gain in that column of Gamma")
    if several := [control for control in references if model.nlev[control - 1] > 2]:
        raise CbgenError(f"a reference is one random bit, but nlev gives control {several[0]} more levels; make it 2")
    if len(references) == np.count_nonzero(model.Gamma.any(axis=0)):
        raise CbgenError("references names every control, so none holds the states; name only the random bits")
    return tuple(references)


def _comparators(name: str, given: Any, model: ContinuousModel, decided: NDArray[np.bool_]) -> Floats | None:
    if given is None:
        return None
    comparators = matrix(name, given, flat_is_row=model.states > 1)
    if comparators.shape not in ((model.dacs, model.states), (decided.sum(), model.states)):
        exception = "" if decided.all() else "(the references may go without) "
        raise CbgenError(
            f"{name} is {shape_text(comparators)}; it must be {model.dacs} x {model.states}, with a row for each "
            f"control {exception}and a column for each state"
        )
    return row_for_each_dac(comparators, decided)


def _ladder(given: Any, decided: NDArray[np.bool_]) -> Floats:
    """The reference controls may be left out of its rows, or out of its rows and columns."""
    dacs = len(decided)
    ladder = matrix("ladder", np.zeros((dacs, dacs)) if given is None else given)
    if ladder.shape == (decided.sum(), decided.sum()):
        ladder = row_for_each_dac(ladder.T, decided).T
    if ladder.shape in ((dacs, dacs), (decided.sum(), dacs)):
        ladder = row_for_each_dac(ladder, decided)
    if ladder.shape != (dacs, dacs) or np.triu(ladder).any():
        raise CbgenError(
            f"ladder must be {dacs} x {dacs} and zero on and above its diagonal: "
            "a comparator can depend only on the controls before it"
        )
    return ladder


def _direct_path(
    name: str, given: Any, decided: NDArray[np.bool_], comparators_stated: bool, *, columns: int, most_blocks: int
) -> Floats:
    """A_tilde or B_tilde, with up to `most_blocks` blocks of `columns`: one for each tick that it looks back."""
    dacs = len(decided)
    path = matrix(name, np.zeros((dacs, columns)) if given is None else given, flat_is_row=dacs == 1)
    if not path.any():
        path = np.zeros((dacs, columns))
    elif not comparators_stated:
        raise CbgenError(f"{name} adds to what the comparators see of the states; give Gamma_tildeT too")
    blocks, rest = divmod(path.shape[1], columns)
    if len(path) not in (dacs, decided.sum()) or rest or blocks > most_blocks:
        each = "input" if most_blocks == 1 else f"control, repeated for up to {most_blocks} earlier ticks"
        raise CbgenError(
            f"{name} is {shape_text(path)}; it must be {dacs} x {columns}, with a row for each comparator "
            f"and a column for each {each}"
        )
    return row_for_each_dac(path, decided)
