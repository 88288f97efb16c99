"""The lines of a spectrum: tones, and the harmonics and intermodulation products that a nonlinearity makes of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from cbgen.analysis.density import alias

_LAST_ORDER = 9  # Converter datasheets commonly count THD up to this order.
LAST_IMD_ORDER = 3  # The intermodulation up to this order has figures of its own.


@dataclass(frozen=True)
class Line:
    """A sine in a record: a tone of the input, or a harmonic or an intermodulation product of the tones.

    `frequency` is the true one, which a decimated record shows at its alias. `power` is the mean square. `multiples`
    says how often each tone's frequency is added to make this one: (3,) is a third harmonic, and (2, -1) is 2f1 - f2.
    """

    frequency: float
    power: float
    multiples: tuple[int, ...]

    @property
    def amplitude(self) -> float:
        return float(np.sqrt(2 * self.power))

    @property
    def order(self) -> int:
        """1 for a tone, and else the order of the harmonic or product."""
        return order_of(self.multiples)

    @property
    def label(self) -> str:
        """The name in a plot: "f1", "HD3" for a harmonic of a single tone, or "2f1-f2"."""
        if len(self.multiples) == 1 and self.order > 1:
            return f"HD{self.order}"
        terms = sorted(enumerate(self.multiples, 1), key=lambda term: term[1] < 0)
        texts = (f"{count:+d}f{tone}".replace("1f", "f", abs(count) == 1) for tone, count in terms if count)
        return "".join(texts).removeprefix("+")


def products(frequencies: Sequence[float]) -> list[tuple[int, ...]]:
    """The `Line.multiples` of the tones at `frequencies` and of all that they make up to the ninth order.

    The tones come first, and then the rest by rising order.
    """
    counts = range(_LAST_ORDER, -_LAST_ORDER - 1, -1)
    positive = (row for row in product(counts, repeat=len(frequencies)) if np.dot(row, frequencies) > 0)
    return sorted((row for row in positive if order_of(row) <= _LAST_ORDER), key=order_of)


def order_of(multiples: Sequence[int]) -> int:
    """The lowest order of a nonlinearity that makes the line with these `Line.multiples`."""
    return sum(map(abs, multiples))


def distinct(candidates: Sequence[tuple[int, ...]], frequencies: Sequence[float], length: int) -> list[tuple[int, ...]]:
    """The tones, and each other of the `candidates` whose alias is more than a bin from DC and from the earlier ones.

    `frequencies` are the tones', in cycles per sample, and `length` is that of the record.
    """
    kept, places = [], [0.0]
    for multiples in candidates:
        place = alias(float(np.dot(multiples, frequencies))) * length
        if order_of(multiples) == 1 or all(abs(place - other) > 1 for other in places):
            kept.append(multiples)
            places.append(place)
    return kept


def distinct_orders(frequency: float, length: int) -> np.ndarray:
    """The orders of a single tone and its harmonics that are `distinct`."""
    return np.array(distinct(products([1.0]), [frequency], length))[:, 0]
