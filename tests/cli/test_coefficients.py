import json
import re
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import contract
import numpy as np
import pytest

import cbgen
from cbgen.cli.main import main
from cbgen.fixedpoint.image import image_layout

NOMINAL = cbgen.chain(2, 8)
TRIMMABLE = {"decimate": 4, "trimmable": True}


@pytest.fixture
def core(tmp_path, monkeypatch, small_core):
    """A trimmable core in ./core, beside the system files of two units."""
    monkeypatch.chdir(tmp_path)
    shutil.copytree(small_core(**TRIMMABLE), "core")
    for name, gains in (("a", [1.03, 0.98]), ("b", [0.97, 1.02])):
        cbgen.save_system(NOMINAL.replace(Gamma=NOMINAL.Gamma * gains, calibrated=True), f"{name}.toml")
    return cbgen.load_core("core")


def words_in(path):
    return [int(word, 16) for word in Path(path).read_text().split()]


def image_of(core, file):
    return core.with_coefficients(cbgen.load_system(file)).image()


def compiled(*headers, body=""):
    includes = "".join(f'#include "{header}"\n' for header in headers)
    Path("main.c").write_text(f"#include <stdio.h>\n{includes}int main(void) {{ {body} }}\n")
    return subprocess.run(["gcc", "-std=c99", "-Wall", "-Werror", "main.c", "-o", "main"], capture_output=True)


def test_each_unit_has_its_own_files_and_the_fixed_name_has_the_latest(core, capsys):
    assert [main(["coefficients", "core", "--system", "a.toml"]) for _ in range(2)] == [0, 0]
    printed = capsys.readouterr()
    assert printed.err == "" and "for unit 'a'" in printed.out
    assert main(["coefficients", "core", "--system", "b.toml"]) == 0
    assert "cb_filter_coefficients.hex was the image of unit 'a', and is now that of 'b'" in capsys.readouterr().err
    for ending, unit in (("_a", "a"), ("_b", "b"), ("", "b")):
        assert words_in(f"core/cb_filter_coefficients{ending}.hex") == image_of(core, f"{unit}.toml")
        assert f'CB_FILTER_UNIT "{unit}"' in Path(f"core/cb_filter_coefficients{ending}.h").read_text()

    assert compiled("core/cb_filter_coefficients_b.h", "core/cb_filter_coefficients.h").returncode == 0
    assert b"another image" in compiled("core/cb_filter_coefficients_a.h", "core/cb_filter_coefficients.h").stderr


def test_a_named_file_is_the_only_one_written(core, capsys):
    before = set(Path().rglob("*"))
    assert [main(["coefficients", "core", "--system", it, "-o", "v1.2"]) for it in ("a.toml", "b.toml")] == [0, 0]
    assert set(Path().rglob("*")) - before == {Path("v1.2.hex"), Path("v1.2.h")}
    assert "v1.2.hex was the image of unit 'a'" in capsys.readouterr().err


def test_a_units_name_stays_text(core, capsys):
    unit = '../µ7 "*/\n#error\\ ??/{{1}}'
    assert main(["coefficients", "core", "--system", "a.toml", "--unit", unit]) == 0
    [header] = Path("core").glob("cb_filter_coefficients_*.h")
    body = 'printf("%u %s", CB_FILTER_DROPPED_AT_SWITCH, CB_FILTER_UNIT);'
    assert compiled("core/cb_filter.h", header, body=body).returncode == 0
    assert subprocess.check_output(["./main"]).decode() == f"{core.dropped_at_switch} {unit}"

    for other, message in ((unit.replace("*", "!"), "would be lost"), ("", "cannot name"), ("x" * 200, "cannot name")):
        assert main(["coefficients", "core", "--system", "b.toml", "--unit", other]) == 2
        assert message in capsys.readouterr().err
    assert words_in(header.with_suffix(".hex")) == image_of(core, "a.toml")


def test_every_image_of_an_earlier_core_is_named(core, capsys):
    for options in (["a.toml"], ["b.toml", "-o", "core/spare"]):
        assert main(["coefficients", "core", "--system", *options]) == 0
    generate = ["--n", "2", "--osr", "8", "--trimmable", "-o", "core", "--decimate"]
    assert main([*generate, "4"]) == 0
    assert capsys.readouterr().err == ""
    assert main([*generate, "2"]) == 0
    stems = ("cb_filter_coefficients", "cb_filter_coefficients_a", "spare")
    assert ", ".join(f"{stem}.h, {stem}.hex" for stem in stems) in capsys.readouterr().err


def test_a_core_with_another_low_pass_has_another_id(core):
    mix, fir = core.plan.nodes
    other = replace(fir, block=replace(fir.block, weights=tuple(-it for it in fir.block.weights)))
    assert image_layout(replace(core.plan, nodes=(mix, other))).design_id != image_layout(core.plan).design_id


