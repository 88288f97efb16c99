"""False alarms of the capture checks, what they find of each fault, and how well the SNR's uncertainty holds.

python benchmarks/checks.py [--captures 1000] [--faulty 100] [--first-seed 21000] [--speech A.wav B.wav]

The captures are those of `tests/field_captures.py`. With `--speech`, they hold excerpts of those recordings in place of
synthetic speech; `espeak-ng -w A.wav "some text"` makes one.
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from scipy import signal
from scipy.io import wavfile

import cbgen
from cbgen.checks.capture_check import check_capture

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import faults  # noqa: E402
import field_captures  # noqa: E402

_FIRST_SEED = 21_000  # No threshold was set on a seed from this one on.
_FIRST_FAULTY_SEED = 20_000  # No threshold was set on the faults in the captures from this seed on.
_OUTCOMES = ("named", "unsure", "refused", "misnamed", "missed")


def outcome(case: faults.SoundCapture, fault: faults.Fault) -> str:
    """A fault is "unsure" if it is one of several that the warning names, and "refused" if it gives an unused code."""
    try:
        capture = check_capture(case.system, fault.words)
    except cbgen.CbgenError:
        return "refused"
    if fault.is_named_by(capture):
        return "named"
    if capture.messages():
        return "unsure" if fault.is_allowed_by(capture) else "misnamed"
    return "missed"


def survey(seeds: range, faulty: int, recordings: list[np.ndarray]) -> None:
    """Check the capture of each seed, and put each kind of fault into `faulty` other captures."""
    counts: Counter[tuple[str, str]] = Counter()
    for seed in seeds:
        case = field_captures.field_capture(seed, recordings)
        counts[case.input, "captures"] += 1
        if messages := check_capture(case.system, case.words).messages():
            counts[case.input, "alarms"] += 1
            print(f"alarm on seed {seed}, {case}: {messages[0]}", flush=True)
    for seed in range(_FIRST_FAULTY_SEED, _FIRST_FAULTY_SEED + faulty):
        case = field_captures.field_capture(seed, recordings)
        for kind, fault in faults.each_fault(seed, case).items():
            if not np.array_equal(fault.words, case.words):
                counts[kind, outcome(case, fault)] += 1
    for rows, columns in ((field_captures.INPUTS, ("captures", "alarms")), (faults.KINDS, _OUTCOMES)):
        print(f"\n{'':<14}" + "".join(f"{column:>10}" for column in columns))
        for row in rows:
            print(f"{row:<14}" + "".join(f"{counts[row, column]:>10}" for column in columns))
        print(f"{'all':<14}" + "".join(f"{sum(counts[row, column] for row in rows):>10}" for column in columns))


def speech_of(path: Path) -> np.ndarray:
    """The first channel of a WAV file, at 16 kHz and with a peak of 1."""
    rate, samples = wavfile.read(path)
    sound = signal.resample_poly(samples.reshape(len(samples), -1)[:, 0].astype(float), 16_000, rate)
    return sound / np.abs(sound).max()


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
        found = [
            (own.snr - snr, own.snr_uncertainty) for part, snr in parts if (own := cbgen.measure(part, 8, (0, 0.5)))
        ]
        errors, printed = np.transpose(found)
        within = np.mean(np.abs(errors) < printed)
        print(f"{length:<14}{errors.mean():>10.1f}{errors.std():>10.1f}{np.median(printed):>10.1f}{within:>10.0%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--captures", type=int, default=1000)
    parser.add_argument("--faulty", type=int, default=100)
    parser.add_argument("--speech", type=Path, nargs="+", default=[])
    parser.add_argument("--first-seed", type=int, default=_FIRST_SEED)
    args = parser.parse_args()
    survey(range(args.first_seed, args.first_seed + args.captures), args.faulty, list(map(speech_of, args.speech)))
    uncertainty()
