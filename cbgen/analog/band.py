"""A converter's band and its η, each from the other where only one is given."""

from typing import TYPE_CHECKING, Any

import numpy as np

from cbgen.base.decimals import PI, decimals, precision, solve
from cbgen.base.errors import CbgenError
from cbgen.base.reproducible import phasor
from cbgen.base.values import is_list, number

if TYPE_CHECKING:
    from cbgen.analog.system import System

MIN_OSR = 2
MAX_OSR = 1024
_ROUNDING = 1e-9
_HIGH_PASS = 100  # times the power gain at its lower edge: such a band has its poles at the upper one


def band_from(system: "System", eta2: float | None, osr: Any, band: Any) -> tuple[float, float]:
    osr = None if osr is None else checked_osr(osr)
    if band is not None:
        if not is_list(band) or len(band) != 2:
            raise CbgenError("band must be two frequencies in Hz; write band = [low, high]")
        low, high = (number("an edge of band", edge) for edge in band)
        if not 0 <= low < high <= 0.5 * system.fs * (1 + _ROUNDING):
            raise CbgenError(
                f"band is [{low:g}, {high:g}]; it must rise from low to high, "
                f"between 0 and half the clock ({0.5 * system.fs:g} Hz)"
            )
    elif osr is not None:
        low, high = 0.0, 0.5 / (system.T * osr)
    elif eta2 is not None:
        low, high = _crossings(system, eta2)
    else:
        raise CbgenError("the system has no bandwidth; give eta2, osr or band")
    actual = 0.5 * system.fs / (high - low)
    if not MIN_OSR * (1 - _ROUNDING) <= actual <= MAX_OSR * (1 + _ROUNDING) or high > 0.5 * system.fs * (1 + _ROUNDING):
        raise CbgenError(
            f"the band from {low:g} to {high:g} Hz is an OSR of {actual:.4g}; change "
            f"{'eta2' if band is None else 'band'} or T for an OSR from {MIN_OSR} to {MAX_OSR}, below fs/2"
        )
    if osr is not None and abs(actual / osr - 1) > 1e-3:
        raise CbgenError(f"osr is {osr:g} but band is an OSR of {actual:.4g}; give only one of them")
    return low, high


def _crossings(system: "System", eta2: float) -> tuple[float, float]:
    """The lowest and the highest frequency at which ‖G‖ reaches η."""
    eta = np.sqrt(eta2)
    poles = np.linalg.eigvals(system.A)  # a grid alone would miss a narrow peak
    resonances = np.abs(np.angle(poles) * system.fs if system.discrete else poles.imag) / (2 * np.pi)
    grid = system.fs * np.geomspace(1e-7, 0.5 if system.discrete else 1e3, 1000)
    grid = np.union1d(grid, resonances[(resonances > grid[0]) & (resonances < grid[-1])])
    above = np.flatnonzero(system.gain(grid) >= eta)
    if not len(above):
        raise CbgenError(f"the system's gain never reaches eta2 = {eta2:g}; lower eta2, or give osr or band")
    if above[-1] == len(grid) - 1:
        raise CbgenError(f"the system's gain never falls to eta2 = {eta2:g}; raise eta2, or give osr or band")
    low = crossing(system, eta, grid[above[0]], grid[above[0] - 1]) if above[0] else 0.0
    high = crossing(system, eta, grid[above[-1]], grid[above[-1] + 1])
    if low == high:
        raise CbgenError(f"the system's gain only touches eta2 = {eta2:g}; lower eta2, or give osr or band")
    return low, high


def eta2_at_band_edge(system: "System") -> float:
    eta2 = _power_gain(system, system.band[1])
    if system.discrete and not eta2 < _HIGH_PASS * (lower := _power_gain(system, system.band[0])) and lower > 0:
        eta2 = lower
    if not 1e-300 < eta2 < 1e300:
        raise CbgenError(f"the system's gain at the band edge is {np.sqrt(eta2):g}; check the matrices, or give eta2")
    return eta2


def crossing(system: "System", eta: float, inside: float, outside: float) -> float:
    """Where ‖G‖ = `eta`, between a frequency at which it reaches that and one at which it does not.

    The bisection ends on two neighbouring floats, so the last bits of its bounds do not matter.
    """
    while (middle := (inside + outside) / 2) not in (inside, outside):
        inside, outside = (middle, outside) if _power_gain(system, middle) >= eta * eta else (inside, middle)
    return float(inside)


def _power_gain(system: "System", frequency: float) -> float:
    """‖G‖², correctly rounded: η² and the band are written to files, which must not depend on the processor."""
    with precision():
        A, B, CT = decimals(system.A), decimals(system.B), decimals(system.CT)
        one, z = np.eye(system.states), phasor(frequency * system.T)
        if system.discrete:
            sigma, omega = decimals(z.real * one), decimals(z.imag * one)
        else:
            sigma, omega = decimals(0 * one), 2 * PI * decimals(frequency * one)
        # The real and the imaginary part of (σ + iω - A) x = B.
        real, imaginary = np.vsplit(
            solve(np.block([[sigma - A, -omega], [omega, sigma - A]]), np.vstack([B, 0 * B])), 2
        )
        return float(np.square(CT @ real + decimals(system.D)).sum() + np.square(CT @ imaginary).sum())


def checked_osr(value: Any) -> float:
    osr = number("osr", value)
    if not MIN_OSR <= osr <= MAX_OSR:
        raise CbgenError(f"osr is {osr:g}; use an OSR from {MIN_OSR} to {MAX_OSR}")
    return osr
