"""Cores that several tests share."""

import functools

import numpy as np

import cbgen

# Small cores that between them have every block, in every way that it can be built.
EVERY_BLOCK = {
    "direct hybrid": (2, 8, {}),
    "IFIR hybrid": (4, 24, {}),
    "IFIR fir, decimating": (4, 24, {"arch": "fir", "decimate": 2}),
    "batch": (3, 8, {"arch": "batch"}),
    "batch, serial sections": (2, 12, {"arch": "batch", "decimate": 3, "clocks_per_sample": 5}),
    "cascade": (4, 32, {"arch": "fir", "decimate": 24, "post_filter": True}),
    "staggered cascade": (4, 24, {"arch": "fir", "decimate": 19, "max_rams": 0}),
    "cascade without symmetry": (4, 32, {"arch": "fir", "decimate": 12, "lookahead": 190}),
    "scan in LUTs": (2, 8, {"arch": "fir", "decimate": 3}),
    "scan in block RAM": (3, 16, {"arch": "fir", "decimate": 7}),
    "scan in steps": (5, 32, {"decimate": 16, "clocks_per_sample": 40}),
    "scan and suppressor": (4, 24, {"arch": "fir", "clocks_per_sample": 7}),
    "long look-ahead": (3, 8, {"lookahead": 900}),
    "interpolating": (2, 8, {"interpolate": 3}),
    "saturating": (4, 14, {"arch": "fir", "output_bits": 9, "flat": True, "max_rams": 0}),
    "loadable mix": (3, 16, {"decimate": 8, "trimmable": True}),
    "loadable": (2, 8, {"decimate": 5, "loadable": True}),
    "loadable in steps": (5, 16, {"decimate": 12, "clocks_per_sample": 30, "loadable": True}),
    "cascade in beats": (4, 16, {"arch": "fir", "decimate": 8, "samples_per_clock": 2, "max_rams": 0}),
    "parallel FIR": (3, 16, {"arch": "fir", "decimate": 4, "samples_per_clock": 4, "snr": 40}),
    "scan in beats": (2, 8, {"arch": "fir", "decimate": 6, "samples_per_clock": 3}),
    "hybrid in beats": (2, 4, {"arch": "hybrid", "decimate": 3, "samples_per_clock": 3}),
    "loadable in beats": (2, 8, {"decimate": 6, "samples_per_clock": 2, "loadable": True}),
}


@functools.cache
def chain_core(n, osr, **options):
    return cbgen.design_core(cbgen.chain(n, osr), **options)


def example(name):
    n, osr, options = EVERY_BLOCK[name]
    return chain_core(n, osr, **options)


def random_words(core, outputs, seed=0):
    samples = core.first_sample + core.delay + outputs * core.decimation
    return np.random.default_rng(seed).integers(0, 1 << core.controls, samples, dtype=np.uint32)


def double_pole(detuning=0.0):
    """A leak that damps the second-order estimator critically, so that its poles coincide."""
    rate, gain = 0.1, 0.45
    A = [[-np.sqrt(2) * rate * (1 + detuning), 0], [gain, 0]]
    return cbgen.System(A, [[gain], [0]], -0.47 * np.eye(2), 1.0, CT=[[0, 1]], eta2=(gain / rate) ** 4, osr=32)
