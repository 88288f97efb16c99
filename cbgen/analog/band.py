"""A converter's band and its η, each from the other where only one is given."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from cbgen.analog.model import LinearModel
from cbgen.base.decimals import decimals, precision, solve
from cbgen.base.errors import CbgenError
from cbgen.base.values import is_list, number, positive

MIN_OSR = 2
MAX_OSR = 1024
_ROUNDING = 1e-9
# A modulator is a high-pass if its power gain at the band's upper edge is so many times that at the lower one.
_HIGH_PASS = 100

Model = TypeVar("Model", bound=LinearModel)


def with_band(model: Model, eta2: Any, osr: Any, band: Any) -> Model:
    """The model with its band and its η², from a user's keys. Any of them may be None, but not all."""
    eta2 = None if eta2 is None else positive("eta2", eta2)
    model = replace(model, band=_band_from(model, eta2, osr, band))
    return replace(model, eta2=_eta2_at_band_edge(model) if eta2 is None else eta2)


def _band_from(model: LinearModel, eta2: float | None, osr: Any, band: Any) -> tuple[float, float]:
    osr = None if osr is None else checked_osr(osr)
    if band is not None:
        if not is_list(band) or len(band) != 2:
            raise CbgenError("band must be two frequencies in Hz; write band = [low, high]")
        low, high = (number("an edge of band", edge) for edge in band)
        if not 0 <= low < high <= 0.5 * model.fs * (1 + _ROUNDING):
            raise CbgenError(
                f"band is [{low:g}, {high:g}]; it must rise from low to high, "
                f"between 0 and half the clock ({0.5 * model.fs:g} Hz)"
            )
    elif osr is not None:
        low, high = 0.0, 0.5 / (model.T * osr)
    elif eta2 is not None:
        low, high = _crossings(model, eta2)
    else:
        raise CbgenError("the system has no bandwidth; give eta2, osr or band")
    actual = 0.5 * model.fs / (high - low)
    if not MIN_OSR * (1 - _ROUNDING) <= actual <= MAX_OSR * (1 + _ROUNDING) or high > 0.5 * model.fs * (1 + _ROUNDING):
        raise CbgenError(
            f"the band from {low:g} to {high:g} Hz is an OSR of {actual:.4g}; change "
            f"{'eta2' if band is None else 'band'} or T for an OSR from {MIN_OSR} to {MAX_OSR}, below fs/2"
        )
    if osr is not None and abs(actual / osr - 1) > 1e-3:
        raise CbgenError(f"osr is {osr:g} but band is an OSR of {actual:.4g}; give only one of them")
    return low, high


def _crossings(model: LinearModel, eta2: float) -> tuple[float, float]:
    """The lowest and the highest frequency at which ‖G‖ reaches η."""
    eta = np.sqrt(eta2)
    resonances = model.resonances  # a grid alone would miss a narrow peak
    grid = model.fs * np.geomspace(1e-7, min(model.highest_cycles, 1e3), 1000)
    grid = np.union1d(grid, resonances[(resonances > grid[0]) & (resonances < grid[-1])])
    above = np.flatnonzero(model.gain(grid) >= eta)
    if not len(above):
        raise CbgenError(f"the system's gain never reaches eta2 = {eta2:g}; lower eta2, or give osr or band")
    if above[-1] == len(grid) - 1:
        raise CbgenError(f"the system's gain never falls to eta2 = {eta2:g}; raise eta2, or give osr or band")
    low = crossing(model, eta, grid[above[0]], grid[above[0] - 1]) if above[0] else 0.0
    high = crossing(model, eta, grid[above[-1]], grid[above[-1] + 1])
    if low == high:
        raise CbgenError(f"the system's gain only touches eta2 = {eta2:g}; lower eta2, or give osr or band")
    return low, high


def _eta2_at_band_edge(model: LinearModel) -> float:
    """‖G‖² at the upper edge; or at the lower one for a high-pass modulator, whose poles lie at the upper."""
    eta2 = _power_gain(model, model.band[1])
    if model.discrete and not eta2 < _HIGH_PASS * (lower := _power_gain(model, model.band[0])) and lower > 0:
        eta2 = lower
    if not 1e-300 < eta2 < 1e300:
        raise CbgenError(f"the system's gain at the band edge is {np.sqrt(eta2):g}; check the matrices, or give eta2")
    return eta2


def crossing(model: LinearModel, eta: float, inside: float, outside: float) -> float:
    """The frequency at which ‖G‖ = `eta`, between one `inside`, where ‖G‖ reaches that, and one `outside`.

    The bisection ends on two neighbouring floats, so the last bits of its bounds do not matter.
    """
    while (middle := (inside + outside) / 2) not in (inside, outside):
        inside, outside = (middle, outside) if _power_gain(model, middle) >= eta * eta else (inside, middle)
    return float(inside)


def _power_gain(model: LinearModel, frequency: float) -> float:
    """‖G‖², correctly rounded: η² and the band are written to files, which must not depend on the processor."""
    with precision():
        A, B, CT = decimals(model.A), decimals(model.B), decimals(model.CT)
        sigma, omega = (part * decimals(np.eye(model.states)) for part in model.exact_variable(frequency))
        # The real and the imaginary part of (σ + iω - A) x = B.
        real, imaginary = np.vsplit(
            solve(np.block([[sigma - A, -omega], [omega, sigma - A]]), np.vstack([B, 0 * B])), 2
        )
        return float(np.square(CT @ real + decimals(model.D)).sum() + np.square(CT @ imaginary).sum())


def checked_osr(value: Any) -> float:
    """A user's OSR as a number within the limits."""
    osr = number("osr", value)
    if not MIN_OSR <= osr <= MAX_OSR:
        raise CbgenError(f"osr is {osr:g}; use an OSR from {MIN_OSR} to {MAX_OSR}")
    return osr
