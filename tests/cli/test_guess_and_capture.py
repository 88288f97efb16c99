import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from op_amps import beyond_guessing, op_amp_converter, unstated

import cbgen
from cbgen.cli.main import main

REAL = op_amp_converter(3, 8)
SIMULATE = "simulate --samples 12000 --tone 0.0071 --amplitude 0.3 -o controls.bin --system "


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cbgen.save_system(unstated(REAL), "amp.json")


@pytest.fixture
def run(capsys):
    def printed(command, status=0):
        assert main(shlex.split(command)) == status
        return "".join(capsys.readouterr())

    return printed


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def header_command(folder):
    return re.search(r"//   cbgen (.*)", Path(folder, "cb_filter.v").read_text())[1]


def test_every_simulated_figure_names_the_guess(run, monkeypatch):
    note = "a guess (on states 4, 5, 6)"
    assert note in run(SIMULATE + "amp.json") and note in run("--system amp.json --decimate 4 -o core")
    assert note in Path("core/cb_filter.v").read_text()
    run("report --core core --samples 4096 --runs 2 -o report.json")
    assert note in json.loads(Path("report.json").read_text())["notices"][0]
    run(SIMULATE + "amp.json --mismatch 0.2 --samples 40000")
    run("calibrate controls.bin --system amp.json --tone 0.0071 -o fitted.toml")
    assert note in run(SIMULATE + "fitted.toml")
    first = contents("core")
    monkeypatch.chdir("core")
    run(header_command(".") + " -o again")
    assert contents("again") == first and cbgen.load_core("again").system.comparators_guessed


def test_a_diagonal_gamma_gets_no_note(run):
    cbgen.save_system(unstated(cbgen.chain(2, 8)), "plain.toml")
    printed = run(SIMULATE + "plain.toml --mismatch 0.01") + run("--system plain.toml -o core")
    assert "guess" not in printed + Path("core/cb_filter.v").read_text()


def test_where_no_guess_holds_a_capture_gives_the_only_snr(run):
    cbgen.save_system(beyond_guessing(), "real.toml")
    cbgen.save_system(unstated(beyond_guessing()), "model.toml")
    assert re.search("warning: .*no guess", run(SIMULATE + "model.toml"))
    run(SIMULATE + "real.toml --samples 40000")
    assert "for the capture's tone" in run("--system model.toml --decimate 8 --capture controls.bin -o core")
    Path("controls.bin").unlink()
    assert re.search("SNR on the RTL +not measured", run("verify core"))
    run("report --core core --samples 4096 -o report.json")
    report = json.loads(Path("report.json").read_text())
    assert "no guess" in report["notices"][0] and report["values"]["snr_db"] is None


def test_the_same_words_give_the_same_core_from_any_file(run, monkeypatch):
    run(SIMULATE + "amp.json")
    bits = (np.fromfile("controls.bin", np.uint8)[:, None] >> np.arange(3)) & 1
    rows = np.column_stack([np.repeat(1 - bits, 2, axis=0), np.resize([0, 1], 2 * len(bits))])
    np.savetxt("analyser.csv", rows, "%d", ",", header="a,b,c,strobe", comments="")
    flags = "--system amp.json --arch hybrid --max-loss 0.3 --capture "
    summary = run(flags + "controls.bin -o packed")
    assert "sized from a capture" in summary and "by default" in summary and "guess" not in summary
    run(flags + "analyser.csv --clock strobe --columns a,b,c --invert all -o text")
    first = contents("packed")
    assert contents("text") == first and not any(b"controls.bin" in text for text in first.values())
    monkeypatch.chdir("packed")
    run(header_command(".").replace("CAPTURE", "../controls.bin") + " -o again")
    assert contents("again") == first


def test_a_capture_is_checked(run):
    assert "add --capture" in run("--n 2 --osr 8 --reverse-bits", 2)
    for flag in ("--capture-clock", "--clock"):
        assert "'strobe' is no frequency, and there is no --capture for" in run(f"--n 2 --osr 8 {flag} strobe", 2)
    assert "mega or milli" in run("--n 2 --osr 8 --clock 100mhz", 2)
    run(SIMULATE + "amp.json")
    assert "too short" in run("--system amp.json --capture controls.bin --range 0:1500", 2)
    assert "drop --reverse-bits" in run("--system amp.json --decimate 4 --capture controls.bin --reverse-bits")
