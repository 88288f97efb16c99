"""Converters of every kind, and their captures with and without faults. The benchmark of the checks uses these too."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, signal

from cbgen import Dc, Sine, System, Waveform, chain, leapfrog, simulate, with_mismatch
from cbgen.captures.wiring import WiredRecord, Wiring

GLITCHES = ("lost", "repeated", "flipped")
KINDS = (*GLITCHES, "stuck", "inverted", "swapped", "shifted", "reversed", "dropout")


def with_amplifiers(system, speed=18.0):
    """Each integrator as an op-amp of finite speed: twice the states, and the same controls."""
    n, fast = system.states, speed * system.fs * np.eye(system.states)
    zeros = np.zeros((n, n))
    return System(
        np.block([[-fast, system.A], [fast, zeros]]),
        np.vstack([system.B, np.zeros_like(system.B)]),
        np.vstack([system.Gamma, np.zeros_like(system.Gamma)]),
        system.T,
        Gamma_tildeT=np.hstack([np.zeros_like(system.Gamma_tildeT), system.Gamma_tildeT]),
        band=system.band,
    )


def side_by_side(*systems):
    keys = ("A", "B", "Gamma", "Gamma_tildeT")
    matrices = {key: linalg.block_diag(*(getattr(system, key) for system in systems)) for key in keys}
    return System(**matrices, T=systems[0].T, band=systems[0].band)


def random_system(random):
    n, osr, kind = int(random.integers(2, 7)), float(random.choice([8, 12, 16, 32, 50, 64])), random.integers(7)
    if kind == 0:
        return chain(min(n, 4), osr, bits=int(random.integers(2, 5)))
    if kind == 1:
        return with_amplifiers(leapfrog(min(n, 5), osr, gamma=0.4))
    if kind == 2:
        return side_by_side(chain(min(n, 4), osr), leapfrog(3, osr))
    if kind == 3:
        return chain(n, osr, feedback=True, gamma=0.4, fs=1e6)
    return leapfrog(n, osr, fs=32e6) if kind == 4 else chain(n + int(random.integers(-1, 3)), osr)


def inputs(system, samples, random):
    """Sources by name, none of which overloads a converter of full scale 1."""
    edge, ticks = system.band[1], np.arange(samples)
    cycles, size = edge * system.T, random.uniform(0.05, 0.8)
    noise = signal.sosfilt(signal.butter(8, 1.6 * cycles, output="sos"), random.normal(size=samples))
    bursts = np.exp(-(((ticks % (samples // 3) - samples // 6) * cycles / random.uniform(1, 8)) ** 2))
    waves = {
        "wideband": noise / np.abs(noise).max(),
        "chirp": np.sin(np.pi * cycles * ticks**2 / samples),
        "bursts": bursts * np.cos(2 * np.pi * cycles * random.uniform(0, 0.4) * ticks),
    }
    return {
        "tone": Sine(edge * random.uniform(0.05, 0.95), size, random.uniform(0, 6)),
        "large tone": Sine(edge * random.uniform(0.05, 0.6), 0.9),
        "small tone": [Sine(edge * random.uniform(0.05, 0.9), 10 ** random.uniform(-4, -1.5)), Dc(size / 20)],
        "slow tone": Sine(edge * 10 ** random.uniform(-3, -1.5), size),
        "locked tone": Sine(system.fs / round(8 * system.osr), size),
        "two tones": [Sine(edge * part, size / 2) for part in random.uniform(0.05, 1, 2)],
        "idle": (),
        "DC": Dc(random.choice([1e-4, 3e-3, 0.35, -0.525, -0.85])),
        **{name: Waveform(size * wave, system.fs) for name, wave in waves.items()},
    }


@dataclass
class SoundCapture:
    """The words of a unit of `system`, with mismatch and noise."""

    system: System
    words: np.ndarray
    input: str
    flaws: str

    def __str__(self):
        size = f"{self.system.states} states, {self.system.controls} controls, OSR {self.system.osr:.0f}"
        return f"{size}, {len(self.words)} samples, {self.input}, {self.flaws}"


def sound_capture(seed):
    random = np.random.default_rng(seed)
    system = random_system(random)
    samples = int(system.osr * random.choice([60, 150, 600, 2000]))
    sources = inputs(system, samples, random)
    name, tolerance = str(random.choice(list(sources))), random.choice([0, 0.002, 0.01, 0.03])
    noise, dither = random.choice([0, 1e-6, 1e-4, 3e-3]), random.choice([0, 0, 0.03])
    unit = with_mismatch(system, tolerance, seed)
    run = simulate(unit, samples, sources[name], noise=noise * np.sqrt(system.T), dither=dither, seed=seed)
    return SoundCapture(system, run.words, name, f"mismatch {tolerance}, noise {noise}, dither {dither}")


def with_glitch(words, kind, at, control=0):
    if kind == "lost":
        return np.delete(words, at)
    if kind == "dropout":
        return np.delete(words, np.s_[at : at + 2 + at % 300])
    if kind == "repeated":
        return np.insert(words, at, words[at])
    return words ^ (np.arange(len(words)) == at).astype(words.dtype) << control


def wired(words, wiring):
    return WiredRecord(words, wiring, range(len(words)))[:]


def are_alike(words, sound, controls):
    """Equal but for the sign of all controls, and a tick or two at the start."""
    part = words[5:-5]
    signs = (0, (1 << controls) - 1)
    return any(np.array_equal(part ^ sign, sound[at : at + len(part)]) for at in range(3, 8) for sign in signs)


@dataclass
class Fault:
    words: np.ndarray
    is_named_by: Callable
    is_allowed_by: Callable = lambda capture: False  # as one of several names, between which the checks cannot decide


def random_fault(kind, system, words, random):
    at = int(random.integers(len(words) // 4, 3 * len(words) // 4))
    control, other = random.choice(system.controls, 2, replace=system.controls == 1).tolist()
    if kind in (*GLITCHES, "dropout"):
        return Fault(
            with_glitch(words, kind, at, control),
            lambda found: (
                len(found.messages()) == len(found.glitches) == 1 and abs(found.glitches[0] - at) < 8 * system.osr
            ),
        )
    if kind == "stuck":
        stuck = words ^ (words & 1 << control) | int(random.integers(2)) << control
        return Fault(
            stuck,
            lambda found: len(found.messages()) == 1 and [each.controls for each in found.stuck] == [(control,)],
            lambda found: found.miswiring and control in found.constant_controls,
        )
    straight = Wiring.straight(system.controls)
    errors = {
        "inverted": straight.inverted(control),
        "swapped": straight.swapped(control, other),
        "shifted": straight.shifted(control, int(random.choice([-1, 1]))),
        "reversed": straight.reversed(),
    }
    faulty = wired(words, errors[kind])

    def undoes(correction):
        return are_alike(wired(faulty, correction), words, system.controls)

    return Fault(
        faulty,
        lambda found: found.miswiring and not found.miswiring.alternatives and undoes(found.miswiring.correction),
        lambda found: found.miswiring and any(map(undoes, (found.miswiring.correction, *found.miswiring.alternatives))),
    )


def each_fault(seed, case):
    """One of each kind, in a place or control that the seed gives. A single control cannot be miswired."""
    random, kinds = (
        np.random.default_rng([seed, 1]),
        KINDS if case.system.controls > 1 else (*GLITCHES, "stuck", "dropout"),
    )
    return {kind: random_fault(kind, case.system, case.words, random) for kind in kinds}
