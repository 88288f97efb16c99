"""The largest sine that a converter's controls keep in bounds."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cbgen.analog.signals import Sine
from cbgen.analog.simulation import simulate
from cbgen.analog.system import System
from cbgen.base.arrays import Floats
from cbgen.base.reproducible import settled

_STEP = 0.9
_PAPER_KAPPA = 1.05
_MULTI_LEVEL_SHARE = 0.95
_UNCANCELLED = 0.1
_ALIKE = 1.25
_OVERLOAD = 3  # times the states' peaks at a small input
_OVERLOADED_QUANTISER = 2  # times the largest quantisation error at a small input


def input_limit(system: System, over_inputs: Callable[[Floats], Any] = np.min) -> float:
    """About the largest input that the controls can cancel at all. The references cancel nothing."""
    if system.discrete:
        return _largest_level(system, over_inputs)
    return _as_input(system, system.mean_Gamma[:, system.decided], over_inputs) or 1.0


def input_spread(system: System) -> float:
    """The limit of the largest input over that of the smallest, which sets the full scale; 1 if they are alike."""
    spread = settled(input_limit(system, np.max) / input_limit(system), 2)
    return spread if spread > _ALIKE else 1.0


def reference_level(system: System) -> float:
    """About the input that the references amount to, and so take from the full scale."""
    return _as_input(system, system.mean_Gamma[:, ~system.decided], np.max) if system.references else 0.0


def _largest_level(system: System, over_inputs: Callable[[Floats], Any]) -> float:
    """The input in the band at which a modulator's v, with no quantisation error, would reach an outermost level."""
    low, high = system.band
    frequency = low + 0.1 * (high - low)
    levels = np.linalg.pinv(system.control_transfer(frequency)[0], 1e-30) @ system.transfer(frequency)[0]
    shares = (np.abs(levels) / system.quantisers.tops[:, None]).max(axis=0)
    return settled(float(over_inputs(1 / np.where(shares > 0, shares, 1))), 2)


def _as_input(system: System, Gamma: Floats, over_inputs: Callable[[Floats], Any]) -> float:
    direct = float(over_inputs(np.abs(np.linalg.pinv(system.B) @ Gamma).sum(axis=1)))
    # Where they act only behind a pre-filter, compare what they and the input do to the outputs.
    low, high = system.band
    rate = 2j * np.pi * (low + 0.1 * (high - low)) + 1e-3 * (high - low)
    gains = system.CT @ np.linalg.solve(rate * np.eye(system.states) - system.A, np.hstack([system.B, Gamma]))
    by_input, by_controls = np.hsplit(gains, [system.inputs])
    behind = float(over_inputs(np.abs(np.linalg.pinv(by_input) @ by_controls).sum(axis=1)))
    return settled(direct if direct > 0.3 * behind else behind, 5)


def nominal_full_scale(system: System) -> float:
    """The stated full scale, or else what the gains suggest. It is proportional to the unit of the input."""
    if system.full_scale is not None:
        return system.full_scale
    limit = input_limit(system)
    if not system.quantisers.is_binary:
        return _MULTI_LEVEL_SHARE * limit
    if system.discrete:
        return limit
    limit = min(limit, _limit_at_rest(system))
    return settled(limit if _has_largest_safe_gain(system, limit) else limit / _PAPER_KAPPA, 4)


def _limit_at_rest(system: System) -> float:
    Gamma = system.mean_Gamma[:, system.decided]
    levels = np.linalg.pinv(Gamma) @ system.B
    if np.any(np.linalg.norm(Gamma @ levels - system.B, axis=0) > _UNCANCELLED * np.linalg.norm(system.B, axis=0)):
        return np.inf
    return settled(float((np.abs(levels).sum(axis=0) / np.square(levels).sum(axis=0)).min()), 5)


def _has_largest_safe_gain(system: System, limit: float) -> bool:
    if system.states < 2 or system.inputs > 1 or system.B[1:].any():
        return False
    second = np.abs(system.mean_Gamma[1, system.decided])
    bits = int(np.count_nonzero(second)) if system.ladder.any() else 1
    first_state = abs(system.B[0, 0]) * system.T * limit * (1 + 2.0 ** (1 - bits))
    return bool(abs(abs(system.A[1, 0]) * first_state - second.sum()) < 1e-3 * second.sum())


def largest_input(system: System, held: float | None) -> float:
    """What an output word must span, on any input. `held` is the result of `full_scale`."""
    if system.full_scale is not None:
        return system.full_scale
    # A modulator takes slow inputs well beyond its largest sine, nearly up to its limit.
    slow = _first_amplitude(system) * (0.95 if system.discrete else 1)
    return max(held or 0, settled(slow, 3)) * input_spread(system)


def _first_amplitude(system: System) -> float:
    limit, amplitude = input_limit(system), nominal_full_scale(system)
    if 0.999 * amplitude > limit:
        amplitude = 0.95 * limit
    if system.references:
        amplitude = min(amplitude, max(limit - reference_level(system), 0.1 * limit))
    return amplitude


def full_scale(system: System) -> float | None:
    """The amplitude, in the units of u, or None where the states run away even with a small input."""
    limit = input_limit(system)
    samples = max(4096, int(32 * system.osr))
    low, high = system.band

    def peaks(amplitude: float) -> np.ndarray:
        tones = [
            Sine(low + part * (high - low), amplitude, input=i) for i in range(system.inputs) for part in (0.1, 0.9)
        ]
        runs = [simulate(system, samples, tone) for tone in tones]
        if any(run.ran_away for run in runs):
            return np.array([np.inf])
        if system.is_delta_sigma:
            return np.maximum(np.max([run.comparator_peaks for run in runs], axis=0) - system.quantisers.tops, 1)
        return np.max([run.peaks for run in runs], axis=0)

    quiet = peaks(0.1 * limit)
    if not np.isfinite(quiet).all():
        return None
    # Fine quantisers keep small inputs in far tighter bounds than the paper's, which is 1.
    bounds = np.maximum(_OVERLOAD * np.maximum(quiet, 0.1 * quiet.max()), min(1.0, 10 * quiet.max()))
    if system.is_delta_sigma:
        bounds = _OVERLOADED_QUANTISER * quiet
    amplitude = _first_amplitude(system)
    while amplitude > 0.1 * limit and np.any(peaks(amplitude) > bounds):
        amplitude *= _STEP
    return amplitude if amplitude == system.full_scale else float(f"{amplitude:.3g}")
