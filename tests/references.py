"""The five converters with independent results."""

import json
from pathlib import Path

import numpy as np

from cbgen import load_system

DATA = Path(__file__).parent / "data"
NAMES = sorted(path.name for path in (DATA / "reference").iterdir())


def folder(name):
    return DATA / "reference" / name


def system(name):
    return load_system(folder(name) / "system.json")


def expected(name):
    return json.loads((folder(name) / "expected.json").read_text())


def controls(name):
    return np.fromfile(folder(name) / "controls.bin", np.uint8)


def estimate(name):
    """cbadc's estimate, with shape (samples, inputs)."""
    values = np.load(folder(name) / "estimate.npy")
    return values.reshape(len(values), -1)
