"""Built-in converters. Rates (`beta`, `rho`, `alpha`) are in 1/s, and `gamma` is `beta` over `fs`."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cbgen.analog.band import checked_osr
from cbgen.analog.full_scale import largest_input, nominal_full_scale
from cbgen.analog.system import System
from cbgen.analog.validation import MAX_STATES
from cbgen.base.arrays import MAX_CONTROLS, Floats
from cbgen.base.errors import CbgenError
from cbgen.base.values import number, per_stage, positive, whole

PerStage = float | Sequence[float] | Floats
OUTPUTS = ("all", "last")
# A topology whose gains suggest a larger full scale than this has its controls in other units, such as volts.
_MOST_HEADROOM = 3


def gamma_max(bits: int) -> float:
    """The paper's largest βT at which `bits`-bit quantisers keep the states bounded."""
    return 1 / (2.0 ** (1 - bits) + 1)


def chain(
    n: int,
    osr: float,
    *,
    gamma: PerStage | None = None,
    beta: PerStage | None = None,
    kappa: PerStage | None = None,
    rho: PerStage = 0.0,
    feedback: float | bool = 0.0,
    reference: float = 0.0,
    bits: int = 1,
    fs: float = 1.0,
    outputs: str = "all",
) -> System:
    """The chain of integrators: dx_l/dt = -rho_l x_l + beta_l x_(l-1) - |kappa_l beta_l| s_l.

    The defaults are the paper's example, gamma = 10/21.5 and kappa = 1.05; with several `bits` in each quantiser
    they are gamma_max and 1. `feedback` is the weight, relative to |beta_1|, with which every later control also
    drives the first stage; True is 1/(n(n-1)). `reference` is the weight of a known random bit there, which comes
    before the other controls, as s1: the reference control.

    There are `n` stages, clocked at `fs` Hz, for a band of `fs` / (2 `osr`). `gamma`, `beta`, `kappa` and the leak
    `rho` are one value, or one for each stage. `outputs` says which states the estimator takes as bounded, "all" or the
    "last". η is the gain to the last state at the band edge.
    """
    n, osr, bits, fs = _checked(n, osr, bits, fs)
    rates = _rates(n, fs, gamma, beta, 10 / 21.5 if bits == 1 else gamma_max(bits))
    if kappa is None:
        kappa = 1.05 if bits == 1 else 1.0
    keys = _stages(rates, kappa, rho, feedback, bits, fs, outputs)
    with np.errstate(over="ignore"):
        eta2 = np.prod(rates**2 / (np.square(np.pi * fs / osr) + np.diag(keys["A"]) ** 2))
    if not 0 < eta2 < np.inf:
        raise CbgenError("the chain's gain is out of range; check gamma, or beta and fs")
    return with_unit_full_scale(System(**_with_reference(keys, reference), eta2=float(eta2), osr=osr))


def leapfrog(
    n: int,
    osr: float,
    *,
    gamma: PerStage | None = None,
    beta: PerStage | None = None,
    alpha: PerStage | None = None,
    kappa: PerStage = 1.0,
    rho: PerStage = 0.0,
    feedback: float | bool = 0.0,
    reference: float = 0.0,
    bits: int = 1,
    fs: float = 1.0,
    outputs: str = "all",
) -> System:
    """The chain with each state also fed back to the stage before it, with weight `alpha` (n - 1 of them).

    The defaults are gamma = gamma_max (1/2 for one bit) and alpha = -ω_B²/(4 beta). η is ‖G‖ at the band edge.
    The other parameters are those of `chain`.
    """
    n, osr, bits, fs = _checked(n, osr, bits, fs)
    rates = _rates(n, fs, gamma, beta, gamma_max(bits))
    keys = _stages(rates, kappa, rho, feedback, bits, fs, outputs)
    back = -np.square(np.pi * fs / osr) / (4 * rates[1:]) if alpha is None else per_stage("alpha", alpha, n - 1)
    keys["A"] += np.diag(back, 1)
    return with_unit_full_scale(System(**_with_reference(keys, reference), osr=osr))


TOPOLOGIES: dict[str, Callable[..., System]] = {"chain": chain, "leapfrog": leapfrog}


