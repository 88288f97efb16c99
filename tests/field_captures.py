"""Sound captures of the converters and inputs that users bring, for the tests and the benchmark of the checks.

The converters include modulators, band-passes, first orders and loops with more controls than states. The inputs
include speech, music, ramps, steps and sines near overload. A seed draws each capture.
"""

from functools import cache
from pathlib import Path

import faults
import modulators
import numpy as np
from scipy import linalg, signal

import cbgen
from cbgen import Dc, Sine, System, Waveform
from cbgen.analog.full_scale import full_scale

EXAMPLES = Path(__file__).parents[1] / "examples"
FAMILIES = ("chain", "first order", "more controls", "modulator", "one-bit modulator", "band-pass")
INPUTS = ("speech", "music", "ramp", "steps", "tones", "near overload", "tone", "other")


def overcomplete(n, osr, extra, gain):
    """A chain in a rotated basis. Beside each state's own control, `extra` more act on mixes of all the states."""
    mixes = linalg.hadamard(4)[:extra, :n] if n > 2 else linalg.hadamard(2)[:extra]
    directions = np.vstack([mixes, np.eye(n)]).astype(float)
    basis = linalg.hadamard(n) / np.sqrt(n) if n != 3 else np.eye(n)
    A, B = basis @ np.eye(n, k=-1) @ basis.T * 0.25, basis[:, :1] * 0.25
    return System(A, B, -gain * directions.T, 1, Gamma_tildeT=directions, osr=osr)


@cache
def _example(name):
    return cbgen.load_system(EXAMPLES / f"{name}.toml")


def converter(seed):
    """The family and the system that `seed` draws."""
    random = np.random.default_rng([seed, 2])
    family = str(random.choice(FAMILIES, p=[0.3, 0.1, 0.12, 0.22, 0.16, 0.1]))
    osr, kind = float(random.choice([16, 24, 32, 64, 128])), int(random.integers(4))
    if family == "chain":
        return family, faults.random_system(random)
    if family == "first order":
        first = System(ABCD=[[1, 1, -1], [1, 0, 0]], nlev=[2, 5][kind % 2], osr=osr)
        return family, first if kind < 2 else cbgen.chain(1, osr, bits=[1, 3][kind % 2])
    if family == "more controls":
        n = int(random.choice([2, 2, 3, 4]))
        return family, overcomplete(n, min(osr, 64), 1 + kind % 2 * (n - 1), random.choice([0.15, 0.2, 0.3]))
    if family == "modulator":
        name = str(random.choice([name for name in modulators.NAMES if name != "bandpass"]))
        return family, modulators.system(name) if kind else _example(str(random.choice(["mash22", "excess_delay"])))
    if family == "one-bit modulator":
        second = System(ABCD=[[1, 0, 1, -1], [1, 1, 1, -2], [0, 1, 0, 0]], osr=osr)
        others = _example("crfb5"), modulators.feed_forward(int(random.integers(3, 5)), max(osr, 32), 2, 0.045)
        return family, second if kind < 2 else others[kind - 2]
    centred = modulators.feed_forward(2, min(osr, 64), [2, 5][kind % 2], 0.05, centre=random.choice([0.1, 0.25]))
    return family, centred if kind < 2 else _example("bandpass")


def speech(count, random):
    """Vowels, fricatives, plosives and pauses at 16 kHz, from pulses and noise through formant filters."""
    sounds = []
    while sum(map(len, sounds)) < count:
        kind, length = random.choice(["vowel", "vowel", "fricative", "plosive", "pause"]), random.integers(300, 2500)
        source, envelope = random.normal(size=length), signal.windows.tukey(length, random.uniform(0.2, 1))
        formants, widths, size = random.uniform(1500, 6500, 2), random.uniform(600, 2500, 2), random.uniform(0.01, 0.2)
        if kind == "vowel":
            cycles = np.cumsum(np.linspace(*random.uniform(85, 250) * random.uniform(0.9, 1.1, 2), length)) / 16_000
            source = signal.lfilter([1], [1, -0.9], np.diff(np.floor(cycles), prepend=0) + 0.003 * source)
            formants, widths = random.uniform([300, 900, 2300], [800, 2200, 3300]), random.uniform(60, 200, 3)
            size = random.uniform(0.2, 1)
        elif kind == "plosive":
            envelope = np.exp(-np.arange(length) / random.uniform(20, 150))
        for frequency, width in zip(formants, widths, strict=True):
            pole = np.exp((-np.pi * width + 2j * np.pi * frequency) / 16_000)
            source = signal.lfilter([1], [1, -2 * pole.real, abs(pole) ** 2], source)
        sound = source * envelope
        sounds.append(sound / np.abs(sound).max() * size * (kind != "pause"))
    return np.concatenate(sounds)[:count] + 10 ** random.uniform(-4.5, -2.5) * random.normal(size=count)


