import json

import pytest

from cbgen.analog.system_file import load_system, save_system
from cbgen.analog.topologies import chain, leapfrog
from cbgen.base.errors import CbgenError

TOML = "# 54 µs\nA = [[0]]\nB = [[0.4]]\nGamma = [[-0.5]]\nT = 1\nosr = 16\n"
JSON = json.dumps({"A": [[0]], "B": [[0.4]], "Gamma": [[-0.5]], "T": 1, "osr": 16}, indent=1)
CHAIN = 'topology = "chain"\nn = 3\nosr = 16\n'


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "system").write_bytes(text.encode(encoding))
    return load_system(tmp_path / "system")


@pytest.mark.parametrize("text", [TOML, JSON, TOML.replace(" ", "\u00a0")])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(tmp_path, text, encoding, line_end):
    if encoding == "cp1252":
        text = text.replace("\u00a0", " ")
    system = load(tmp_path, text.replace("\n", line_end), encoding)
    assert (system.Gamma.tolist(), system.osr) == ([[-0.5]], 16)


def test_topologies(tmp_path):
    assert load(tmp_path, CHAIN + "T = 0.25\nfeedback = true").to_dict() == chain(3, 16, fs=4, feedback=True).to_dict()
    assert load(tmp_path, CHAIN.replace("chain", "leapfrog")).to_dict() == leapfrog(3, 16).to_dict()
    assert load(tmp_path, CHAIN + "eta2 = 7").to_dict() == chain(3, 16).to_dict() | {"eta2": 7}


def test_frequencies_take_suffixes(tmp_path):
    assert load(tmp_path, CHAIN + 'fs = "1.1 MHz"').to_dict() == chain(3, 16, fs=1.1e6).to_dict()
    assert load(tmp_path, TOML.replace("T = 1\nosr = 16", 'T = 1e-6\nband = [0, "20k"]')).band == (0, 20e3)


def test_long_comments_hide_no_key(tmp_path):
    text = CHAIN + "# a.b.c = 'd'\n" * 50_000 + "fs = 4"
    assert load(tmp_path, text).fs == 4


def test_the_largest_system_is_within_the_limits(tmp_path):
    system = leapfrog(16, 13.7, bits=2, fs=1e9 / 3, feedback=True)
    dense = {key: (getattr(system, key) + 1e-100 / 3).tolist() for key in ("A", "B", "Gamma", "CT", "Gamma_tildeT")}
    keys = system.to_dict() | dense
    for text in (json.dumps(keys, indent=8), "".join(f"{key} = {value}\n" for key, value in keys.items())):
        assert load(tmp_path, text).to_dict() == keys


@pytest.mark.parametrize("name", ["a.toml", "a.json"])
def test_saved_files_read_back_exactly(tmp_path, name):
    system = leapfrog(3, 13.7, bits=2, fs=1e9 / 3)
    save_system(system, tmp_path / name, "text stays\nT = 5\rosr = 3\x00")
    assert load_system(tmp_path / name).to_dict() == system.to_dict()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TOML.replace("Gamma", "Gama"), "'Gama'.*did you mean 'Gamma'"),
        (TOML.replace("Gamma", "gamma"), "did you mean 'Gamma'"),
        (TOML.replace("osr", "OSR"), "did you mean 'osr'"),
        (TOML + "C = [[1]]", "did you mean 'CT'"),
        (TOML + "eta = 1", "did you mean 'eta2'"),
        (TOML.replace("T =", "fs ="), "did you mean 'T'"),
        (TOML.replace("T = 1\n", ""), "no T is given"),
        (TOML + "T = 2\n", "line 7.*twice"),
        (JSON.replace('"T"', '"osr"'), "'osr' is given twice"),
        (JSON.replace("0.4", "NaN"), "NaN"),
        (JSON[:-1], "not valid JSON.*line"),
        ('{"A":' + "[" * 100_000, "nested too deeply"),
        ("[system]\n" + TOML, "top of the file"),
        (TOML + "format = 2", "update cbgen"),
        ("n = 3\nosr = 16", "add topology"),
        (CHAIN + "kapa = 1", "did you mean 'kappa'"),
        (CHAIN + "A = [[0]]", "either a topology or matrices"),
        (CHAIN + "T = 1\nfs = 1", "only one"),
        (CHAIN.replace("chain", "ring"), "unknown topology 'ring'"),
        ("", "empty"),
        (JSON.replace('"T"', '"CT": null, "T"'), "'CT' is null"),
        ('{"topology": "chain", "n": 3, "osr": 16, "fs": null}', "'fs' is null"),
        ('{"topology": "chain", "n": 3, "osr": 16, "eta2": null}', "'eta2' is null"),
        *((f"{key} = 0x{'f' * 5000}", "hundreds of digits") for key in ("format", "topology")),
        (CHAIN + "fs = 32M", "in quotes"),
        (CHAIN + 'fs = "32m"', "fs: .*mega or milli"),
        (CHAIN + "#" * (1 << 22) + "\nkappa = 2", "larger than 4 MiB"),
        ("A = [" + "0," * 200_000 + "]", "over 250,000 characters"),
        ('{"A": 1' + "0" * 300_000 + "}", "over 250,000 characters"),
        *((part * 2000 + "z = 1", "hundreds of keys") for part in ("a.", "1. ", '"a,".', "']'.a.")),
        ("[" + "a." * 2000 + "z]", "hundreds of keys"),
        ("k" * 100_000 + " = 1", "^.{,300}$"),
    ],
    ids=lambda text: text[-20:],
)
def test_bad_files(tmp_path, text, message):
    with pytest.raises(CbgenError, match=message):
        load(tmp_path, text)