def with_unit_full_scale(system: System) -> System:
    """A built-in converter is made for inputs within ±1. It states that where its matrices alone suggest otherwise."""
    suggested = nominal_full_scale(system)
    if suggested > _MOST_HEADROOM or (suggested == 1 and largest_input(system, None) > 0.5):
        return system
    return system.replace(full_scale=1.0)


def _checked(n: Any, osr: Any, bits: Any, fs: Any) -> tuple[int, float, int, float]:
    n, bits, fs = whole("n", n, 1, MAX_STATES), whole("bits", bits, 1, MAX_CONTROLS), positive("fs", fs)
    if n * bits > MAX_CONTROLS:
        raise CbgenError(
            f"{n} stages of {bits} bits are {n * bits} controls; lower n or bits for at most {MAX_CONTROLS}"
        )
    if not 1e-20 < fs < 1e20:
        raise CbgenError(f"fs is {fs:g}; give the control clock in Hz")
    return n, checked_osr(osr), bits, fs


def _rates(n: int, fs: float, gamma: Any, beta: Any, default_gamma: float) -> Floats:
    """Each stage's beta, from the one of `gamma` and `beta` that is given."""
    if gamma is not None and beta is not None:
        raise CbgenError("gamma and beta both set the stages' gain (gamma = beta / fs); give only one of them")
    if beta is None:
        gains = per_stage("gamma", default_gamma if gamma is None else gamma, n)
    else:
        rates = per_stage("beta", beta, n)
        gains = rates / fs
    for gain in gains:
        if not 1e-6 <= abs(gain) <= 100:
            remedy = "use a gain near 0.5" if beta is None else "beta is in 1/s, so check it and the clock, fs"
            raise CbgenError(f"a stage has gamma = beta / fs = {gain:g}; {remedy}")
    return gains * fs if beta is None else rates


def _with_reference(keys: dict[str, Any], gain: Any) -> dict[str, Any]:
    """The keys with a reference control before the others. It enters where the input does, scaled by `gain`."""
    if not (gain := number("reference", gain)):
        return keys
    if abs(gain) >= 1:
        raise CbgenError(f"reference is {gain:g}, which leaves the input no room; give a gain below 1, such as 0.1")
    return keys | {"Gamma": np.hstack([-gain * np.abs(keys["B"]), keys["Gamma"]]), "references": [1]}


def _stages(beta: Floats, kappa: Any, rho: Any, feedback: Any, bits: int, fs: float, outputs: str) -> dict[str, Any]:
    """The system keys of a chain. A stage's controls are adjacent, the coarsest bit first."""
    n = len(beta)
    kappa, rho = per_stage("kappa", kappa, n), per_stage("rho", rho, n)
    if np.any((kappa == 0) | ((kappa < 0) & (beta > 0))):
        raise CbgenError("kappa must be above 0 (or share the sign of a negative beta), or a control feeds its state")
    if np.any(rho < 0):
        raise CbgenError(f"rho is {rho.min():g}; a stage's leak must be 0 or more")
    if outputs not in OUTPUTS:
        raise CbgenError(f"outputs is {outputs!r}; use 'all' or 'last'")
    if isinstance(feedback, bool):
        feedback = feedback / max(n * (n - 1), 1)
    drive = np.diag(np.abs(kappa * beta))
    drive[0, 1:] = number("feedback", feedback) * abs(beta[0])
    weights = (1 << np.arange(bits)[::-1]) / (2**bits - 1)  # they add up to 1: kappa is the outermost level
    # Each bit takes from the comparators' input what it will take from the state within one clock period.
    ladder = np.kron(np.diag(np.diag(drive) / fs), np.tril(np.tile(-weights, (bits, 1)), -1))
    return {
        "A": np.diag(beta[1:], -1) - np.diag(rho),
        "B": beta[0] * np.eye(n, 1),
        "Gamma": np.kron(-drive, weights),
        "T": 1 / fs,
        "CT": np.eye(n) if outputs == "all" else np.eye(n)[-1:],
        "Gamma_tildeT": np.repeat(np.eye(n), bits, axis=0),
        "ladder": ladder,
    }
