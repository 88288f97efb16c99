import struct

import numpy as np
import pytest
from scipy.io import savemat, wavfile

from cbgen.base.errors import CbgenError, CbgenWarning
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


def wav(*chunks, kind=b"RIFF", size=None):
    """A 16-bit mono file. A chunk is a name, its bytes and, if it is not their number, the size that it states."""
    order = ">" if kind == b"RIFX" else "<"
    layout = (b"fmt ", struct.pack(order + "HHIIHH", 1, 1, 8000, 16000, 2, 16))
    first = [(b"ds64", struct.pack("<QQQI", 72 + len(PCM), len(PCM), 0, 0))] if kind == b"RF64" else []
    body = b"WAVE" + b"".join(
        name + struct.pack(order + "I", *stated or [len(data)]) + data + bytes(len(data) % 2)
        for name, data, *stated in (*first, layout, *chunks)
    )
    return kind + struct.pack(order + "I", size or len(body)) + body


PCM = (SIGNAL * 32768).astype("<i2").tobytes()
WHOLE_WAVS = {
    "other chunks": wav((b"JUNK", b"odd"), (b"data", PCM), (b"LIST", b"INFO"), (b"id3 ", b"tag")),
    "from a pipe": wav((b"data", PCM, 2**32 - 1), size=2**32 - 1),
    "big-endian": wav((b"data", (SIGNAL * 32768).astype(">i2").tobytes()), kind=b"RIFX"),
    "64-bit sizes": wav((b"data", PCM, 2**32 - 1), kind=b"RF64", size=2**32 - 1),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", WHOLE_WAVS)
def test_a_whole_wav_is_read_without_a_word(tmp_path, name):
    (tmp_path / "u.wav").write_bytes(WHOLE_WAVS[name])
    assert read_waveform(tmp_path / "u.wav", 1)[0][:, 0].tolist() == SIGNAL.tolist()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (wav((b"data", PCM))[:-40], "ends 40 bytes before its samples do; the 30 that"),
        (wav((b"data", PCM, 60)), "has 40 bytes that its header does not count; only 30 samples"),
        (wav((b"data", PCM[:60])) + PCM[60:], "has 40 bytes that its header does not count; only 30 samples"),
    ],
    ids=["cut off", "a stale size of the samples", "a stale header"],
)
def test_a_wav_that_does_not_fit_its_header_warns(tmp_path, content, message):
    (tmp_path / "u.wav").write_bytes(content)
    with pytest.warns(CbgenWarning, match=message):
        assert read_waveform(tmp_path / "u.wav", 1)[0][:, 0].tolist() == SIGNAL[:30].tolist()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (wav((b"data", PCM), (b"data", PCM)), "2 chunks of samples"),
        (wav((b"LIST", b"INFO")), "0 chunks of samples"),
        (wav(*[(b"JUNK", b"")] * 999, (b"data", PCM)), "more than 1000 chunks"),
        (b"time,u\n" * 20, "not a WAV file"),
        (b"RIFF", "not a whole .wav file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_wav_is_refused(tmp_path, content, message):
    (tmp_path / "u.wav").write_bytes(content)
    with pytest.raises(CbgenError, match=message):
        read_waveform(tmp_path / "u.wav", 1)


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
