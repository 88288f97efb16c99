"""From a multi-bit quantiser's codes or levels to its controls, of which the coarsest comes first."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cbgen.base.arrays import Ints
from cbgen.base.errors import CbgenError, warn
from cbgen.captures.parsing.variables import Array
from cbgen.captures.stages.levels import Spread
from cbgen.captures.stages.rows import Fault

_NEAR = 0.3  # of a step: a value further from every level lies between two
_CLOSE = 0.1  # of a step: how well most values must fit for the levels to be believed


@dataclass(frozen=True)
class Ladder:
    """Code c has the value ``low + c·step``."""

    bits: int
    low: float = 0.0
    step: float = 1.0

    def decide(self, values: Array) -> tuple[Ints, Array]:
        """The controls of each value as a word, and its `Fault`."""
        steps = (values.astype(float) - self.low) / self.step
        codes = np.clip(np.rint(np.nan_to_num(steps)), -1, 1 << self.bits).astype(np.int64)
        faults = np.where(np.abs(steps - codes) > _NEAR, Fault.BETWEEN, Fault.NONE).astype(np.uint8)
        faults[codes >> self.bits != 0] = Fault.OUTSIDE
        faults[np.isnan(steps)] = Fault.UNKNOWN
        words = np.zeros_like(codes)
        for bit in range(self.bits):
            words |= (codes >> bit & 1) << (self.bits - 1 - bit)
        return words, faults


def ladders(signals: Mapping[int, Spread], bits: Sequence[int]) -> dict[int, Ladder]:
    """Quantisers of one width are taken to share their levels, since one alone may not visit them all."""
    found = {}
    for width in set(bits):
        alike = [spread for spread, own in zip(signals.values(), bits, strict=True) if own == width]
        values, weights = (np.concatenate(parts) for parts in zip(*(vars(it).values() for it in alike), strict=True))
        found[width] = _ladder(Spread.of(values, weights), width)
    return {index: found[width] for index, width in zip(signals, bits, strict=True)}


def _ladder(spread: Spread, bits: int) -> Ladder:
    top, values = (1 << bits) - 1, spread.values

    def share(low: float, step: float) -> float:
        steps = (values - low) / step
        return float(np.average(np.abs(steps - np.clip(np.rint(steps), 0, top)) < _CLOSE, weights=spread.weights))

    if not len(values):
        return Ladder(bits)
    least, most = values[0], values[-1]
    if np.mean(values == np.rint(values)) > 0.99:
        usual: list[tuple[float, float]] = [(0, 1), (1, 1), (-top, 2), (-(top + 1) // 2, 1)]
        low, step = max(usual, key=lambda levels: share(*levels))
        if share(low, step) > 0.9:
            return Ladder(bits, low, step)
    # Ringing passes the outermost levels, so they are also sought a little further in.
    for least, most in [
        (values[0], values[-1]),
        *((spread.quantile(q), spread.quantile(1 - q)) for q in (0.002, 0.02)),
    ]:
        steps = [(most - least) / count for count in range(1, min(top, 1023) + 1) if most > least]
        shares = [share(least, step) for step in steps]
        if max(shares, default=0) < 0.8:
            continue
        enough = max(shares) - (0.02 if max(shares) < 1 else 0)
        step = next(step for step, fit in zip(steps, shares, strict=True) if fit >= enough)
        # Unless it visits them all, the levels must lie around zero or start there.
        spans_all = round((most - least) / step) == top
        for start in [least] if spans_all else [-top / 2 * step, 0.0, -(top + 1) / 2 * step]:
            places = (np.array([least, most]) - start) / step
            if np.abs(places - np.clip(np.rint(places), 0, top)).max() < _NEAR / 2:
                return Ladder(bits, least - round(places[0]) * step, step)
    raise CbgenError(
        f"the values from {least:g} to {most:g} do not show which of a {bits}-bit quantiser's levels they are; "
        f"check the system's --bits, or save the codes 0 to {top}"
    )


def warn_if_signed(codes: Sequence[Array], bits: Sequence[int]) -> None:
    """Two's complement that is read as unsigned leaps between the extremes, where a state moves through the middle."""

    def travel(column: Array, flip: int) -> float:
        return float(np.abs(np.diff(column[column >= 0].astype(np.int64) ^ flip)).sum())

    pairs = list(zip(codes, bits, strict=True))
    if sum(travel(column, 1 << width - 1) for column, width in pairs) < 0.6 * sum(travel(it, 0) for it, _ in pairs):
        signs = ",".join(str(sum(bits[:place]) + 1) for place in range(len(bits)))
        warn(f"the codes look like two's complement, but are read as counted from the lowest; try --invert {signs}")