def test_the_nominal_passband_is_kept_and_the_difference_stated(core, capsys):
    unit = NOMINAL.replace(A=0.96 * NOMINAL.A, B=0.96 * NOMINAL.B)
    cbgen.save_system(unit, "unit.toml")
    assert main(["coefficients", "core", "--system", "unit.toml"]) == 0
    stated = float(re.search(r"keeps its nominal passband.* up to ([\d.]+) dB", capsys.readouterr().err)[1])
    assert "nominal passband" in Path("core/cb_filter_coefficients_unit.h").read_text()

    with pytest.warns(cbgen.CbgenWarning) as told:
        loaded, tone = core.with_coefficients(unit), 0.995 * unit.band[1]
    assert f"up to {stated:.2f} dB" in str(told[0].message)
    words = cbgen.simulate(unit, 40_000, cbgen.Sine(tone, 0.5)).words
    given, own = (
        contract.tone_and_noise(it[:, 0], unit, tone, 4)[0] for it in contract.outputs_and_reference(loaded, words)
    )
    assert stated > 0.3 and stated == pytest.approx(20 * np.log10(given / own), abs=0.05)


def test_estimate_and_report_show_a_core_with_a_system_loaded(core, small_core, capsys):
    unit = cbgen.with_mismatch(NOMINAL, 0.04, 1)
    cbgen.save_system(unit, "unit.toml")
    words = cbgen.simulate(unit, 8192, cbgen.Sine(0.01, 0.5)).words
    words.tofile("unit.bin")
    with pytest.warns(cbgen.CbgenWarning, match="nominal passband"):
        loaded = core.with_coefficients(unit)
    assert main("estimate unit.bin --core core --system unit.toml -o u.npy".split()) == 0
    np.testing.assert_array_equal(np.load("u.npy"), loaded.run(words)[:, 0] * 2.0**-core.output_frac_bits)
    assert "nominal passband" in capsys.readouterr().err

    assert main("report --core core --system unit.toml --samples 2048 --runs 2 -o report.json".split()) == 0
    report = json.loads(Path("report.json").read_text())
    assert any("nominal passband" in notice for notice in report["notices"])
    shown = [report["values"][key] for key in ("error_bound", "least_gain_db", "trimmable", "dropped_at_switch")]
    assert shown == [loaded.error_bound, core.passband.least_gain, True, core.dropped_at_switch]

    for command in (["estimate", "unit.bin"], ["report"]):
        assert main([*command, "--core", str(small_core()), "--system", "unit.toml"]) == 2
        assert "generate it with --trimmable" in capsys.readouterr().err


@pytest.mark.parametrize("file", ["unit.toml", "unit.json", "released.toml"])
def test_a_calibrated_system_gets_no_advice_on_its_components(core, capsys, file):
    weak = NOMINAL.replace(Gamma=NOMINAL.Gamma * [1, 0.9])
    simulate = ["simulate", "--system", file, "--samples", "4096", "--dc", "3", "-o", "s.bin"]
    cbgen.save_system(weak, file)
    assert main(simulate) == 0
    assert re.search("(?s)kappa.*the stages' gain", capsys.readouterr().err)
    if file == "released.toml":
        cbgen.save_system(weak, file, "Calibrated by cbgen on s.bin; only Gamma differs from the nominal system.")
    else:
        cbgen.save_system(weak.replace(calibrated=True), file)
    assert main(simulate) == main(["--system", file, "-o", "own"]) == 0
    assert not re.search("kappa|the stages' gain", capsys.readouterr().err)
    assert cbgen.load_core("own").system.calibrated and cbgen.load_system("own/cb_filter_system.toml").calibrated


def test_loadable_mentions_trimmable_where_that_would_do(core, capsys):
    for decimation, mentioned in (("8", True), ("1", False)):
        assert main(["--n", "3", "--osr", "16", "--decimate", decimation, "--loadable", "-o", decimation]) == 0
        assert ("--trimmable also takes what calibrate finds" in capsys.readouterr().out) == mentioned


def test_calibrate_takes_the_converter_from_a_core_and_writes_its_image(core, small_core, capsys):
    unit = NOMINAL.replace(Gamma=NOMINAL.Gamma * [1, 0.85])
    cbgen.simulate(unit, 16384, cbgen.Sine(0.0113, 0.6)).words.tofile("s.bin")
    calibrate = ["calibrate", "s.bin", "--tone", "0.011", "-o", "sn7.json"]
    before = set(Path().rglob("*"))
    for options, message in (
        (["--system", "a.toml", "--image"], "give --core"),
        (["--core", "core", "--unit", "7"], "--image"),
        (["--core", "core", "--system", "a.toml"], "both describe"),
        (["--core", str(small_core()), "--image"], "are fixed"),
        (["--core", "core", "-o", "core/cb_filter.json"], "would replace"),
        (["--core", "core", "--image", "core/cb_filter"], "Nothing was written"),
    ):
        assert main([*calibrate, *options]) == 2
        assert message in capsys.readouterr().err
    assert set(Path().rglob("*")) == before

    assert main([*calibrate, "--core", "core", "--image"]) == 0
    assert cbgen.load_system("sn7.json").calibrated
    assert words_in("core/cb_filter_coefficients_sn7.hex") == image_of(core, "sn7.json") != core.image()
    assert capsys.readouterr().err == ""
