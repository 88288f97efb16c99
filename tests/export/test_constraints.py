import json
import re
import subprocess
from fnmatch import fnmatchcase
from pathlib import Path
from types import SimpleNamespace

import pytest

from cbgen import chain, design_core
from cbgen.export.constraints import constraint_files
from cbgen.flows.fpgas import PARTS
from cbgen.flows.sources import core_rtl
from cbgen.flows.synth import synth_script
from cbgen.flows.yosys import run_yosys
from cbgen.flows.yowasp import run_yowasp

CHECKER = Path(__file__).with_name("check_constraints.tcl")
DESIGNS = {
    "core": ({"fs": 30e6, "pins": True}, False, {"clk": 30}),
    "front end": ({"fs": 30e6, "pins": True}, True, {"clk": 30.6, "adc_clk": 30}),
    "deserialiser": (
        {"fs": 300e6, "decimate": 3, "samples_per_clock": 3, "pins": True},
        True,
        {"clk": 102, "adc_clk": 100},
    ),
    "loadable": (
        {"n": 1, "fs": 2e6, "decimate": 4, "clocks_per_sample": 16, "loadable": True, "pins": True},
        True,
        {"clk": 32.64, "adc_clk": 2},
    ),
}


def bits(name, net):
    return [name] if len(net["bits"]) == 1 else [f"{name}[{index}]" for index in range(len(net["bits"]))]


@pytest.fixture(scope="module", params=DESIGNS)
def design(request, small_core, tmp_path_factory):
    """The ports and registers that Yosys finds in the Verilog."""
    options, front_end, clocks = DESIGNS[request.param]
    directory, folder = small_core(**options), tmp_path_factory.mktemp("names")
    design = core_rtl(directory, pins=front_end)
    # Marking comes before flattening, which gives each register the names of the wires that it drives as well.
    script = f"hierarchy -top {design.top}; proc -noopt; setattr -set register 1 t:$dff %co:+[Q] w:* %i"
    run_yosys(design, f"{script}; flatten; write_json names.json", folder)
    module = json.loads((folder / "names.json").read_text())["modules"][design.top]
    ports = {bit: port["direction"] for name, port in module["ports"].items() for bit in bits(name, port)}
    nets = {name.replace(".", "/"): net for name, net in module["netnames"].items() if "register" in net["attributes"]}
    registers = [bit for name, net in nets.items() for bit in bits(name, net)]
    (folder / "ports").write_text("\n".join(ports))
    (folder / "registers").write_text("\n".join(registers))
    stem = directory / design.top
    return SimpleNamespace(stem=stem, folder=folder, ports=ports, nets=nets, registers=registers, clocks=clocks)


def interpret(tclsh, design, path):
    return subprocess.run(
        [tclsh, CHECKER, path, "ports", "registers"], cwd=design.folder, capture_output=True, text=True
    )


@pytest.mark.parametrize("kind", ["xdc", "sdc"])
def test_every_name_exists_and_every_port_is_constrained(design, tclsh, kind):
    run = interpret(tclsh, design, f"{design.stem}.{kind}")
    assert run.returncode == 0, run.stderr
    commands = [line.split("\t") for line in run.stdout.splitlines()]

    def objects(command):
        return {name for fields in commands if fields[0] == command for name in fields[-1].split()}

    clocks = {fields[-1]: 1000 / float(fields[4]) for fields in commands if fields[0] == "create_clock"}
    assert clocks == pytest.approx(design.clocks, rel=1e-4)
    assert objects("set_input_delay") | set(clocks) == {bit for bit, way in design.ports.items() if way == "input"}
    assert objects("set_output_delay") == {bit for bit, way in design.ports.items() if way == "output"}
    crossings = [fields for fields in commands if fields[0] == "set_max_delay" and "stage0" in fields[-2]]
    widths = [(len(fields[-4].split()), len(fields[-2].split())) for fields in crossings]
    assert widths == ([(5, 5), (5, 5), (1, 1)] if "adc_clk" in clocks else [])


