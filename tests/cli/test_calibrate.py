import json
import re

import numpy as np
import pytest
from real_converter import RealConverter, build
from scipy import linalg

from cbgen.analog.system_file import load_system
from cbgen.analog.topologies import leapfrog
from cbgen.base.arrays import unpack
from cbgen.cli.main import main

FLAGS = ["--topology", "leapfrog", "--n", "4", "--osr", "32"]
NOMINAL = leapfrog(4, 32)
UNIT = build(NOMINAL, seed=3, amplifier_gain=500)


def run(tmp_path, words, output):
    words.tofile(tmp_path / "capture.bin")
    return main(["calibrate", str(tmp_path / "capture.bin"), *FLAGS, "--tone", "0.002", "-o", str(tmp_path / output)])


def papers_snr(keys, words, cycles, length):
    """The paper's recursions from the keys of a file, on a tone of whole `cycles` in `length` samples."""
    A, B, Gamma, CT = (np.array(keys[key]) for key in ("A", "B", "Gamma", "CT"))
    n, signs = len(A), unpack(words, Gamma.shape[1])
    messages, covariances = np.zeros((2, len(signs) + 1, n)), []
    for side, sign in zip(messages, (1, -1), strict=True):
        covariances.append(V := linalg.solve_continuous_are(sign * A.T, CT.T, B @ B.T, keys["eta2"] * np.eye(len(CT))))
        drift = sign * A - V @ CT.T @ CT / keys["eta2"]
        step = linalg.expm(drift * keys["T"])
        for k, push in enumerate(signs[::sign] @ np.linalg.solve(drift, (step - np.eye(n)) @ Gamma * sign).T):
            side[k + 1] = step @ side[k] + push
    estimate = (messages[1, ::-1] - messages[0]) @ np.linalg.solve(sum(covariances), B)[:, 0]
    power = np.abs(np.fft.rfft(estimate[2000 : 2000 + length] * np.hanning(length + 1)[:-1])) ** 2
    tone = power[cycles - 1 : cycles + 2].sum()
    power[cycles - 1 : cycles + 2] = 0
    return 10 * np.log10(tone / power[: int(keys["band"][1] * keys["T"] * length)].sum())


def test_the_file_alone_restores_the_snr(tmp_path, capsys):
    assert run(tmp_path, UNIT.record(0.00213), "unit.json") == 0
    keys = json.loads((tmp_path / "unit.json").read_text())
    assert keys.keys() == {"A", "B", "Gamma", "CT", "Gamma_tildeT", "T", "eta2", "band", "full_scale", "calibrated"}
    words = UNIT.record(117 / 16384, 0.6, 20384)
    nominal, fitted, true = (
        papers_snr(each, words, 117, 16384) for each in (NOMINAL.to_dict(), keys, UNIT.circuit.to_dict())
    )
    assert nominal < true - 20
    assert fitted == pytest.approx(true, abs=1)

    printed = capsys.readouterr().out
    before, after = map(float, re.search(r"SNR +([\d.]+) dB before, ([\d.]+) dB after", printed).groups())
    assert before < after - 15
    assert after == pytest.approx(true, abs=2)
    old, new, percent = map(float, re.search(r"Gamma\[2,2\] +(\S+) +(\S+) +(\S+)%", printed).groups())
    assert (old, new) == pytest.approx((-0.5, keys["Gamma"][1][1]), rel=1e-5)
    assert percent == pytest.approx(100 * (new / old - 1), abs=1e-3)


def test_other_commands_take_the_file(tmp_path):
    assert run(tmp_path, UNIT.record(0.00213, samples=32768), "unit.toml") == 0
    system, capture = ["--system", str(tmp_path / "unit.toml")], str(tmp_path / "again.bin")
    assert not np.array_equal(load_system(tmp_path / "unit.toml").Gamma, NOMINAL.Gamma)
    assert main(["simulate", *system, "--samples", "8192", "--tone", "0.005", "--amplitude", "0.7", "-o", capture]) == 0
    assert main(["estimate", capture, *system, "-o", str(tmp_path / "u.npy")]) == 0
    assert np.abs(np.load(tmp_path / "u.npy")[2000:-2000]).max() == pytest.approx(0.7, rel=0.1)
    assert main(["generate", *system, "-o", str(tmp_path / "core")]) == 0


@pytest.mark.parametrize(
    ("unit", "amplitude", "status", "message"),
    [(RealConverter(NOMINAL), 0.6, 1, "does not help"), (UNIT, 1.5, 2, "overloaded")],
)
def test_an_earlier_file_stays(tmp_path, capsys, unit, amplitude, status, message):
    (tmp_path / "unit.toml").write_text("earlier")
    assert run(tmp_path, unit.record(0.00213, amplitude, 32768), "unit.toml") == status
    assert message in capsys.readouterr().err
    assert (tmp_path / "unit.toml").read_text() == "earlier"


def test_the_capture_is_not_overwritten(tmp_path):
    words = UNIT.record(0.00213, samples=32768)
    assert run(tmp_path, words, "capture.bin") == 2
    assert (tmp_path / "capture.bin").read_bytes() == words.tobytes()
