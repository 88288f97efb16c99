"""Cores for an FPGA under a tool that ignores `initial`. Icarus then starts every register and memory at X."""

import re
import shutil
import subprocess

import designs
import pytest

import cbgen
from cbgen.flows.simulators import run_bench
from cbgen.verilog.memories import ARRAY_MACRO

FIXED = [name for name in designs.EVERY_BLOCK if "loadable" not in name]
QUICK = ("direct hybrid", "scan in beats")


def remove_initial_values(path):
    text, blocks = re.subn(r"(?ms)^  initial begin$.*?^  end$", "", path.read_text())
    text = re.sub(r"(?m)^  initial for .*\n.*;$", "", text)
    text = re.sub(r"(?m)^(\s*(?:output )?reg [^;=]*?) = [^;]*", r"\1", text)
    assert blocks and not re.search(r"\binitial\b|\breg\b[^;]*=[^;]*;", re.sub(r"//.*|\(\*.*\*\)", "", text))
    path.write_text(text)


def verdict(icarus, folder, *options):
    subprocess.run([icarus, *options, "-o", "tb.vvp", "cb_filter_tb.v", "cb_filter.v"], cwd=folder, check=True)
    return subprocess.run(["vvp", "tb.vvp"], cwd=folder, capture_output=True, text=True).stdout


@pytest.mark.parametrize(
    "name", [name if name in QUICK else pytest.param(name, marks=pytest.mark.thorough) for name in FIXED]
)
def test_a_fixed_core_needs_no_initial_value(name, icarus, tmp_path):
    designs.example(name).write(tmp_path)
    remove_initial_values(tmp_path / "cb_filter.v")
    assert verdict(icarus, tmp_path).startswith("PASS")


def test_the_array_of_a_rom_holds_the_same_words_and_does_need_them(icarus, tmp_path):
    designs.example("scan in steps").write(tmp_path)
    assert verdict(icarus, tmp_path, f"-D{ARRAY_MACRO}").startswith("PASS")
    remove_initial_values(tmp_path / "cb_filter.v")
    assert "FAIL" in verdict(icarus, tmp_path, f"-D{ARRAY_MACRO}")


def test_the_front_end_needs_no_initial_value(small_core, icarus, tmp_path):
    folder = shutil.copytree(small_core(pins=True, fs=30e6, decimate=2), tmp_path / "core")
    for name in ("cb_filter.v", "cb_filter_pins.v"):
        remove_initial_values(folder / name)
    run = run_bench(folder, "cbgen.sim_tb.pins_bench", sim="icarus", pins=True)
    assert run.passed and run.tests == 5, run.log


# Resets the core, writes the words at the addresses, and then hands the core over to the plain test bench.
LOADER = """
  reg loaded = 0, boot_rst = 1, writing = 0;
  reg [31:0] address, word;
  wire granted;
  task store(input [31:0] to, input [31:0] value);
    begin
      {writing, address, word} <= {1'b1, to, value};
      @(posedge clk) while (!granted) @(posedge clk);
      writing <= 0;
      @(posedge clk);
    end
  endtask
  initial begin
    @(posedge clk) boot_rst <= 0;
    STORES
    loaded <= 1;
  end
"""


def load_before_the_bench(core, path):
    stores = [*((core.image_offset + 4 * index, word) for index, word in enumerate(core.image())), (0, 1)]
    loader = LOADER.replace("STORES", " ".join(f"store({address}, 32'd{word});" for address, word in stores))
    text = path.read_text().replace("always @(posedge clk) begin", "always @(posedge clk) if (loaded) begin")
    text = text.replace("  cb_filter core (", f"{loader}  cb_filter core (")
    nets = {"awaddr": f"address[{core.address_width - 1}:0]", "wdata": "word", "wstrb": "4'hf", "bready": "1'b1"}
    for port, net in (nets | {"awvalid": "writing", "wvalid": "writing", "awready": "granted"}).items():
        text = re.sub(rf"(s_axil_{port})\(.*\)", rf"\1({net})", text)
    path.write_text(text.replace(".rst(rst)", ".rst(loaded ? rst : boot_rst)"))


@pytest.mark.parametrize("options", [{"loadable": True}, {"trimmable": True}], ids=str)
def test_a_core_that_loads_needs_only_what_its_header_says(options, small_core, icarus, tmp_path):
    folder = shutil.copytree(small_core(2, 12, decimate=4, **options), tmp_path / "core")
    core, path = cbgen.load_core(folder), folder / "cb_filter.v"
    text = path.read_text()
    assert re.search(r"(?s)registers must power up as zero.*an image has been loaded", text.partition("\nmodule")[0])
    text = re.sub(r"(?m)^    \w+\[\d+\] = .*\n|^  initial for .*\n.*;$", "", text)  # the memories start at X
    path.write_text(re.sub(r"(?m)^(    \w+) = .*;$", r"\1 = 0;", text))
    assert "FAIL" in verdict(icarus, folder)
    load_before_the_bench(core, folder / "cb_filter_tb.v")
    assert verdict(icarus, folder).startswith("PASS")
