"""Built-in converters."""

import numpy as np

from cbgen.analog.system import System


def chain(
    n: int, osr: float, *, gamma: float = 10 / 21.5, kappa: float = 1.05, fs: float = 1.0, outputs: str = "all"
) -> System:
    """The chain of integrators; the defaults are the paper's example."""
    beta = gamma * fs
    return System(
        beta * np.eye(n, k=-1),
        beta * np.eye(n, 1),
        -kappa * beta * np.eye(n),
        1 / fs,
        CT=np.eye(n) if outputs == "all" else np.eye(n)[-1:],
        Gamma_tildeT=np.eye(n),
        eta2=(gamma * osr / np.pi) ** (2 * n),
        osr=osr,
    )
