"""The paper's conditions under which the controls keep a chain's states within ±1 for inputs within ±1."""

import numpy as np

from cbgen.analog.system import System

_ROUNDING = 1e-9


def unmet_condition(system: System) -> str | None:
    """The first condition that fails, with its remedy. They say nothing of systems that are not chains or leapfrogs.

    A reference counts as a part of its stage's input. Of a calibrated system only the signs are judged: it is built,
    and its Gamma also stands in for errors of the other components.
    """
    if system.is_delta_sigma or system.A_tilde.any() or system.B_tilde.any():
        return None
    references = np.abs(system.mean_Gamma[:, ~system.decided]).sum(axis=1)
    system = system.without_references()
    beta = np.abs(np.append(system.B[0, 0], np.diag(system.A, -1)))
    stray = system.B[1:].any() or np.tril(system.A, -2).any() or np.triu(system.A, 2).any()
    if system.inputs > 1 or stray or not beta.all():
        return None
    sensing = system.Gamma_tildeT != 0
    if np.any(sensing.sum(axis=1) != 1) or not sensing.any(axis=0).all():
        return None
    for stage, own in enumerate(sensing.T):
        gains = system.mean_Gamma[stage]
        if np.any(gains[own] * system.Gamma_tildeT[own, stage] > 0):
            return (
                f"the control of stage {stage + 1} pushes its state outwards; check the signs in Gamma and Gamma_tildeT"
            )
        if system.calibrated:
            continue
        gamma, kappa = beta[stage] * system.T, np.abs(gains[own]).sum() / beta[stage]
        bits = int(own.sum()) if system.ladder[own].any() else 1
        largest = 1 / (1 + kappa * 2.0 ** (1 - bits))
        extra = np.abs(gains[~own]).sum() / beta[stage]
        if kappa < 1 - _ROUNDING:
            return f"stage {stage + 1} has kappa = {kappa:.4g}, below 1; raise kappa, or keep the input below it"
        if gamma > largest * (1 + _ROUNDING):
            return f"stage {stage + 1} has gamma = {gamma:.4g}, above {largest:.4g}; lower gamma or kappa"
        if references[stage] >= kappa * beta[stage]:
            return f"the reference into stage {stage + 1} outweighs its control; lower the reference's gain"
        if extra > kappa * (1 + _ROUNDING):
            return (
                f"the extra feedback to stage {stage + 1} adds up to {extra:.4g}, above its kappa; lower the feedback"
            )
    return None
