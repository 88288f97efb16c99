import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from cbgen import CbgenError, Sine, System, chain, design_core, load_core, simulate
from cbgen.fixedpoint.model import Model
from cbgen.flows import simulators
from cbgen.flows.stimuli import Stimuli
from cbgen.flows.verify import verify


@pytest.fixture
def folder(small_core, tmp_path):
    return shutil.copytree(small_core(), tmp_path / "core")


@pytest.fixture(scope="module")
def short_core(small_core):
    """Its error comes from the short look-ahead, not from rounding, so matching signs nearly reaches the bound."""
    return small_core(arch="fir", lookahead=8)


def outcome(result, name):
    return next(outcome for outcome in result.outcomes if outcome.name == name)


def test_a_core_passes_every_stimulus(small_core, sim):
    result, core = verify(small_core(), sim=sim), load_core(small_core())
    assert result.problems == [] and result.mismatches == 0
    assert len(result.outcomes) == 8 and all(outcome.outputs > 16 for outcome in result.outcomes)
    assert result.snr == pytest.approx(core.accuracy.core_snr, abs=1.5)
    assert outcome(result, "random bits").latency == core.latency_clocks


def test_the_worst_cases_are_worthy_of_the_name(short_core):
    result, core = verify(short_core), load_core(short_core)
    assert 0.8 * core.error_bound < outcome(result, "worst case: error").largest_error <= core.error_bound
    extremes = outcome(result, "worst case: output").lanes * 2.0**-core.output_frac_bits
    most = np.abs(core.reference.response).sum()
    assert [extremes.min(), extremes.max()] == pytest.approx([-most, most], abs=1.01 * core.error_bound)


def test_a_time_shared_core_with_two_inputs_and_many_controls(tmp_path):
    weights = np.kron(np.eye(2), np.full((1, 9), -0.06))
    system = System(np.zeros((2, 2)), [[0.4, 0.1], [-0.1, 0.4]], weights, 1.0, osr=4)
    design_core(system, decimate=3, clocks_per_sample=5).write(tmp_path)
    result = verify(tmp_path)
    assert result.problems == [] and result.outcomes[1].name == "converted sine, input 1"


def test_wide_beats_and_a_capture_that_ends_within_one(tmp_path):
    core = design_core(chain(3, 8, bits=3), decimate=5, samples_per_clock=5)
    core.write(tmp_path)
    words = simulate(core.system, 3004, Sine(0.01, 0.5)).words
    result = verify(tmp_path, capture=words)
    assert result.problems == [] and core.input_width == 80
    capture = outcome(result, "capture")
    assert (capture.samples, capture.outputs, capture.latency) == (3000, len(core.run(words)), core.latency_clocks)


@pytest.mark.parametrize("arch", ["hybrid", "fir", "batch"])
@pytest.mark.thorough
def test_the_synthesised_netlist_equals_the_model(small_core, arch):
    result = verify(small_core(2, 4, arch=arch), netlist=True)
    assert result.problems == [] and result.outputs > 4000


@pytest.mark.thorough
def test_tables_that_do_not_fill_their_block_rams_keep_their_contents(small_core, icarus):
    folder = small_core(2, 6, decimate=6, clocks_per_sample=2, part="ice40-up5k")
    assert any(getattr(node.block, "block_ram", False) for node in load_core(folder).plan.nodes)
    assert verify(folder, netlist=True, sim="icarus").problems == []


def test_a_faithful_core_is_within_a_step_up_to_both_ends_of_a_capture(small_core):
    folder = small_core(3, 16, faithful=True, output_bits=10, flat=True, decimate=4)
    core = load_core(folder)
    result = verify(folder, capture=simulate(core.system, 6000, Sine(0.004, 0.9)).words)
    assert result.problems == []
    assert result.largest_error_steps == result.largest_error * 2**9 and 0.5 < result.largest_error_steps < 1
    assert 0.85 < result.nearest_share < 1
    # The word, not the converter, limits both SNRs.
    assert result.reference_snr == pytest.approx(result.snr, abs=1) and result.reference_snr < 70
    capture = outcome(result, "capture")
    assert 0.9 * capture.values < capture.nearest <= capture.values < capture.outputs


def test_saturation_is_played_at_and_around_both_limits(small_core):
    core = load_core(small_core(3, 16, faithful=True, output_bits=10, flat=True, decimate=4))
    [play] = Stimuli(core).plays()["saturation"]
    unlimited = Model(replace(core.plan, output_bits=None)).push(play.words)
    assert {-513, -512, -511, 510, 511, 512} <= set(unlimited.ravel())


def test_one_changed_table_bit_fails(folder):
    path = folder / "cb_filter.v"
    text = path.read_text()
    entry = re.search(r"'d1: \w+ <= (\d+)'d(\d+);", text)
    changed = int(entry[2]) ^ 1 << int(entry[1]) // 2
    path.write_text(f"{text[: entry.start(2)]}{changed}{text[entry.end(2) :]}")
    result = verify(folder)
    assert not result.passed and result.mismatches > 0 and "the model gives" in result.problems[0]


