"""What the bench plays, and how it judges what comes out."""

from dataclasses import dataclass, field

import numpy as np

from cbgen.base.arrays import Floats, Ints, Words

JOB_FILE = "job.pickle"
PROGRESS_FILE = "progress.txt"
# The harness's flags, and what each means.
FAULTS = {
    "unknown": "X on s_axis_tready, m_axis_tvalid or a valid m_axis_tdata",
    "hung": "the core hangs: it stopped accepting samples",
    "babbled": "the core emits outputs without end",
    "unstable": "m_axis_tvalid or m_axis_tdata changed while m_axis_tready was low",
    "eager": "s_axis_tready was not low during rst, so a sample could vanish",
    "slow": "the core did not take samples at its full rate while m_axis_tready was high",
}


@dataclass(frozen=True, eq=False)
class Play:
    """A reset followed by `words`, which fill whole beats, with the outputs of the `model` and the `reference`.

    With `gaps` the source pauses at random, and with `stalls` the sink does. A play that is `cut` ends at its last
    beat, so only the first of the model's outputs need have come.
    All outputs are checked, but the figures leave out the `border` at each end, whose reference saw made-up samples.
    """

    words: Words
    model: Ints
    reference: Floats
    gaps: bool = False
    stalls: bool = False
    cut: bool = False
    border: int = field(default=0, kw_only=True)


@dataclass(frozen=True, eq=False)
class Job:
    """The plays of each stimulus, and the formats of the core."""

    stimuli: dict[str, list[Play]]
    sample_width: int
    output_width: int
    output_frac_bits: int
    error_bound: float
    faithful: bool = False
    samples_per_clock: int = 1


@dataclass(eq=False)
class Outcome:
    """The result of one stimulus. `lanes` and `latency` are those of its last play.

    Of the measured `values`, one for each lane of an output, `nearest` are within half a step of the reference.
    """

    name: str
    samples: int = 0
    outputs: int = 0
    mismatches: int = 0
    largest_error: float = 0.0
    latency: int = 0
    problems: list[str] = field(default_factory=list)
    lanes: Ints = field(default_factory=lambda: np.empty((0, 1), np.int64), repr=False)
    values: int = 0
    nearest: int = 0

    def judge(self, job: Job, play: Play, lanes: Ints, faults: list[str]) -> None:
        """Check the output `lanes` of one play and add them to the figures. `faults` are the harness's raised flags."""
        count = min(len(lanes), len(play.model))
        wrong = np.argwhere(lanes[:count] != play.model[:count])
        step = 2.0**-job.output_frac_bits
        errors = np.abs(lanes[:count] * step - play.reference[:count])
        error = float(errors.max(initial=0))
        self.problems += [FAULTS[fault] for fault in faults]
        if len(wrong):
            row, lane = wrong[0]
            self.problems.append(
                f"output {row}, lane {lane} is {lanes[row, lane]}; the model gives {play.model[row, lane]}"
            )
        if not faults and (len(lanes) > len(play.model) or (len(lanes) < len(play.model) and not play.cut)):
            self.problems.append(f"{len(lanes)} outputs came; the model gives {len(play.model)}")
        if not error <= job.error_bound:
            self.problems.append(
                f"the error against the reference is {error:.3g}, over the bound of {job.error_bound:.3g}"
            )
        if job.faithful and not error < step:
            row, lane = np.unravel_index(errors.argmax(), errors.shape)
            self.problems.append(
                f"output {row}, lane {lane} is {lanes[row, lane]}, "
                f"which is not the reference, {play.reference[row, lane] / step:.3f}, rounded up or down"
            )
        measured = errors[play.border : count - play.border] if count > 2 * play.border else errors
        self.values += measured.size
        self.nearest += int(np.count_nonzero(measured <= step / 2))
        self.samples += len(play.words)
        self.outputs += count
        self.mismatches += len(np.unique(wrong[:, 0]))
        self.largest_error = max(self.largest_error, float(measured.max(initial=0)))
        self.lanes = lanes


def encode_samples(words: Words, width: int, samples_per_clock: int = 1) -> bytes:
    """The file that the harness reads: beats of samples of `width` bits each.

    $fread is big-endian, so the latest sample of a beat comes first.
    """
    latest_first = words.reshape(-1, samples_per_clock)[:, ::-1].ravel()
    return latest_first.astype(">u4").view(np.uint8).reshape(-1, 4)[:, 4 - width // 8 :].tobytes()


def decode_lanes(text: str, channels: int, width: int) -> Ints:
    """Signed lanes, channel 0 first, from lines of hex. Unknown digits count as 0; the harness flags them."""
    digits = text.translate(str.maketrans("xXzZ", "0000"))
    octets = np.frombuffer(bytes.fromhex(digits), np.uint8).reshape(-1, channels, width // 8)[:, ::-1]
    lanes = octets[..., 0].astype(np.int8).astype(np.int64)
    for index in range(1, width // 8):
        lanes = lanes << 8 | octets[..., index]
    return lanes
