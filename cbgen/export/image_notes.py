"""Where a loaded set of coefficients falls short of a core that was made for its system."""

import numpy as np

from cbgen.analog.system import System
from cbgen.base.arrays import Floats
from cbgen.blueprint import Blueprint
from cbgen.estimator.passband import gains_db

_POINTS = 512
_ROUNDING = 1e-9
_NOTABLE_DB = 0.005


def image_notes(nominal: Blueprint, loaded: Blueprint) -> list[str]:
    notes = []
    if (
        nominal.trimmable
        and _differ_beyond_gamma(nominal.system, loaded.system)
        and _gain_difference(nominal, loaded) >= _NOTABLE_DB
    ):
        notes.append(
            "the system differs from the core's in more than Gamma, and a trimmable core keeps its nominal passband: "
            f"in the band, its gain is up to {_gain_difference(nominal, loaded):.2f} dB from that of the system's own "
            f"filter; only a {'core made for it' if nominal.on_chip else '--loadable core'} follows it"
        )
    if loaded.accuracy and loaded.accuracy.loss > loaded.options.max_loss:
        notes.append(
            f"with these coefficients the core loses {loaded.accuracy.loss:.1f} dB; generate one for this system itself"
        )
    return notes


def _differ_beyond_gamma(one: System, other: System) -> bool:
    def per_sample(system: System) -> list[Floats]:
        return [system.A * system.per_tick, system.B * system.per_tick, system.CT, np.multiply(system.band, system.T)]

    return abs(one.eta2 / other.eta2 - 1) > _ROUNDING or any(
        a.shape != b.shape or not np.allclose(a, b, rtol=_ROUNDING, atol=0)
        for a, b in zip(per_sample(one), per_sample(other), strict=True)
    )


def _gain_difference(nominal: Blueprint, loaded: Blueprint) -> float:
    """The largest over the loaded system's band, in dB."""
    low, high = np.multiply(loaded.system.band, loaded.system.T)
    # Off the band's centre and DC, where a pole may lie.
    cycles = low + (high - low) * np.append(np.arange(_POINTS) + 0.5, _POINTS) / _POINTS
    kept, own = (gains_db(core.reference, cycles * core.system.fs) for core in (nominal, loaded))
    return float(np.abs(kept - own).max())