def test_an_error_bound_that_is_too_small_fails(short_core, tmp_path):
    folder = shutil.copytree(short_core, tmp_path / "core")
    manifest = json.loads((folder / "cb_filter.json").read_text())
    manifest["error_bound"] *= 0.7
    (folder / "cb_filter.json").write_text(json.dumps(manifest))
    result = verify(folder)
    assert result.mismatches == 0 and any("worst case: error: the error" in problem for problem in result.problems)


SPOILED = """
module cb_filter(input clk, rst, s_axis_tvalid, m_axis_tready, input [7:0] s_axis_tdata,
                 output s_axis_tready, m_axis_tvalid, output [{top_bit}:0] m_axis_tdata);
  wire s_ready, m_valid;
  wire [{top_bit}:0] m_data;
  reg [15:0] age = 0, resets = 0;
  always @(posedge clk) {{age, resets}} <= {{rst ? 16'd0 : age + 16'd1, resets + {{15'd0, rst}}}};
  sound core(.clk(clk), .rst({rst}), .s_axis_tdata(s_axis_tdata), .s_axis_tvalid(s_axis_tvalid && {open}),
             .s_axis_tready(s_ready), .m_axis_tdata(m_data), .m_axis_tvalid(m_valid), .m_axis_tready({ready}));
  assign s_axis_tready = s_ready && {open} || {eager}, m_axis_tvalid = {valid}, m_axis_tdata = {data};
  {extra}
endmodule
"""
SOUND = {
    "rst": "rst",
    "open": "1",
    "eager": "0",
    "ready": "m_axis_tready",
    "valid": "m_valid",
    "data": "m_data",
    "extra": "",
}


def spoil(folder, **changes):
    path = folder / "cb_filter.v"
    wrapper = SPOILED.format(**(SOUND | changes), top_bit=load_core(folder).output_width - 1)
    path.write_text(path.read_text().replace("module cb_filter (", "module sound (") + wrapper)


@pytest.mark.parametrize(
    "changes, complaint",
    [
        ({"open": "age < 50"}, "hangs"),
        ({"open": "age != 50"}, "full rate"),
        ({"eager": "rst"}, "not low during rst"),
        ({"ready": "1'b1"}, "changed while m_axis_tready was low"),
        ({"valid": "m_valid && m_axis_tready"}, "outputs came"),
        ({"valid": "1'b1", "data": "0"}, "without end"),
        ({"data": "age == 100 ? 'bx : m_data"}, "X on"),
        ({"rst": "rst && !s_axis_tvalid"}, "reset in mid-stream"),
        ({"extra": "always @(posedge clk) if (resets == 3) $finish;"}, "ended"),
        ({"extra": "this is not Verilog"}, "does not compile"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_kind_of_fault_is_named(small_core, tmp_path, icarus, changes, complaint):
    folder = shutil.copytree(small_core(1, 4), tmp_path / "core")
    spoil(folder, **changes)
    result = verify(folder, sim="icarus")
    assert not result.passed and complaint in "\n".join(result.problems)


def test_a_core_of_format_1_may_be_ready_in_a_reset(small_core, tmp_path, icarus):
    folder = shutil.copytree(small_core(1, 4), tmp_path / "core")
    spoil(folder, eager="rst")
    manifest = folder / "cb_filter.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 1}))
    assert verify(folder, sim="icarus").problems == []


def test_a_simulation_whose_time_stands_still_is_stopped(folder, icarus, monkeypatch):
    monkeypatch.setattr(simulators, "PATIENCE_SECONDS", 1.0)
    spoil(folder, extra="reg ring = 0; always @(ring, age) if (age == 9) ring <= !ring;")
    assert "stands still" in verify(folder, sim="icarus").problems[0]


def test_verilator_says_what_does_not_compile(folder):
    spoil(folder, extra="this is not Verilog")
    [problem] = verify(folder).problems
    assert "does not compile" in problem and "cb_filter.v" in problem


@pytest.mark.parametrize(
    "options, message",
    [
        ({"capture": np.zeros(5, np.uint8)}, "give a longer one"),
        ({"capture": np.zeros((500, 2), np.uint8)}, "packed words"),
        ({"sim": "questa"}, "unknown simulator"),
    ],
)
def test_bad_arguments_are_refused(small_core, options, message):
    with pytest.raises(CbgenError, match=message):
        verify(small_core(), **options)


@pytest.mark.parametrize("sim, message", [("verilator", "install g\\+\\+"), ("icarus", "not on the PATH")])
def test_a_missing_tool_is_named(small_core, monkeypatch, tmp_path, sim, message):
    folder = small_core()
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(CbgenError, match=message):
        verify(folder, sim=sim)
