"""The paper's fully parallel form: scalar recursions that lookup tables feed."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from cbgen.base.arrays import Complexes, Floats, Words, unpack
from cbgen.base.errors import CbgenError
from cbgen.estimator.design import Estimator

# Eigenvectors worse than this would cost more digits than the estimate can spare.
_MAX_CONDITION = 1e4


@dataclass(frozen=True, eq=False)
class Recursion:
    """m <- poles * m + coupling @ m + sum of ``tables[g][bits of group g]``; it adds ``weights @ m`` to the estimate.

    `coupling` is zero wherever the recursion can be diagonalised safely. With repeated or nearly repeated poles it is
    strictly upper triangular (the Schur form), which keeps the result exact.
    """

    poles: Complexes
    coupling: Complexes
    tables: tuple[Complexes, ...]
    weights: Complexes


@dataclass(frozen=True, eq=False)
class ParallelForm:
    """The estimator as a `forward` and a `backward` set of scalar recursions.

    Table g of each is addressed by the `table_bits` controls from ``g * table_bits`` on, the first in the lowest bit.
    """

    forward: Recursion
    backward: Recursion
    table_bits: int

    def estimate(self, words: Words) -> Floats:
        """The estimate with shape (samples, inputs). A plain loop, for study: `cbgen.estimate` is the fast way."""
        words = np.asarray(words).astype(np.int64)
        forward, backward = self._run(self.forward, words), self._run(self.backward, words[::-1])
        return (forward[:-1] + backward[:0:-1]).real

    def _run(self, recursion: Recursion, words: np.ndarray) -> Complexes:
        tables = enumerate(recursion.tables)
        inputs = np.sum([table[(words >> group * self.table_bits) % len(table)] for group, table in tables], axis=0)
        messages = np.zeros((len(words) + 1, len(recursion.poles)), complex)
        for k, looked_up in enumerate(inputs):
            messages[k + 1] = recursion.poles * messages[k] + recursion.coupling @ messages[k] + looked_up
        return messages @ recursion.weights.T


def parallel_form(estimator: Estimator, table_bits: int = 8) -> ParallelForm:
    """Diagonalise both recursions of `estimator`. More than `table_bits` controls are split over several tables."""
    if not 1 <= table_bits <= 16:
        raise CbgenError(f"table_bits is {table_bits}; use 1 to 16")
    scale, quantisers = estimator.sizes, estimator.system.quantisers
    if estimator.system.is_plain:
        scale = 2.0 ** np.round(np.log2(np.sqrt(np.diag(estimator.Vf + estimator.Vb))))

    def recursion(A: Floats, B: Floats, WT: Floats) -> Recursion:
        A, B, WT = A * scale / scale[:, None], B / scale[:, None], WT * scale
        poles, basis = np.linalg.eig(A.astype(complex))
        triangle = np.diag(poles)
        if not np.linalg.cond(basis) < _MAX_CONDITION:
            triangle, basis = linalg.schur(A, output="complex")
        B = np.linalg.solve(basis, B)
        groups = np.hsplit(quantisers.by_control(B), range(table_bits, quantisers.controls, table_bits))
        tables = [unpack(np.arange(1 << group.shape[1], dtype=np.uint32), group.shape[1]) @ group.T for group in groups]
        tables[0] = tables[0] + B @ quantisers.offsets
        return Recursion(
            np.diag(triangle), np.triu(triangle, 1), tuple(table.astype(complex) for table in tables), WT @ basis
        )

    forward = recursion(estimator.Af, estimator.Bf, -estimator.WT)
    return ParallelForm(forward, recursion(estimator.Ab, estimator.Bb, estimator.WT), table_bits)
