"""The stream shell's rules, proved for all time by induction with Yosys' SAT solver."""

from pathlib import Path

import pytest

from cbgen.fixedpoint.timing import SHELL_CLOCKS
from cbgen.flows.sources import Rtl
from cbgen.flows.synth import run_yosys
from cbgen.gateware import shell
from cbgen.verilog.modules import convert

RULES = Path(__file__).with_name("shell_rules.v")


def solve(folder, command, latency, decimation, clocks_per_sample, spoil=lambda verilog: verilog):
    component = shell.StreamShell(1, 1, latency, decimation, clocks_per_sample)
    verilog = spoil(convert(component, "shell"))
    words = ", ".join(f"buffer[{index}]" for index in reversed(range(component.depth)))
    probe = f"(* keep *) wire [{component.depth - 1}:0] words = {{{words}}};"
    (folder / "shell.v").write_text(verilog.replace("endmodule", f"{probe}\nendmodule"))
    values = {
        "LATENCY": latency,
        "D": decimation,
        "K": clocks_per_sample,
        "DEPTH": component.depth,
        "SHELL_CLOCKS": SHELL_CLOCKS,
    }
    script = [
        f"chparam {' '.join(f'-set {key} {value}' for key, value in values.items())} shell_rules",
        "hierarchy -top shell_rules; proc; memory_collect; memory_map; setattr -unset init shell/*",
        "flatten; check -assert; opt_expr -keepdc; wreduce; opt_clean",
        command,
    ]
    return run_yosys(Rtl("shell_rules", (folder / "shell.v", RULES)), "; ".join(script), folder).log


@pytest.mark.parametrize("latency, decimation, clocks_per_sample", [(1, 1, 1), (3, 3, 1), (3, 1, 3), (0, 2, 2)])
def test_nothing_is_lost_or_repeated_and_stalled_data_is_held(tmp_path, latency, decimation, clocks_per_sample):
    command = "sat -tempinduct -maxsteps 16 -prove rule_or_lemma_broken 0"
    log = solve(tmp_path, command, latency, decimation, clocks_per_sample)
    assert "Induction step proven: SUCCESS!" in log


def test_the_rules_catch_a_shell_that_overflows(tmp_path, monkeypatch):
    monkeypatch.setattr(shell, "buffer_size", lambda *_: (2, 2))
    assert "model found for base case: FAIL!" in solve(
        tmp_path, "sat -tempinduct-baseonly -maxsteps 16 -prove rule_broken 0", 2, 1, 1
    )


def test_the_rules_catch_a_shell_that_ignores_back_pressure(tmp_path):
    def always_ready(verilog):
        head, port, body = verilog.partition("wire estimates_ready,")
        return head + port + body.replace("estimates_ready", "1'b1")

    log = solve(tmp_path, "sat -tempinduct-baseonly -maxsteps 16 -prove rule_broken 0", 2, 1, 1, always_ready)
    assert "model found for base case: FAIL!" in log
