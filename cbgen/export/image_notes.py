"""Where a loaded set of coefficients falls short of a core that was made for its system."""

import numpy as np

from cbgen.analog.system import System
from cbgen.base.arrays import Floats
from cbgen.base.messages import Message, Option
from cbgen.blueprint import Blueprint
from cbgen.estimator.passband import gains_db
from cbgen.planner.budget import CONTRACT_GAIN_DB, CONTRACT_WHOLE_BAND_DB

# The frequencies in the band at which two gains are compared.
_POINTS = 512
# Two numbers whose relative difference is smaller than this count as equal.
_ROUNDING = 1e-9
# A smaller difference of the gain would be printed as 0.00 dB.
_NOTABLE_DB = 0.005


def image_notes(nominal: Blueprint, loaded: Blueprint) -> list[Message]:
    """What a user must know about `loaded`, which is the core `nominal` with the coefficients of another system."""
    notes = []
    other_passband = nominal.trimmable and _differ_beyond_gamma(nominal.system, loaded.system)
    if other_passband and (difference := _gain_difference(nominal, loaded)) >= _NOTABLE_DB:
        may_be_loadable = nominal.plan.fabric.policy.has_memories
        notes.append(
            Message(
                "the system differs from the core's in more than Gamma, and a trimmable core keeps its nominal "
                f"passband: in the band, its gain is up to {difference:.2f} dB from that of the system's own filter; "
                "only a ",
                Message(Option("loadable", True), " core") if may_be_loadable else "core made for it",
                " follows it",
            )
        )
    if breaches := _breaches(loaded, gain_is_told=bool(notes)):
        larger_tolerance = "" if other_passband else Message(", or with a larger ", Option("tolerance"))
        notes.append(
            Message(
                f"with these coefficients the core {' and '.join(breaches)}; generate one for this system itself",
                larger_tolerance,
            )
        )
    return notes


def _breaches(loaded: Blueprint, gain_is_told: bool) -> list[str]:
    """The rules of the accuracy contract that the loaded core was measured to break, each as a phrase."""
    accuracy, breaches = loaded.accuracy, []
    if accuracy is None:
        return []
    if accuracy.loss > loaded.options.max_loss:
        breaches.append(f"loses {accuracy.loss:.1f} dB")
    if accuracy.gain_error > CONTRACT_GAIN_DB and not gain_is_told:
        breaches.append(f"has a gain that is {accuracy.gain_error:.3f} dB off")
    if accuracy.whole_band_excess > CONTRACT_WHOLE_BAND_DB:
        breaches.append(f"adds {accuracy.whole_band_excess:.1f} dB to the noise over the whole output band")
    return breaches


def _differ_beyond_gamma(one: System, other: System) -> bool:
    """Whether the two systems differ in anything that shapes the passband. Another clock alone does not."""

    def per_sample(system: System) -> list[Floats]:
        return [system.A * system.per_tick, system.B * system.per_tick, system.CT, np.multiply(system.band, system.T)]

    return abs(one.eta2 / other.eta2 - 1) > _ROUNDING or any(
        a.shape != b.shape or not np.allclose(a, b, rtol=_ROUNDING, atol=0)
        for a, b in zip(per_sample(one), per_sample(other), strict=True)
    )


def _gain_difference(nominal: Blueprint, loaded: Blueprint) -> float:
    """The largest difference between the two references' gains over the loaded system's band, in dB."""
    low, high = np.multiply(loaded.system.band, loaded.system.T)
    # The points avoid DC and the band's centre, where a pole may lie.
    cycles = low + (high - low) * np.append(np.arange(_POINTS) + 0.5, _POINTS) / _POINTS
    kept, own = (gains_db(core.reference, cycles * core.system.fs) for core in (nominal, loaded))
    return float(np.abs(kept - own).max())
