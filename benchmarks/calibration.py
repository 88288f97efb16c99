"""How close calibration comes to the filter built from the true values.

Usage: python benchmarks/calibration.py [--seeds N] [--osr OSR] [--idle]
Exits with 1 if a unit with mismatch alone ends more than 1 dB from that filter, or its fit takes over 10 s.
"""

import argparse
import itertools
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np

from cbgen.analog.signals import Sine
from cbgen.analog.simulation import simulate
from cbgen.analog.system import System
from cbgen.analog.topologies import chain, leapfrog
from cbgen.base.errors import CbgenWarning
from cbgen.calibration.procedure import calibrate

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from real_converter import build, tone_and_snr

TOPOLOGIES = {
    "chain": chain,
    "chain, feedback": partial(chain, feedback=True),
    "leapfrog": leapfrog,
}
ERRORS = {"mismatch": {}, "+ amplifier gain 500": {"amplifier_gain": 500}, "+ delays to T/4": {"delay": 0.25}}


def trial(nominal: System, seed: int, errors: dict[str, float]) -> tuple[float, float, float, bool, float]:
    """The true SNR, the nominal and the calibrated filter's against it, whether the fit helped, and its CPU time."""
    unit = build(nominal, seed, tolerance=0.05 if nominal.references else 0.02, **errors)
    random = np.random.default_rng([seed, nominal.states])
    tone = random.uniform(0.05, 0.8) * nominal.band[1]
    other = (tone + random.uniform(0.2, 0.6) * nominal.band[1]) % (0.8 * nominal.band[1]) + 0.05 * nominal.band[1]
    words = unit.idle() if nominal.references else unit.record(tone)
    start = time.process_time()
    result = calibrate(words, nominal, None if nominal.references else tone * random.uniform(0.9, 1.1))
    seconds = time.process_time() - start
    if simulate(result.system, 16384, Sine(other, 0.7)).ran_away:
        sys.exit(f"seed {seed}: the calibrated system runs away in closed loop")
    check = unit.record(other, 0.7)
    # A fit that does not help is not written, and the user keeps the nominal system.
    kept = result.system if result.verdict.helps else nominal
    true, before, after = (tone_and_snr(system, check, other)[1] for system in (unit.true_system, nominal, kept))
    return true, before - true, after - true, result.verdict.helps, seconds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--osr", type=float, default=32)
    parser.add_argument("--idle", action="store_true", help="5%% mismatch, a reference of 0.1, and no tone")
    args = parser.parse_args()
    print("| errors | converter | n | true SNR | nominal | calibrated | written | CPU s |\n" + "|---" * 8 + "|")
    warnings.simplefilter("ignore", CbgenWarning)
    missed = False
    kinds = list(ERRORS.items())[: 2 if args.idle else None]  # the model with delays has no reference
    for (label, errors), (name, topology), n in itertools.product(kinds, TOPOLOGIES.items(), range(3, 7)):
        trials = [trial(topology(n, args.osr, reference=0.1 * args.idle), seed, errors) for seed in range(args.seeds)]
        true, before, after, helped, seconds = np.transpose(trials)
        missed |= not errors and (np.abs(after).max() > 1 or seconds.max() > 10)
        print(
            f"| {label} | {name} | {n} | {true.mean():.1f} | {before.min():+.1f} to {before.max():+.1f} "
            f"| {after.min():+.2f} to {after.max():+.2f} | {helped.sum():.0f} of {args.seeds} | {seconds.max():.1f} |",
            flush=True,
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
