"""From a multi-bit quantiser's codes or levels to its controls."""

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
    """Code c, from 0 to `top`, has the value ``low + c·step``."""

    top: int
    low: float = 0.0
    step: float = 1.0
    coarsest_first: bool = False

    @property
    def bits(self) -> int:
        return self.top.bit_length()

    def decide(self, values: Array) -> tuple[Ints, Array]:
        """The controls of each value as a word, and its `Fault`."""
        steps = (values.astype(float) - self.low) / self.step
        codes = np.clip(np.rint(np.nan_to_num(steps)), -1, self.top + 1).astype(np.int64)
        faults = np.where(np.abs(steps - codes) > _NEAR, Fault.BETWEEN, Fault.NONE).astype(np.uint8)
        faults[(codes < 0) | (codes > self.top)] = Fault.OUTSIDE
        faults[np.isnan(steps)] = Fault.UNKNOWN
        words = np.zeros_like(codes)
        for bit in range(self.bits):
            words |= (codes >> bit & 1) << (self.bits - 1 - bit if self.coarsest_first else bit)
        return words, faults


def ladders(signals: Mapping[int, Spread], tops: Sequence[int]) -> dict[int, Ladder]:
    """Quantisers with as many levels are taken to share their levels, since one alone may not visit them all."""
    found = {}
    for top in set(tops):
        alike = [spread for spread, own in zip(signals.values(), tops, strict=True) if own == top]
        values, weights = (np.concatenate(parts) for parts in zip(*(vars(it).values() for it in alike), strict=True))
        found[top] = _ladder(Spread.of(values, weights), top)
    return {index: found[top] for index, top in zip(signals, tops, strict=True)}


def _ladder(spread: Spread, top: int) -> Ladder:
    values = spread.values

    def share(low: float, step: float) -> float:
        steps = (values - low) / step
        return float(np.average(np.abs(steps - np.clip(np.rint(steps), 0, top)) < _CLOSE, weights=spread.weights))

    if not len(values):
        return Ladder(top)
    least, most = values[0], values[-1]
    if np.mean(values == np.rint(values)) > 0.99:
        usual: list[tuple[float, float]] = [(0, 1), (1, 1), (-top, 2), (-((top + 1) // 2), 1)]
        if not np.any((values + top) % 2):  # codes would not skip every other value
            usual.insert(0, (-top, 2))
            if 0 <= least == most < top:
                warn(
                    f"a quantiser is {least:g} throughout, which is read as a level; if it is a code, save packed words"
                )
        low, step = max(usual, key=lambda levels: share(*levels))
        if share(low, step) > 0.9:
            return Ladder(top, low, step)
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
                return Ladder(top, least - round(places[0]) * step, step)
    raise CbgenError(
        f"the values from {least:g} to {most:g} do not show which of a quantiser's {top + 1} levels they are; "
        f"check the system's --bits or nlev, or save the codes 0 to {top}"
    )


def warn_if_signed(codes: Sequence[Array], bits: Sequence[int], coarsest_first: bool) -> None:
    """Two's complement that is read as unsigned leaps between the extremes, where a state moves through the middle."""

    def travel(column: Array, flip: int) -> float:
        return float(np.abs(np.diff(column[column >= 0].astype(np.int64) ^ flip)).sum())

    pairs = list(zip(codes, bits, strict=True))
    if sum(travel(column, 1 << width - 1) for column, width in pairs) < 0.6 * sum(travel(it, 0) for it, _ in pairs):
        signs = ",".join(str(sum(bits[:place]) + (1 if coarsest_first else width)) for place, width in enumerate(bits))
        warn(f"the codes look like two's complement, but are read as counted from the lowest; try --invert {signs}")
