"""The stream shell's rules, proved for all time by induction with Yosys' SAT solver."""

from pathlib import Path

import pytest

from cbgen.fixedpoint import timing
from cbgen.fixedpoint.fabric import ECP5
from cbgen.fixedpoint.rate import Rate
from cbgen.flows.sources import Rtl
from cbgen.flows.yosys import run_yosys
from cbgen.gateware import shell
from cbgen.verilog.modules import convert

RULES = Path(__file__).with_name("shell_rules.v")


def probes(size):
    """The buffer as one ring of words, however it is paged."""
    pages = size.pages
    words = [f"page{at % pages}[{at // pages}]" if pages > 1 else f"buffer[{at}]" for at in range(size.depth)]
    written, oldest, in_step = "written", "oldest", ["1"]
    if pages > 1:
        rows = [f"{{page{page}_row + fetched[{page}]}}" for page in range(pages)]
        written = f"written_row * {pages} + " + " + ".join(f"written_page[{page}] * {page}" for page in range(pages))
        oldest = f"{rows[-1]} * {pages} + oldest_page"
        in_step = [f"oldest_page < {pages}", "written_page != 0", "(written_page & (written_page - 1)) == 0"]
        in_step += [f"{rows[page]} == {{{rows[-1]} + ({page} < oldest_page)}}" for page in range(pages)]
        in_step += [f"(!fetched[{page}] || oldest_page == {(page + 1) % pages})" for page in range(pages)]
    address = f"[{(size.depth - 1).bit_length() - 1}:0]"
    wires = {f"[{size.depth - 1}:0] words": f"{{{', '.join(reversed(words))}}}", "pages_in_step": " && ".join(in_step)}
    wires |= {f"{address} written_at": written, f"{address} oldest_at": oldest}
    return "".join(f"(* keep *) wire {name} = {value};\n" for name, value in wires.items())


def solve(folder, command, latency, decimation, clocks_per_sample, spoil=lambda verilog: verilog):
    component = shell.StreamShell(1, 1, latency, decimation, Rate(clocks_per_sample))
    verilog = spoil(convert(component, "shell"))
    (folder / "shell.v").write_text(verilog.replace("endmodule", f"{probes(component.size)}endmodule"))
    values = {
        "LATENCY": latency,
        "D": decimation,
        "K": clocks_per_sample,
        "PAGES": component.size.pages,
        "ROWS": component.size.rows,
        "SHELL_CLOCKS": timing.shell_clocks(ECP5),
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


def test_the_same_holds_for_a_buffer_in_pages(tmp_path, monkeypatch):
    monkeypatch.setattr(timing, "_PAGE_ROWS", 4)
    assert shell.StreamShell(1, 1, 1).size == (3, 4, 4)
    log = solve(tmp_path, "sat -tempinduct -maxsteps 16 -prove rule_or_lemma_broken 0", 1, 1, 1)
    assert "Induction step proven: SUCCESS!" in log


def test_the_rules_catch_a_shell_that_is_ready_in_reset(tmp_path):
    command = "sat -tempinduct-baseonly -maxsteps 4 -prove rule_broken 0"
    assert "FAIL!" in solve(tmp_path, command, 2, 1, 1, lambda verilog: verilog.replace(" & ~rst", ""))


def test_the_rules_catch_a_shell_that_overflows(tmp_path, monkeypatch):
    monkeypatch.setattr(shell, "buffer_size", lambda *_: timing.BufferSize(1, 2, 2))
    assert "model found for base case: FAIL!" in solve(
        tmp_path, "sat -tempinduct-baseonly -maxsteps 16 -prove rule_broken 0", 2, 1, 1
    )


def test_the_rules_catch_a_shell_that_ignores_back_pressure(tmp_path):
    def always_ready(verilog):
        head, port, body = verilog.partition("wire estimates_ready,")
        return head + port + body.replace("estimates_ready", "1'b1")

    log = solve(tmp_path, "sat -tempinduct-baseonly -maxsteps 16 -prove rule_broken 0", 2, 1, 1, always_ready)
    assert "model found for base case: FAIL!" in log
