import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import references

import cbgen
from cbgen.cli.main import main

SMALL = ["--n", "2", "--osr", "8"]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


def test_the_default_command_writes_a_core_and_its_summary(capsys):
    assert main(["--n", "5", "--osr", "32"]) == 0
    manifest, summary = json.loads(Path("build/cb_filter/cb_filter.json").read_text()), capsys.readouterr().out
    fixed = {"format": 4, "top": "cb_filter", "sources": ["cb_filter.v"], "controls": 5, "channels": 1, "decimation": 1}
    assert manifest | fixed | {"clocks_per_sample": 1, "output_width": 24} == manifest
    assert sorted([*manifest["sha256"], "cb_filter.json"]) == sorted(contents("build/cb_filter"))
    assert float(re.search(r"reference (\S+) dB", summary)[1]) == pytest.approx(105.5, abs=1)
    for text in (
        f"{manifest['lookahead']} samples",
        f"{manifest['error_bound']}",
        "down to -5.8",
        "needs at least 1 x the control clock",
        "cbgen verify build/",
    ):
        assert text in summary


@pytest.mark.parametrize(
    "flags",
    [
        [*SMALL, "--kappa", "1.1,1", "--arch", "batch", "--lookahead", "40", "--name", "adc", "--pins"],
        ["--system", str(references.folder("chain_n3_leaky") / "system.json"), "--decimate", "9", "--snr", "60"],
    ],
)
def test_the_command_in_the_header_gives_the_same_bytes(flags, tmp_path):
    assert main([*flags, "-o", "first"]) == 0
    [command] = {
        line[5:]
        for text in contents("first").values()
        for line in text.decode().split("\n")
        if line.startswith("//   cbgen --")
    }
    subprocess.run([sys.executable, "-m", *shlex.split(command), "-o", "../second"], cwd="first", check=True)
    assert contents("first") == contents("second")
    assert not any(
        str(path).encode() in text for path in (tmp_path, references.DATA) for text in contents("first").values()
    )


@pytest.mark.parametrize(
    ("flags", "note"),
    [
        (["--n", "5", "--osr", "16", "--decimate", "16"], r"aliasing costs [234]\.\d dB.*--post-filter"),
        (
            ["--n", "3", "--osr", "16", "--lookahead", "9"],
            r"--lookahead 9 costs [1-9]\d*\.\d+ dB.*by default: look-ahead \d+",
        ),
        (["--n", "4", "--osr", "24", "--snr", "60"], r"--snr 60 costs \d+\.\d+ dB"),
    ],
)
def test_the_summary_says_what_a_choice_costs(flags, note, capsys):
    assert main(flags) == 0
    assert re.search(note, capsys.readouterr().out)


@pytest.fixture(scope="module")
def earlier_core(tmp_path_factory):
    return cbgen.design_core(cbgen.chain(1, 8)).write(tmp_path_factory.mktemp("core"))[0].parent


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([*SMALL, "--name", "module"], "keyword"),
        ([*SMALL, "--name", "logic"], "keyword"),
        ([*SMALL, "--name", "../up"], "no Verilog name"),
        ([*SMALL, "--name", "a\n"], "no Verilog name"),
        ([*SMALL, "--name", "clk"], "ports"),
        ([*SMALL, "--decimate", "9"], "1 to the OSR, 8"),
        ([*SMALL, "--decimate", "0"], "1 to the OSR"),
        ([*SMALL, "--decimate", "2", "--interpolate", "2"], "only one"),
        ([*SMALL, "--lookahead", "0"], "--lookahead 0"),
        ([*SMALL, "--max-loss", "nan"], "--max-loss nan"),
        ([*SMALL, "--snr", "-3"], "--snr"),
        ([*SMALL, "--clocks-per-sample", "0"], "--clocks-per-sample"),
        ([*SMALL, "--loadable", "--arch", "batch"], "drop --arch"),
        ([*SMALL, "--loadable", "--tolerance", "5"], "--tolerance"),
        ([*SMALL, "--tolerance", "2%"], "--loadable"),
        ([*SMALL, "--arch", "iir"], "invalid choice"),
        (["--n", "17", "--osr", "8"], "16"),
        (["--n", "16", "--osr", "1024"], "lower"),
        (["--system", "missing.toml"], "missing.toml"),
        (["--system", "a\nb\nc.toml"], "a\\nb\\nc.toml"),
        (["verfy"], "did you mean 'verify'"),
    ],
)
def test_bad_input_gets_a_message_and_the_earlier_core_stays(flags, message, earlier_core, capsys):
    before = contents(earlier_core)
    assert main([*flags, "-o", str(earlier_core)]) == 2
    error = capsys.readouterr().err
    assert message in error
    assert error.count("\n") <= 2
    assert contents(earlier_core) == before


def test_an_interrupt_while_writing_leaves_the_earlier_core(earlier_core, monkeypatch):
    before, write_bytes = contents(earlier_core), Path.write_bytes

    def interrupted(path, *args, **options):
        if path.suffix == ".h":
            raise KeyboardInterrupt
        return write_bytes(path, *args, **options)

    monkeypatch.setattr(Path, "write_bytes", interrupted)
    assert main([*SMALL, "-o", str(earlier_core)]) == 130
    assert contents(earlier_core) == before


