"""Guessing the comparators of a system that states none, and trying each guess in closed loop."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cbgen.analog.full_scale import input_limit
from cbgen.analog.sampled import open_loop
from cbgen.analog.signals import Sine
from cbgen.analog.simulation import simulate
from cbgen.analog.slow_modes import slow_projector
from cbgen.analog.system import System, default_comparators
from cbgen.base.arrays import Floats
from cbgen.base.factorisations import pseudo_inverse
from cbgen.base.reproducible import norm, product
from cbgen.base.spectrum import remove_tone

# Peaks of the states, in steps of the controls: within the first a loop is plainly in control, beyond the second not.
_TIGHT = 12
_LOST = 40
# An earlier guess is the likelier one, so a later one must hold the states this much more tightly.
_FAR_TIGHTER = 2
# The controls answer for a state unless they move it by less than this part of what the input does, as in a pre-filter.
_LEAST_HOLD = 0.1
_RANK_CUTOFF = 1e-7


@dataclass(frozen=True, eq=False)
class Guess:
    """A Gamma_tildeT, and whether it holds the states for a small input."""

    comparators: Floats
    holds: bool


def guess_comparators(system: System) -> Guess:
    """The default where it holds the loop, else the first of the other guesses that does, else the default."""
    default = _scaled(system, default_comparators(system.Gamma))
    if (excursion := _excursion(system, default)) <= _TIGHT:
        return Guess(default, True)
    others = (_scaled(system, it) for it in _other_guesses(system))
    tried = [(default, excursion), *((it, _excursion(system, it)) for it in others)]
    enough = min(_FAR_TIGHTER * min(excursion for _, excursion in tried), _LOST)
    return next((Guess(it, True) for it, excursion in tried if excursion <= enough), Guess(default, False))


def holds_loop(system: System, comparators: Floats) -> bool:
    return _excursion(system, comparators) <= _LOST


def output_comparators(system: System) -> Floats | None:
    """Rows of CT, signed to oppose the controls, if each control has an output of its own."""
    if len(system.CT) != system.dacs:
        return None
    gains = product(system.CT, product(slow_projector(system), system.Gamma))
    paired = _paired(gains, _left_inverse(gains))
    return _scaled(system, product(paired, system.CT)) if paired.any(axis=0).all() else None


def _scaled(system: System, comparators: Floats) -> Floats:
    """A quantiser of several levels has a gain too: that at which its own step takes out just what it saw."""
    gains = np.abs((comparators * open_loop(system).whole_pushes.T).sum(axis=1))
    return comparators / np.where((system.quantisers.tops > 1) & (gains > 0), gains, 1)[:, None]


def _other_guesses(system: System) -> Iterator[Floats]:
    """The likeliest first. An op-amp's control drives its virtual ground, and the comparator sees its output."""
    if (outputs := output_comparators(system)) is not None:
        yield outputs
    slow = slow_projector(system)
    gains = product(slow, system.Gamma)
    charges = product(_left_inverse(gains), slow)  # for each control, the part of the state that it alone moves
    yield _paired(gains, charges)
    yield -charges / system.T
    # Where the state turns far within one period, as in a band-pass, oppose where it is going.
    step = open_loop(system)
    yield -product(_left_inverse(product(step.held, gains)), product(slow, step.A))


def _left_inverse(gains: Floats) -> Floats:
    sizes = norm(gains, 0)
    sizes = np.where(sizes > 0, sizes, 1)
    return pseudo_inverse(gains / sizes, _RANK_CUTOFF) / sizes[:, None]


def _paired(gains: Floats, inverse: Floats) -> Floats:
    """Comparators that each see one row of `gains`: that of the largest relative gain (Bristol, 1966).

    Unlike the gain itself, it does not depend on the units of the rows.
    """
    controls = np.arange(gains.shape[1])
    rows = (gains * inverse.T).argmax(axis=0)
    comparators = np.zeros(inverse.shape)
    comparators[controls, rows] = np.where(gains[rows, controls] > 0, -1, 1)
    return comparators


def _excursion(system: System, comparators: Floats) -> float:
    """The largest state for a small sine, in steps of the controls; infinite where they do not follow the input."""
    trial = system.replace(Gamma_tildeT=comparators)
    step = open_loop(system)
    low, high = system.band
    frequency, limit, samples = low + 0.1 * (high - low), input_limit(system), max(4096, int(128 * system.osr))
    steps, by_input = (
        np.maximum(np.abs(push).sum(axis=1), np.abs(step.A @ push).sum(axis=1))
        for push in (step.whole_pushes * system.quantisers.tops, step.input_pushes * limit)
    )
    moved = steps > _LEAST_HOLD * by_input
    rates = (2j * np.pi * frequency + 1e-6 * (high - low)) * np.eye(system.states) - system.A
    worst = 0.0
    for driven, unopposed in enumerate(np.linalg.solve(rates, system.B).T):
        small = simulate(trial, samples, Sine(frequency, 0.1 * limit, input=driven))
        if small.ran_away:
            return np.inf
        worst = max(worst, float((small.peaks[moved] / steps[moved]).max(initial=0)))
        # Controls that only toggle leave a stable filter bounded too, but the input passes through it unopposed.
        large = simulate(trial, samples, Sine(frequency, 0.5 * limit, input=driven), keep_states=True)
        if large.states is not None and not large.ran_away:
            left = np.array([remove_tone(state, frequency * system.T)[0] for state in large.states.T])
            closed, opened = (np.linalg.norm(it[moved] / steps[moved]) for it in (left, 0.5 * limit * unopposed))
            if closed > max(0.5 * opened, 1):
                return np.inf
    return worst
