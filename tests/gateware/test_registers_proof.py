"""The AXI4-Lite port's rules, proved for all time by induction with Yosys' SAT solver."""

from pathlib import Path

import pytest

import cbgen
from cbgen.fixedpoint.image import image_layout
from cbgen.flows.sources import Rtl
from cbgen.flows.yosys import run_yosys
from cbgen.gateware.registers import Registers
from cbgen.verilog.modules import convert

RULES = Path(__file__).with_name("register_rules.v")


@pytest.fixture(scope="module")
def image():
    return image_layout(cbgen.design_core(cbgen.chain(1, 4), loadable=True).plan)


def solve(folder, image, command, spoil=lambda verilog: verilog):
    (folder / "registers.v").write_text(spoil(convert(Registers(image), "registers")))
    script = [
        f"chparam -set A {image.bus_address_width} -set WORDS {image.words} register_rules",
        "hierarchy -top register_rules; proc; flatten; check -assert; opt_clean",
        command,
    ]
    return run_yosys(Rtl("register_rules", (folder / "registers.v", RULES)), "; ".join(script), folder).log


def test_an_accepted_transfer_is_answered_once_and_takes_effect_whenever_a_reset_comes(tmp_path, image):
    assert "Induction step proven: SUCCESS!" in solve(
        tmp_path, image, "sat -tempinduct -maxsteps 8 -prove rule_broken 0"
    )


@pytest.mark.parametrize(
    "rule, right, wrong",
    [
        ("ready_in_reset", " & ~rst", ""),
        ("not_answered_once", "if (rst) begin", "if (rst) begin bvalid <= 0;"),
        ("not_answered_once", "if (rst) begin", "if (rst) begin rvalid <= 0;"),
        ("answer_not_held", "if (rst) begin", "if (rst) begin rdata <= 0;"),
        ("wrong_effect", "if (rst) begin", "if (rst) begin wanted <= 0;"),
        ("not_accepted", "granting <= bus_awvalid", "granting <= bus_bready & bus_awvalid"),
    ],
)
def test_each_rule_catches_a_port_that_breaks_it(tmp_path, image, rule, right, wrong):
    command = f"sat -tempinduct-baseonly -maxsteps 8 -prove {rule} 0"
    log = solve(tmp_path, image, command, lambda verilog: verilog.replace(right, wrong))
    assert "model found for base case: FAIL!" in log
