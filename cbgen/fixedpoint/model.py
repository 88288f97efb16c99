"""The bit-true model of a plan."""

import numpy as np

from cbgen.base.arrays import Ints, Words
from cbgen.base.errors import CbgenError
from cbgen.fixedpoint.graph import Plan

_PIECE = 1 << 15  # small enough to stay in the processor's cache


class Model:
    """The outputs of a core, bit for bit, from its reset on. They do not depend on how the samples are cut up."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._runners = [node.block.runner() for node in plan.nodes]
        self._paces = [plan.pace(node) for node in plan.nodes]
        self._taken = 0

    def push(self, words: Words) -> Ints:
        """The outputs that these packed samples complete, with shape (outputs, channels)."""
        words = np.asarray(words)
        if words.ndim != 1 or (words.size and words.dtype.kind not in "iu"):
            raise CbgenError("the model takes one packed integer a sample; read a file with read_capture")
        pieces = [self._advance(words[begin : begin + _PIECE]) for begin in range(0, len(words), _PIECE)]
        return np.concatenate(pieces) if pieces else np.zeros((0, len(self._plan.outputs)), np.int64)

    def _advance(self, words: Words) -> Ints:
        streams: list[Ints] = []
        for node, runner, pace in zip(self._plan.nodes, self._runners, self._paces, strict=True):
            # The node's inputs have had `before` elements so far, and have `after` with these samples.
            before, after = (
                max(0, -((pace.begin - taken) // pace.period)) for taken in (self._taken, self._taken + len(words))
            )
            inputs: list[np.ndarray] = [streams[index] for index in node.sources] if node.sources else [words]
            inputs = [stream[len(stream) - (after - before) :] for stream in inputs]
            first = pace.skip - before if pace.skip >= before else (pace.skip - before) % pace.every
            streams.append(runner(inputs, slice(first, None, pace.every)) + node.bias >> node.drop)
        self._taken += len(words)
        lanes = np.stack([streams[index] for index in self._plan.outputs], axis=1)
        return lanes.clip(*self._plan.limits) if self._plan.saturates else lanes