def music(count, random):
    """Plucked notes with harmonics, and drum beats, at 16 kHz."""
    time, sound = np.arange(count) / 16_000, 1e-4 * random.normal(size=count)
    for start in random.uniform(-0.1, time[-1], 3 + count // 1200):
        age, pitch = np.maximum(time - start, 0), 110 * 2 ** (random.integers(36) / 12)
        envelope = -np.expm1(-age / random.uniform(0.001, 0.02)) * np.exp(-age / random.uniform(0.02, 0.4))
        note = sum(np.sin(2 * np.pi * k * pitch * age) / k**1.5 for k in range(1, 8))
        drum = random.normal(size=count) * np.exp(-age / 0.02)
        sound += random.uniform(0.2, 1) * envelope * (drum if random.random() < 0.2 else note)
    return sound


def _audio(system, samples, random, make):
    """`make`'s sound at the ticks, with 4 to 24 kHz at the band's edge. A band-pass gets it on a carrier."""
    low, high = (edge * system.T for edge in system.band)
    rate = (high - low) / (2 if low else 1) * 16_000 / random.choice([4000, 4000, 8000, 24_000])
    sound = make(int(samples * rate) + 16, random)
    wave = Waveform(sound - sound.mean(), rate).at_ticks(0, samples, 1.0)
    return wave / np.abs(wave).max()


def _sources(name, system, samples, random, recordings):
    """A function from the full scale to the sources of the input `name`."""
    low, high = system.band
    ticks, size = np.arange(samples), 10 ** random.uniform(-2.3, -0.1)

    def excerpt(count, random):
        sound = recordings[random.integers(len(recordings))]
        return np.resize(np.roll(sound, random.integers(len(sound))), count) + 1e-4 * random.normal(size=count)

    if name in ("tone", "tones") or (name == "near overload" and (low or random.random() < 0.6)):
        count = random.integers(2, 9) if name == "tones" else 1
        size = random.uniform(0.9, 0.99) if name == "near overload" else random.uniform(0.05, 0.85) / count
        tones = random.uniform([low + 0.02 * (high - low), 0], [high - 0.02 * (high - low), 6], (count, 2))
        return lambda scale: [Sine(frequency, size * scale, phase) for frequency, phase in tones]
    if name == "near overload":
        level = random.uniform(0.9, 0.99) * random.choice([-1, 1])
        return lambda scale: [Dc(level * scale)]
    if name in ("speech", "music"):
        wave = _audio(system, samples, random, music if name == "music" else excerpt if recordings else speech)
    elif name == "ramp":
        turns = ticks / samples * random.choice([0.5, 0.5, 1, 3.3, 10])
        wave = signal.sawtooth(2 * np.pi * turns, 0.5) * random.choice([-1, 1])
    elif name == "steps":
        count = random.integers(2, 9)
        levels = random.uniform(-1, 1, count) if random.random() < 0.5 else (-1.0) ** np.arange(count)
        wave = levels[ticks * count // samples]
        if rise := random.integers(2) * 10 ** random.uniform(-1, 0.5) * system.osr:
            wave = signal.lfilter([-np.expm1(-1 / rise)], [1, -np.exp(-1 / rise)], wave)
    else:
        base = cbgen.chain(1, system.osr * (2 if low else 1))
        source = faults.inputs(base, samples, random)[random.choice(["wideband", "chirp", "bursts"])]
        wave, size = source.samples * (random.random() < 0.75), 1
    offset = random.choice([0, random.uniform(-0.1, 0.1)])
    wave = (size * wave + offset) * (np.cos(np.pi * (low + high) * system.T * ticks) if low else 1)
    return lambda scale: [Waveform(scale * wave, system.fs)]


def field_capture(seed, recordings=()):
    """The sound capture that `seed` draws. Its speech is an excerpt of the `recordings`, at 16 kHz, if there are any.

    The input and the mismatch are lowered until the simulated states show that the unit is not overloaded.
    """
    (family, system), random = converter(seed), np.random.default_rng([seed, 3])
    name = str(random.choice(INPUTS, p=[0.2, 0.12, 0.12, 0.12, 0.1, 0.12, 0.14, 0.08]))
    lengths = [600, 2000, 4000] if name in ("speech", "music") else [150, 600, 2000]
    samples = min(int(system.osr * random.choice(lengths)), 200_000)
    sources, scale = _sources(name, system, samples, random, recordings), full_scale(system)
    tolerance, noise = random.choice([0, 0, 0.002, 0.01, 0.03]), random.choice([0, 0, 1e-6, 1e-4, 3e-3])
    flaws = {"noise": noise * scale * np.sqrt(system.T), "seed": seed}
    peaks = cbgen.simulate(system, 8192, Sine(np.mean(system.band), scale / 2), **flaws).peaks
    if system.discrete and np.abs(system.A).max() > 1.5:
        tolerance /= 100  # A holds a polynomial's coefficients, and errors in those would make the loop unstable.
    for _ in range(60):  # What is left of the input by then, 5%, overloads nothing, whatever the states' peaks are.
        run = cbgen.simulate(cbgen.with_mismatch(system, tolerance, seed), samples, sources(scale), **flaws)
        if np.all(run.peaks < 3 * np.maximum(peaks, 0.1 * peaks.max())):
            break
        scale, tolerance = 0.95 * scale, tolerance / 2
    return faults.SoundCapture(system, run.words, name, f"{family}, mismatch {tolerance}, noise {noise}")
