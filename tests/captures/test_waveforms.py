import numpy as np
import pytest
from scipy.io import savemat, wavfile

from cbgen.base.errors import CbgenError
from cbgen.captures.waveforms import read_waveform

SIGNAL = np.round(64 * np.sin(np.arange(50))) / 128


def table(head, layout):
    return head + "".join(layout.format(k=k, t=k / 8000, ms=k / 8, u=u) + "\n" for k, u in enumerate(SIGNAL))


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        (table("", "{u}"), None),
        (table("u\n", "{u}"), None),
        (table("", "{k} {u}"), None),
        (table("", "{t},{u}"), 8000),
        (table("Scope 1\ntime,u,note\n", "{t},{u},ok"), 8000),
        (table("time;u\nms;V\n", "{ms};{u}").replace(".", ","), 8000),
    ],
    ids=lambda value: str(value)[:12],
)
def test_text(tmp_path, text, rate):
    (tmp_path / "u.csv").write_text(text)
    samples, found = read_waveform(tmp_path / "u.csv", 1)
    assert np.array_equal(samples, SIGNAL[:, None])
    assert found == pytest.approx(rate)


@pytest.mark.parametrize("stored", [SIGNAL, (SIGNAL * 32768).astype(np.int16), (SIGNAL * 128 + 128).astype(np.uint8)])
def test_wav_is_scaled_to_one(tmp_path, stored):
    wavfile.write(tmp_path / "u.wav", 8000, stored)
    samples, rate = read_waveform(tmp_path / "u.wav", 1)
    assert (samples[:, 0].tolist(), rate) == (SIGNAL.tolist(), 8000)


def test_arrays_in_either_direction(tmp_path):
    np.save(tmp_path / "u.npy", [SIGNAL, -SIGNAL])
    savemat(tmp_path / "u.mat", {"u": np.column_stack([SIGNAL, -SIGNAL])})
    for name in ("u.npy", "u.mat"):
        assert np.array_equal(read_waveform(tmp_path / name, 2)[0].T, [SIGNAL, -SIGNAL])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("time,u\n,0.5\n", "{t},{u}"), "line 2"),
        (table("time,u\n", "{t},{u}") + "1,0\n", "even steps"),
        (table("time,u\n", "{t},"), "only index and time"),
        (table("time\n", "{t}"), "only index and time"),
        (table("", "{u},{u}"), "2 signals"),
    ],
    ids=lambda value: value[:12],
)
def test_bad_text(tmp_path, text, message):
    (tmp_path / "u.csv").write_text(text)
    with pytest.raises(CbgenError, match=message):
        read_waveform(tmp_path / "u.csv", 1)


@pytest.mark.parametrize("scalars", [{"fs": 8000.0, "t0": 0.0}, {"Fs": 8000}])
def test_a_mat_file_gives_its_rate(tmp_path, scalars):
    savemat(tmp_path / "u.mat", {"u": SIGNAL, **scalars})
    assert read_waveform(tmp_path / "u.mat", 1)[1] == 8000
