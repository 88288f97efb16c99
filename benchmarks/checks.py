"""False alarms of the capture checks, what they find of each fault, and how well the SNR's uncertainty holds.

python benchmarks/checks.py [--captures 600] [--first-seed 10300]
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

import numpy as np

import cbgen
from cbgen.analysis.measured import Measured
from cbgen.checks.capture_check import check_capture

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import faults  # noqa: E402

_FIRST_SEED = 10_300  # the checks were tuned on those below 10,600, and on two above
_HARMLESS = 3  # dB
_STEADY_TONES = ("tone", "large tone", "small tone")


def noise(system: cbgen.System, words: np.ndarray) -> float:
    estimate = cbgen.estimate(system, words).reshape(len(words), -1)[len(words) // 8 : -len(words) // 8, 0]
    return 10 * np.log10(Measured.of(system, estimate, system.fs, system.band).noise_power)


def outcome(case: faults.SoundCapture, fault: faults.Fault) -> str:
    capture = check_capture(case.system, fault.words)
    if fault.is_named_by(capture):
        return "named"
    if capture.messages():
        return "unsure" if fault.is_allowed_by(capture) else "misnamed"
    return "harmless" if noise(case.system, fault.words) < noise(case.system, case.words) + _HARMLESS else "missed"


def survey(seeds: range) -> None:
    counts: Counter[tuple[str, str]] = Counter()
    for seed in seeds:
        case = faults.sound_capture(seed)
        system, words = case.system, case.words
        counts[case.input, "captures"] += 1
        if messages := check_capture(system, words).messages():
            counts[case.input, "alarms"] += 1
            print(f"alarm on seed {seed}, {case}: {messages[0]}")
        if case.input in _STEADY_TONES and len(words) >= 150 * system.osr and system.controls > 1:
            for kind, fault in faults.each_fault(seed, case).items():
                counts[kind, found := outcome(case, fault)] += 1
                if found in ("missed", "misnamed"):
                    print(f"{found} on seed {seed}, {case}: {kind}")
    inputs = sorted({name for name, column in counts if column == "captures"})
    for rows, columns in (
        (inputs, ("captures", "alarms")),
        (faults.KINDS, ("named", "unsure", "harmless", "missed", "misnamed")),
    ):
        print(f"\n{'':<14}" + "".join(f"{column:>10}" for column in columns))
        for row in rows:
            print(f"{row:<14}" + "".join(f"{counts[row, column]:>10}" for column in columns))


def uncertainty() -> None:
    print(f"\n{'samples / OSR':<14}{'bias':>10}{'scatter':>10}{'printed':>10}{'within':>10}")
    records = []
    for system in (cbgen.chain(5, 32), cbgen.chain(3, 16), cbgen.leapfrog(4, 16)):
        for share in (0.27, 0.55, 0.8):
            words = cbgen.simulate(system, int(40_000 * system.osr), cbgen.Sine(share * system.band[1], 0.7)).words
            estimate = cbgen.estimate(system, words, decimate=int(system.osr / 8))[1000:-1000]
            records.append((estimate, cbgen.measure(estimate, 8, (0, 0.5)).snr))
    for length in (12, 24, 50, 200, 1000):
        parts = [(part, snr) for whole, snr in records for part in whole[: 39 * 8 * length].reshape(39, -1)]
        found = [(it.snr - snr, it.snr_uncertainty) for part, snr in parts if (it := cbgen.measure(part, 8, (0, 0.5)))]
        errors, printed = np.transpose(found)
        within = np.mean(np.abs(errors) < printed)
        print(f"{length:<14}{errors.mean():>10.1f}{errors.std():>10.1f}{np.median(printed):>10.1f}{within:>10.0%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--captures", type=int, default=600)
    parser.add_argument("--first-seed", type=int, default=_FIRST_SEED)
    args = parser.parse_args()
    survey(range(args.first_seed, args.first_seed + args.captures))
    uncertainty()
