"""Guessing the comparators of a system that states none, and trying each guess in closed loop."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from cbgen.analog.closed_loop import ClosedLoop
from cbgen.analog.input_range import input_limit
from cbgen.analog.loop import ControlLoop, row_for_each_dac, without_references
from cbgen.analog.model import LinearModel
from cbgen.analog.signals import Sine
from cbgen.analog.simulator import Simulator
from cbgen.analog.slow_modes import slow_projector
from cbgen.base.arrays import Floats
from cbgen.base.factorisations import pseudo_inverse
from cbgen.base.reproducible import norm, product
from cbgen.base.spectrum import remove_tone

# The peak of the states, in steps of the controls, up to which a loop is plainly in control, and from which it is not.
_TIGHT = 12
_LOST = 40
# An earlier guess is the likelier one, so a later one must hold the states this much more tightly.
_FAR_TIGHTER = 2
# The controls answer for a state unless they move it by less than this part of what the input does, as in a pre-filter.
_LEAST_HOLD = 0.1
_RANK_CUTOFF = 1e-7


@lru_cache(maxsize=32)
def close_loop(model: LinearModel, loop: ControlLoop) -> ClosedLoop:
    """The converter with its stated comparators, or else with a guess. Only a guess that is in doubt is simulated."""
    if loop.Gamma_tildeT is not None:
        return ClosedLoop(model, loop, loop.Gamma_tildeT)
    if loop.handed_on is not None:
        return ClosedLoop(model, loop, loop.handed_on, holds_loop(model, loop, loop.handed_on))
    if loop.comparators_in_doubt(model):
        comparators, holds = _best_guess(*without_references(model, loop))
    else:
        comparators, holds = _default_comparators(model.Gamma[:, loop.decided]), True
    return ClosedLoop(model, loop, row_for_each_dac(comparators, loop.decided), holds)


def holds_loop(model: LinearModel, loop: ControlLoop, comparators: Floats) -> bool:
    """Whether these comparators hold the states in a simulation."""
    return _excursion(model, loop, comparators) <= _LOST


def output_comparators(model: LinearModel) -> Floats | None:
    """The rows of CT, signed to oppose the controls; or None unless each control has an output of its own."""
    if len(model.CT) != model.dacs:
        return None
    gains = product(model.CT, product(slow_projector(model), model.Gamma))
    paired = _paired(gains, _left_inverse(gains))
    return _scaled(model, product(paired, model.CT)) if paired.any(axis=0).all() else None


def _best_guess(model: LinearModel, loop: ControlLoop) -> tuple[Floats, bool]:
    """The first guess that holds the states about as tightly as any, with True; or else the default, with False."""
    default = _scaled(model, _default_comparators(model.Gamma))
    if (excursion := _excursion(model, loop, default)) <= _TIGHT:
        return default, True
    others = (_scaled(model, guess) for guess in _other_guesses(model))
    tried = [(default, excursion), *((guess, _excursion(model, loop, guess)) for guess in others)]
    enough = min(_FAR_TIGHTER * min(excursion for _, excursion in tried), _LOST)
    return next(((guess, True) for guess, excursion in tried if excursion <= enough), (default, False))


def _default_comparators(Gamma: Floats) -> Floats:
    """Each control opposes its own state if it has one, and else all the states that it drives."""
    square = Gamma.shape[0] == Gamma.shape[1]
    return -np.diag(np.diag(Gamma)) if square and np.diag(Gamma).all() else -Gamma.T


def _scaled(model: LinearModel, comparators: Floats) -> Floats:
    """The comparators, with each multi-level quantiser at the gain where its own push cancels just what it saw."""
    gains = np.abs((comparators * model.open_loop.whole_pushes.T).sum(axis=1))
    return comparators / np.where((model.quantisers.tops > 1) & (gains > 0), gains, 1)[:, None]


def _other_guesses(model: LinearModel) -> Iterator[Floats]:
    """The guesses after the default, the likeliest first.

    They suit models of op-amps, where a control drives the virtual ground and the comparator sees the output.
    """
    if (outputs := output_comparators(model)) is not None:
        yield outputs
    slow = slow_projector(model)
    gains = product(slow, model.Gamma)
    charges = product(_left_inverse(gains), slow)  # for each control, the part of the state that it alone moves
    yield _paired(gains, charges)
    yield -charges / model.T
    # Where the state turns far within one period, as in a band-pass, oppose where it is going.
    step = model.open_loop
    yield -product(_left_inverse(product(step.held, gains)), product(slow, step.A))


def _left_inverse(gains: Floats) -> Floats:
    """A pseudo-inverse whose rank does not depend on the sizes of the columns."""
    sizes = norm(gains, 0)
    sizes = np.where(sizes > 0, sizes, 1)
    return pseudo_inverse(gains / sizes, _RANK_CUTOFF) / sizes[:, None]


def _paired(gains: Floats, inverse: Floats) -> Floats:
    """Comparators that each see one row of `gains`: that of the largest relative gain (Bristol, 1966).

    `inverse` is the left inverse of `gains`. The relative gain does not depend on the units of the rows.
    """
    controls = np.arange(gains.shape[1])
    rows = (gains * inverse.T).argmax(axis=0)
    comparators = np.zeros(inverse.shape)
    comparators[controls, rows] = np.where(gains[rows, controls] > 0, -1, 1)
    return comparators


def _excursion(model: LinearModel, loop: ControlLoop, comparators: Floats) -> float:
    """The largest state for a small sine, in steps of the controls; infinite where they do not follow the input."""
    trial = ClosedLoop(model, loop, row_for_each_dac(comparators, loop.decided))
    step = model.open_loop
    low, high = model.band
    frequency, limit, samples = low + 0.1 * (high - low), input_limit(model, loop), max(4096, int(128 * model.osr))
    steps, by_input = (
        np.maximum(np.abs(push).sum(axis=1), np.abs(step.A @ push).sum(axis=1))
        for push in (step.whole_pushes * model.quantisers.tops, step.input_pushes * limit)
    )
    moved = steps > _LEAST_HOLD * by_input
    rates = (2j * np.pi * frequency + 1e-6 * (high - low)) * np.eye(model.states) - model.A
    worst = 0.0
    for driven, unopposed in enumerate(np.linalg.solve(rates, model.B).T):
        small = Simulator(trial, Sine(frequency, 0.1 * limit, input=driven))
        small.record(samples)
        if small.ran_away:
            return np.inf
        worst = max(worst, float((small.peaks[moved] / steps[moved]).max(initial=0)))
        # Controls that only toggle leave a stable filter bounded too, but the input passes through it unopposed.
        large = Simulator(trial, Sine(frequency, 0.5 * limit, input=driven))
        states = large.record(samples, keep_states=True)[1]
        if states is not None and not large.ran_away:
            left = np.array([remove_tone(state, frequency * model.T)[0] for state in states.T])
            closed, opened = (np.linalg.norm(tone[moved] / steps[moved]) for tone in (left, 0.5 * limit * unopposed))
            if closed > max(0.5 * opened, 1):
                return np.inf
    return worst
