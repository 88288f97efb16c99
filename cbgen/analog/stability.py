"""The paper's conditions under which the controls of a chain of integrators keep its states bounded.

A stage has the gain β, and its control stands for an input of ±L. If the stage's input stays within ±b, and b ≤ L, then
its state stays within ±β T (b + L). A quantiser of N bits divides that last L by 2^(N-1). The first b is the full
scale.

The paper takes every bound as 1, which gives κ ≥ 1 and γ (1 + κ) ≤ 1, with κ = L and γ = β T. Likewise, where all
stages have the same L, the states are taken to be in the input's units, and each must stay within the full scale.
Otherwise they may have any units, and each must only stay within what the next stage's control can cancel.
"""

import numpy as np

from cbgen.analog.full_scale import nominal_full_scale
from cbgen.analog.system import System
from cbgen.base.arrays import Floats

# A full scale that is worked out from the gains has four digits.
_ROUNDING_OF_WORKED_OUT = 1e-3
_ROUNDING = 1e-9


def unmet_condition(system: System) -> str | None:
    """The first condition that fails, with its remedy, or None. Only chains and leapfrogs are judged.

    A reference control counts as a part of its stage's input. Of a calibrated system only the signs are judged: it is
    built, and its Gamma also stands in for errors of the other components.
    """
    reference_gains = np.abs(system.mean_Gamma[:, ~system.decided]).sum(axis=1)
    system = system.without_references()
    if (betas := _stage_gains(system)) is None:
        return None
    comparators = system.closed_loop().Gamma_tildeT
    own_controls = (comparators != 0).T
    if np.any(own_controls.sum(axis=0) != 1) or not own_controls.any(axis=1).all():
        return None
    own_gains = np.abs(system.mean_Gamma * own_controls).sum(axis=1)
    levels, full_scale = own_gains / betas, nominal_full_scale(system)
    # A single stage has no other to tell its unit by.
    in_one_unit = np.allclose(levels, levels[0], rtol=_ROUNDING, atol=0) if len(levels) > 1 else full_scale == 1
    ceilings = np.full(len(levels), full_scale) if in_one_unit else np.append(levels[1:], np.inf)
    slack = 1 + (_ROUNDING_OF_WORKED_OUT if system.full_scale is None and full_scale != 1 else _ROUNDING)
    input_bound = full_scale
    for stage, own in enumerate(own_controls):
        gains, number = system.mean_Gamma[stage], stage + 1
        if np.any(gains[own] * comparators[own, stage] > 0):
            return f"the control of stage {number} pushes its state outwards; check the signs in Gamma and Gamma_tildeT"
        if system.calibrated:
            continue
        bits = int(own.sum()) if system.ladder[own].any() else 1
        largest_drive = input_bound + levels[stage] * 2.0 ** (1 - bits)
        gamma, kappa = betas[stage] * system.T, levels[stage] / input_bound
        if kappa * slack < 1:
            return f"stage {number} has kappa = {kappa:.4g}, below 1; raise kappa, or keep the input below it"
        if gamma > (largest := ceilings[stage] / largest_drive) * slack:
            other = "" if in_one_unit else f", or raise kappa of stage {number + 1}"
            return f"stage {number} has gamma = {gamma:.4g}, above {largest:.4g}; lower gamma or kappa{other}"
        if reference_gains[stage] >= own_gains[stage]:
            return f"the reference into stage {number} outweighs its control; lower the reference's gain"
        if (extra := np.abs(gains[~own]).sum() / betas[stage] / input_bound) > kappa * slack:
            return f"the extra feedback to stage {number} adds up to {extra:.4g}, above its kappa; lower the feedback"
        input_bound = full_scale if in_one_unit else min(gamma * largest_drive, ceilings[stage])
    return None


def _stage_gains(system: System) -> Floats | None:
    """|β| of each stage, or None if the system is neither a chain nor a leapfrog with plain comparators."""
    if system.is_delta_sigma or system.loop.has_direct_paths or system.inputs > 1:
        return None
    betas = np.abs(np.append(system.B[0, 0], np.diag(system.A, -1)))
    skips_a_stage = system.B[1:].any() or np.tril(system.A, -2).any() or np.triu(system.A, 2).any()
    return None if skips_a_stage or not betas.all() else betas