def test_files_of_the_user_are_neither_replaced_nor_deleted(capsys):
    Path("notes.txt").write_text("mine")
    cbgen.save_system(cbgen.chain(1, 8), "adc.json")
    before = contents(".")
    assert main(["--system", "adc.json", "--name", "adc", "-o", "."]) == 2
    assert "adc.json was not written by cbgen" in capsys.readouterr().err
    assert main(["--system", "adc.json", "-o", "."]) == main([*SMALL, "-o", "."]) == 0
    assert contents(".").items() >= before.items()


def test_coefficients_writes_the_image_as_hex_and_c(capsys):
    assert main([*SMALL, "--decimate", "4", "--loadable", "--no-dsp", "-o", "core"]) == 0
    assert main(["coefficients", "core", *SMALL, "--kappa", "1.02"]) == 0
    unit = cbgen.load_core("core").with_coefficients(cbgen.chain(2, 8, kappa=1.02))
    assert f"error bound  {unit.error_bound}" in capsys.readouterr().out
    assert [int(word, 16) for word in Path("core/cb_filter_coefficients.hex").read_text().split()] == unit.image()
    Path("main.c").write_text(
        '#include <stdio.h>\n#include "core/cb_filter.h"\n#include "core/cb_filter_coefficients.h"\n'
        "int main(void) { for (unsigned i = 0; i < CB_FILTER_IMAGE_WORDS; i++) "
        'printf("%u ", cb_filter_coefficients[i]); }'
    )
    subprocess.run(["gcc", "-Wall", "-Werror", "main.c", "-o", "main"], check=True)
    assert list(map(int, subprocess.check_output(["./main"]).split())) == unit.image()

    before = contents("core")
    assert main(["coefficients", "core", *SMALL, "--kappa", "5"]) == 2
    assert main(["coefficients", "core", *SMALL, "-o", "core/cb_filter"]) == 2
    assert contents("core") == before


def test_edits_are_kept_when_a_core_is_generated_again(capsys):
    assert main([*SMALL, "-o", "core"]) == main([*SMALL, "--arch", "fir", "-o", "core"]) == 0
    assert capsys.readouterr().err == ""
    for edit in ("first", "second"):
        Path("core/cb_filter.pcf").write_text(edit)
        assert main([*SMALL, "-o", "core"]) == 0
        assert "cb_filter.pcf had been edited" in capsys.readouterr().err
    assert [Path(f"core/cb_filter.pcf.edited{number}").read_text() for number in ("", 1)] == ["first", "second"]


def test_what_belongs_to_an_earlier_core_is_named(capsys):
    loadable = [*SMALL, "--loadable", "-o", "core", "--decimate"]
    assert main([*loadable, "4", "--pins"]) == main(["coefficients", "core", *SMALL]) == 0
    assert main([*loadable, "4", "--pins"]) == 0
    assert capsys.readouterr().err == ""
    assert main([*loadable, "2"]) == 0
    assert re.search("earlier core: cb_filter_pins.v.*cb_filter_coefficients.hex", capsys.readouterr().err)


def test_coefficients_replaces_only_images():
    assert main([*SMALL, "--decimate", "4", "--loadable", "-o", "core"]) == 0
    Path("mine.hex").write_text("mine")
    assert main(["coefficients", "core", *SMALL, "-o", "mine"]) == 2
    assert Path("mine.hex").read_text() == "mine"
    assert [main(["coefficients", "core", *SMALL, "-o", "units/"]) for _ in range(2)] == [0, 0]
    assert sorted(contents("units")) == ["cb_filter_coefficients.h", "cb_filter_coefficients.hex"]


def test_a_much_smaller_architecture_is_mentioned(capsys):
    assert main(["--n", "3", "--osr", "32", "--arch", "batch"]) == 0
    assert "--arch auto would be smaller" in capsys.readouterr().out


def test_the_users_word_part_and_clock_reach_the_summary_the_files_and_the_header_command(capsys):
    flags = "--n 3 --osr 16 --fs 2e6 --decimate 8 --flat --faithful --output-bits 12 --part ice40-hx8k --max-rams 9"
    assert main([*flags.split(), "--clock", "24", "--pins", "-o", "first"]) == 0
    summary, manifest = capsys.readouterr().out, json.loads(Path("first/cb_filter.json").read_text())
    # The front end needs a clock that is a little faster than 12 x 2 MHz.
    assert (manifest["clocks_per_sample"], manifest["output_width"], manifest["output_frac_bits"]) == (11, 16, 11)
    assert all(text in summary for text in ("at least 22 MHz", "12 bits in 16, saturating", "(iCE40)", "down to -0.0"))
    assert "set_frequency clk 24" in Path("first/cb_filter.pcf").read_text()
    assert "Gain: down to -0.0" in Path("first/cb_filter.v").read_text()
    assert main([*manifest["command"].split()[1:], "-o", "second"]) == 0
    assert contents("first") == contents("second")


@pytest.mark.parametrize("clock, warnings", [("1", 1), ("1.02", 0)])
def test_pins_need_a_clock_with_room_to_drift(tmp_path, capsys, clock, warnings):
    assert main(["--n", "1", "--osr", "4", "--fs", "1e6", "--pins", "--clock", clock, "-o", str(tmp_path)]) == 0
    assert capsys.readouterr().err.count("raise it to 1.02 MHz") == warnings