@pytest.mark.parametrize("kind", ["xdc", "sdc"])
def test_the_users_own_clocks_can_replace_ours(design, tclsh, tmp_path, kind):
    names = {"clk": "pll|out[0]", "adc_clk": "converter"}
    theirs = "".join(f"create_clock -name {{{names[port]}}} -period 5 [get_ports {port}]\n" for port in design.clocks)
    ours = re.sub(r"(?m)^create_clock .*\n", "", Path(f"{design.stem}.{kind}").read_text())
    (tmp_path / "unnamed").write_text(theirs + ours)
    assert "no clock matches clk" in interpret(tclsh, design, tmp_path / "unnamed").stderr

    (tmp_path / "named").write_text(theirs + re.sub(r"(?<=_name \{)\w+", lambda name: names[name[0]], ours))
    run = interpret(tclsh, design, tmp_path / "named")
    assert run.returncode == 0, run.stderr
    assert ("-from\tconverter\t-to\tpll|out[0]" in run.stdout) == ("adc_clk" in design.clocks)


def test_the_synchronisers_carry_each_vendors_attribute(design):
    stages = {name: net["attributes"] for name, net in design.nets.items() if re.search(r"_cdc/stage\d", name)}
    assert len(stages) == (6 if "adc_clk" in design.clocks else 0)
    for attributes in stages.values():
        assert attributes["ASYNC_REG"] == "TRUE" and {"preserve", "keep"} <= attributes.keys()
        assert attributes["altera_attribute"] == "-name SYNCHRONIZER_IDENTIFICATION FORCED"


def test_the_checker_notices_a_wrong_name(design, tclsh, tmp_path):
    right = Path(f"{design.stem}.xdc").read_text()
    for name in {"m_axis_tvalid", "produce_w_gry", "set_input_delay"}:
        if name in right:
            (tmp_path / "wrong.xdc").write_text(right.replace(name, f"{name}x"))
            assert f"{name}x" in interpret(tclsh, design, tmp_path / "wrong.xdc").stderr


@pytest.mark.parametrize(
    "options, period",
    [({}, "40.000"), ({"part": "asic"}, "[expr {10.000 * $ns}]"), ({"clock": 80, "clocks_per_sample": 1}, "12.500")],
)
def test_a_slow_converter_gets_the_given_clock_or_the_targets_least(options, period):
    files = constraint_files(design_core(chain(1, 4, fs=1e6), **options), front_end=False)
    assert f"set clk_period {period}\n" in files["cb_filter.sdc"]


def test_the_lpf_names_exist(design):
    names = re.findall(r'(PORT|CELL) "([^"]+)"', Path(f"{design.stem}.lpf").read_text())
    assert len(names) > 8
    for kind, pattern in names:
        known = design.ports if kind == "PORT" else design.registers
        assert any(fnmatchcase(name, pattern.replace("[", "[[]")) for name in known), pattern


@pytest.mark.thorough
@pytest.mark.parametrize("part", ["ecp5-25k", "ice40-hx8k"])
def test_nextpnr_takes_both_clocks_from_the_file(small_core, tmp_path, part):
    directory, chip = small_core(1, 4, fs=30e6, pins=True), PARTS[part]
    kind = chip.family.constraints
    run_yosys(core_rtl(directory, pins=True), f"{synth_script(chip.family, 'cb_filter_pins')} -json netlist", tmp_path)
    (tmp_path / "timing").write_text((directory / f"cb_filter_pins.{kind}").read_text())
    options = [*chip.device, "--json", "netlist", f"--{kind}", "timing", f"--{kind}-allow-unconstrained"]
    nextpnr = run_yowasp(chip.family.nextpnr, options, tmp_path)
    assert nextpnr.ok, nextpnr.complaint
    assert re.search(r"clock +'(\$glbnet\$)?clk.*PASS at 30.60 MHz", nextpnr.log)
    assert re.search(r"clock +'.*(adc|converter)_clk.*PASS at 30.00 MHz", nextpnr.log)
