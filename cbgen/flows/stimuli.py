"""The control sequences that `cbgen verify` plays, each with the model's and the reference's answer."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cbgen.analog.signals import Dc, Sine
from cbgen.analog.simulation import simulate
from cbgen.base.arrays import Floats, Words, pack, word_type
from cbgen.estimator.stream import estimate_words
from cbgen.export.testbench import full_scale_sine
from cbgen.fixedpoint.affine import output_models
from cbgen.fixedpoint.error_bound import response_error
from cbgen.sim_tb.scoreboard import Play

if TYPE_CHECKING:
    from cbgen.core import Core

CAPTURE = "capture"
_MOST_CHANNELS = 4  # at most this many channels get worst cases of their own


class Stimuli:
    """The stimuli for one core. `effort` scales the length of the long ones.

    The reference of a play also sees samples from before the reset and after the end, which the core never gets:
    its outputs must be within the bound whatever those were.
    """

    def __init__(self, core: "Core", effort: float = 1.0) -> None:
        self.core, self.effort = core, effort
        self.random = np.random.default_rng(0)
        self.start_up = core.first_sample + core.delay + 1  # samples until the first output
        # The samples to each side of an output that matter to the reference.
        self.margin = max(_span(core.reference.response, core.error_bound / 1000), core.lookahead)
        self.channels = np.unique(np.linspace(0, core.channels - 1, _MOST_CHANNELS).round().astype(int))
        inputs = core.system.inputs
        self.sines = {
            "converted sine" + (f", input {index}" if inputs > 1 else ""): full_scale_sine(core, index)
            for index in range(inputs)
        }

    def plays(self, capture: Words | None = None) -> dict[str, list[Play]]:
        """The plays of each stimulus, by its name. A `capture` is one more stimulus."""
        core, outputs, beat = self.core, self._for_outputs, self.core.samples_per_clock
        many = min(max(16384, 1024 * core.decimation), 1 << 17) * self.effort
        plays = {
            **{name: [self._sine(sine)] for name, sine in self.sines.items()},
            "DC": self._dc(),
            "idle after a large signal": [self._idle()],
            "random bits": [self._random(self.start_up + int(many))],
            "worst case: output": [self._matched(list(core.reference.response.swapaxes(0, 1)))],
            "worst case: error": [self._matched(_error_responses(core))],
            "gaps and back-pressure": [
                self._random(outputs(32), gaps=True),
                self._random(outputs(int(256 * self.effort)), stalls=True),
                self._random(outputs(int(256 * self.effort)), gaps=True, stalls=True),
            ],
            "reset in mid-stream": [
                self._random(outputs(8) + beat, cut=True),
                self._random(outputs(8) + 2 * beat, stalls=True, cut=True),
                self._random(outputs(4), cut=True),
                self._random(3 * beat, gaps=True, cut=True),
                self._random(outputs(16)),
            ],
        }
        if core.plan.saturates:
            plays["saturation"] = [self._saturation()]
        if capture is not None:
            plays[CAPTURE] = [self._capture(capture)]
        return plays

    def _for_outputs(self, count: int) -> int:
        """The number of samples that gives `count` outputs after the first."""
        return self.start_up + count * self.core.decimation

    def _play(self, record: Words, **traffic: bool) -> Play:
        """Play `record` but for a margin at each end, and for a last part of a beat, which completes no output."""
        core, margin = self.core, self.margin
        words = record[margin : len(record) - margin]
        model = core.run(words)
        words = words[: len(words) - len(words) % core.samples_per_clock]
        # The reference has rows at multiples of D only, so shift the first output's tick onto one.
        shift = -(margin + core.first_sample) % core.decimation
        rows = estimate_words(core.reference, np.concatenate([self._noise(shift).astype(record.dtype), record]))
        first = (shift + margin + core.first_sample) // core.decimation
        rows = rows[first : first + len(model)]
        return Play(words, model, core.word.clipped(rows) if core.word else rows, **traffic)

    def _capture(self, words: Words) -> Play:
        """Play a capture. Nothing is known beyond its ends, so the reference gets random controls there."""
        play = self._play(np.concatenate([self._noise(self.margin), words, self._noise(self.margin)]))
        return replace(play, border=-(-self.margin // self.core.decimation))

    def _noise(self, count: int, bits: int | None = None) -> Words:
        """`count` random words of `bits` bits, by default one bit for each control."""
        bits = bits or self.core.controls
        return self.random.integers(0, 1 << bits, count).astype(word_type(self.core.controls))

    def _random(self, count: int, **traffic: bool) -> Play:
        """Random controls, with random bits in the padding above them too."""
        play = self._play(self._noise(count + 2 * self.margin), **traffic)
        used = np.array((1 << self.core.controls) - 1, play.words.dtype)
        padding = self._noise(len(play.words), self.core.sample_width) & ~used
        return Play(play.words | padding, play.model, play.reference, **traffic)

    def _sine(self, sine: Sine) -> Play:
        """The simulated converter's controls for a sine, long enough to measure the SNR."""
        measured = max(int(16384 * self.effort), int(128 * self.core.system.osr * max(self.effort, 0.5)))
        return self._play(simulate(self.core.system, self.start_up + measured + 2 * self.margin, sine).words)

    def _dc(self) -> list[Play]:
        """A converted level, then controls stuck at either rail."""
        core, length = self.core, self._for_outputs(32)
        levels = [Dc(0.7 * sine.amplitude / len(self.sines), sine.input) for sine in self.sines.values()]
        converted = simulate(core.system, length + self.margin, levels).words
        rails = np.repeat(np.array([(1 << core.controls) - 1, 0], converted.dtype), [length, length + self.margin])
        return [self._play(np.concatenate([converted, rails]))]

    def _idle(self) -> Play:
        """A full-scale sine that stops, after which the converter idles from the state that it was in."""
        system, sine = self.core.system, full_scale_sine(self.core)
        period = int(min(system.fs / sine.frequency_hz, 16 * system.osr))
        loud = simulate(system, self.margin + self.start_up + period, sine)
        state = None if loud.ran_away else loud.final_state
        quiet = simulate(system, self._for_outputs(32) + 2 * self.margin, initial_state=state)
        return self._play(np.concatenate([loud.words, quiet.words]))

    def _matched(self, responses: list[Floats]) -> Play:
        """For each centred response, the controls that have its signs at an output's tick, and their opposite."""
        windows = [_window(responses[channel], self.margin) for channel in self.channels]
        return self._at_outputs([sign * window for window in windows for sign in (1, -1)])

    def _saturation(self) -> Play:
        """Outputs aimed at each limit of the word, and at a step to either side. The worst cases go far beyond."""
        core, errors = self.core, _error_responses(self.core)
        targets = np.ldexp(np.add.outer(core.plan.limits, [-1, 0, 1]).ravel(), -core.output_frac_bits)
        windows = [
            _window(core.reference.response[:, channel], self.margin) + _window(errors[channel], self.margin)
            for channel in self.channels
        ]
        return self._at_outputs([_signs_for(window, target) for window in windows for target in targets])

    def _at_outputs(self, patterns: list[Floats]) -> Play:
        """Controls with the signs of each pattern, by lag, around the tick of an output."""
        core, reach = self.core, self.margin
        stride = -(-(2 * reach + 1) // core.decimation) * core.decimation
        record = self._noise(self.start_up + (len(patterns) - 1) * stride + 2 * reach)
        for index, pattern in enumerate(patterns):
            start = core.first_sample + index * stride  # the first pattern meets the very first output
            record[start : start + len(pattern)] = pack(pattern[::-1])
        return self._play(record)


def _error_responses(core: "Core") -> list[Floats]:
    """For each channel, the core's impulse response minus the reference's, with lag 0 in the middle."""
    centre, responses = max(core.reference.reach, core.delay), []
    for channel, output in enumerate(output_models(core.plan)):
        error = response_error(core.plan, output, core.reference.response[:, channel])
        responses.append(
            np.pad(error, ((max(len(error) - 1 - 2 * centre, 0), max(2 * centre + 1 - len(error), 0)), (0, 0)))
        )
    return responses


def _signs_for(response: Floats, target: float) -> Floats:
    """Controls whose sum with these weights is near `target`: from the largest tap down, each pulls towards it."""
    taps, signs, missing = response.ravel().tolist(), np.empty(response.size), target
    for index in np.argsort(-np.abs(taps), kind="stable").tolist():
        signs[index] = sign = 1 if missing * taps[index] > 0 else -1
        missing -= sign * taps[index]
    return signs.reshape(response.shape)


def _window(response: Floats, reach: int) -> Floats:
    """The lags from -reach to reach of a centred response."""
    centre = len(response) // 2 + reach
    return np.pad(response, ((reach, reach), (0, 0)))[centre - reach : centre + reach + 1]


def _span(response: Floats, negligible: float) -> int:
    """The lag beyond which the two tails of `response` add up to less than `negligible`."""
    size = np.abs(response).sum(axis=2).max(axis=1)
    reach = len(size) // 2
    tails = np.cumsum(size[:reach] + size[:reach:-1])
    return max(int(np.count_nonzero(tails > negligible)), 1)
