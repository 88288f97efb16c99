"""The controls of a small converter, and tables of them as instruments write them."""

import numpy as np

import cbgen

FS = 1e6
WORDS = cbgen.simulate(cbgen.chain(3, 16, fs=FS), 1500, [cbgen.Sine(7300, 0.6)]).words
TRUTH = WORDS.tolist()


def bits(words=WORDS, controls=3):
    return (np.asarray(words)[:, None] >> np.arange(controls) & 1).astype(int)


def table(head, *columns, formats="%.9g", separator=","):
    rows = np.column_stack(columns)
    layout = separator.join([formats] * rows.shape[1] if isinstance(formats, str) else formats)
    return (head and head + "\n") + "".join(layout % tuple(row) + "\n" for row in rows.tolist())


def changes(times, levels):
    """Only the rows that differ from the one before."""
    kept = np.append(True, np.diff(levels, axis=0).any(axis=1))
    return times[kept], levels[kept]


def transient(words=WORDS[:400], high=1.8, seed=0):
    """Uneven times that crowd on the edges, then a clock, three controls and an analog signal, as from SPICE."""
    random = np.random.default_rng(seed)
    within = np.array([0, 0.002, 0.005, 0.008, 0.01, 0.02, 0.023, 0.025, 0.027, 0.03, 0.2, 0.5, 0.505, 0.51, 0.8])
    ticks = (np.arange(len(words))[:, None] + within + 1e-4 * random.random((len(words), len(within)))).ravel()
    ticks = np.append(ticks, [len(words), len(words) + 0.01])
    clock = np.interp(ticks % 1, [0, 0.01, 0.5, 0.51], [0, 1, 1, 0])
    corners = (np.arange(len(words))[:, None] + [0.03, 1.02]).ravel()
    controls = [np.interp(ticks, corners, np.repeat(column, 2)) for column in bits(words).T]
    volts = high * np.column_stack([clock, *controls]) + 1e-3 * random.standard_normal((len(ticks), 4))
    return ticks / FS, volts[:, 0], volts[:, 1:], 0.6 * np.sin(ticks / 9)
