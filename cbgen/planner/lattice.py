"""The misfits that a long FIR leaves, found by a lattice filter in place of a dense QR factorisation.

The columns of neighbouring taps differ only by a delay, which keeps all inner products. So the block form of Szegő's
recurrence makes an orthonormal basis of them from its last two blocks alone (Cybenko, "Fast Toeplitz orthogonalization
using inner products", 1987). The work grows with the number of taps, where a QR factorisation's grows with its square.

This arithmetic is that of BLAS and LAPACK, so its results may only be compared with limits.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice

import numpy as np
from scipy.linalg import blas, lapack

from cbgen.base.arrays import Complexes, Floats, Ints
from cbgen.planner.least_squares import RIDGE

# About so many rows of a basis are projected out at once, which makes the matrix products large enough to be fast.
_PANEL_ROWS = 96
# LAPACK reflects so many columns at once.
_QR_BLOCK = 32


def real_vectors(root: Complexes, shapes: Complexes) -> Floats:
    """A row for each column of `shapes` and each control: its weighted response, with real and imaginary parts paired.

    `root` is by frequency, row and control, and `shapes` by frequency and shape.
    """
    vectors = np.multiply(np.sqrt(2) * shapes.T[:, None, :, None], root.transpose(2, 0, 1).copy(), order="C")
    return vectors.reshape(-1, root.shape[0] * root.shape[1]).view(float)


def tap_basis(root: Complexes, delay: Complexes, positions: Ints) -> Iterator[Floats]:
    """Orthonormal rows that span the `real_vectors` of the taps at `positions`, a few taps at a time and in order.

    `delay` is the response of one step, by frequency. Each position must lie next to an earlier one.
    """
    taps = _orthonormal_taps(root, delay, positions)
    while panel := list(islice(taps, -(-_PANEL_ROWS // root.shape[2]))):
        yield np.concatenate(panel)


def _orthonormal_taps(root: Complexes, delay: Complexes, positions: Ints) -> Iterator[Floats]:
    """For each tap in turn, an orthonormal basis of what the earlier ones do not span."""
    if not len(positions):
        return
    controls, lowest, step = root.shape[2], positions[0], np.repeat(delay, root.shape[1])
    first = np.linalg.qr(real_vectors(root, delay[:, None] ** int(lowest)).T)[0].T
    yield first
    # What the lowest and the highest tap so far each add to all the others.
    ends = np.ascontiguousarray(np.concatenate([first, first]))
    low, high, identity = slice(controls), slice(controls, None), np.eye(controls)
    for position in positions[1:]:
        # One end moves out by a step. Both are then orthogonal to the taps between them, but not yet to each other.
        moved = low if position < lowest else high
        ends.view(complex)[moved] *= step.conj() if position < lowest else step
        lowest = min(lowest, position)
        gram = ends @ ends.T
        across = np.block(
            [
                [identity, -np.linalg.solve(gram[high, high], gram[high, low]).T],
                [-np.linalg.solve(gram[low, low], gram[low, high]).T, identity],
            ]
        )
        for end in (low, high):
            across[end] = np.linalg.solve(np.linalg.cholesky(across[end] @ gram @ across[end].T), across[end])
        ends = across @ ends
        yield ends[moved].copy()


def project_out(vectors: Floats, basis: Iterable[Floats]) -> Floats:
    """Take the span of `basis` out of the rows of `vectors`, in place. Return those parts, by basis row and vector."""
    taken = [np.zeros((0, len(vectors)))]
    for panel in basis:
        taken.append(panel @ vectors.T)
        vectors.T[:] = blas.dgemm(-1.0, panel.T, taken[-1], 1.0, vectors.T, overwrite_c=True)
    return np.concatenate(taken)


def triangle_of(vectors: Floats) -> Floats:
    """The R of the QR factorisation of the matrix whose columns are the rows of `vectors`, which it overwrites."""
    factored = lapack.dgeqrt(min(_QR_BLOCK, *vectors.shape), vectors.T, overwrite_a=True)[0]
    triangle = np.zeros((len(vectors), len(vectors)))
    triangle[: len(factored)] = np.triu(factored[: len(vectors)])
    return triangle


def last_misfit(parts: Sequence[Floats]) -> float:
    """What the best blend of the other vectors leaves of the last, with the usual ridge. `parts` holds them as rows."""
    count, length = sum(map(len, parts)), parts[0].shape[1]
    vectors = np.empty((count, length + count - 1))
    np.concatenate(parts, out=vectors[:, :length])
    vectors[:, length:] = RIDGE * np.eye(count, count - 1)
    return float(triangle_of(vectors)[-1, -1] ** 2)
