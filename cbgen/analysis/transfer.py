"""The paper's transfer functions. Frequencies are in Hz; results have shape (frequencies, rows, columns)."""

import numpy as np
from numpy.typing import ArrayLike

from cbgen.analog.band import crossing
from cbgen.analog.system import System
from cbgen.base.arrays import Complexes, Floats


def decibels(power: ArrayLike) -> Floats:
    """A power, or a ratio of powers, in dB. Zero gives -inf."""
    with np.errstate(divide="ignore"):
        return 10 * np.log10(power)


def row_power(transfer: Complexes, row: int) -> Floats:
    """The squared norm of one row at each frequency."""
    return np.sum(np.abs(transfer[:, row]) ** 2, axis=1)


def ntf(system: System, frequencies: ArrayLike) -> Complexes:
    """The noise transfer function H = Gᴴ (G Gᴴ + η² I)⁻¹, from the outputs y to the estimates: Section II-B, (13)."""
    # G Gᴴ has low rank and dwarfs η² in the band, so it cannot be inverted as it stands.
    left, gains, right = np.linalg.svd(system.transfer(frequencies), full_matrices=False)
    inverted = gains / (gains**2 + system.eta2)
    return ((left * inverted[:, None, :]) @ right).conj().swapaxes(1, 2)


def stf(system: System, frequencies: ArrayLike, built: System | None = None) -> Complexes:
    """The signal transfer function H G, from the inputs to the estimates: Section II-B, (14).

    `built` is the real converter, where it differs from the `system` that the filter is for.
    """
    return ntf(system, frequencies) @ (built or system).transfer(frequencies)


def critical_frequency(system: System) -> float | None:
    """The highest frequency below the control clock at which ‖G‖ = η, if there is one: Section II-C, (19)."""
    # The grid only brackets the crossing. Its points in the band catch a narrow band-pass.
    grid = np.union1d(
        np.geomspace(1e-5, min(system.model.highest_cycles, 1), 400) * system.fs, np.linspace(*system.band, 65)[1:]
    )
    above = np.flatnonzero(system.gain(grid) ** 2 >= system.eta2)
    if not above.size or above[-1] == len(grid) - 1:
        return None
    return crossing(system.model, np.sqrt(system.eta2), grid[above[-1]], grid[above[-1] + 1])


def stf_over_ntf(system: System, frequency: float) -> float:
    """‖STF‖ / ‖NTF‖, which for one input is η at the critical frequency: Section II-C, (20)."""
    return float(np.linalg.norm(stf(system, frequency)) / np.linalg.norm(ntf(system, frequency)))
