import json
import subprocess
import sys
from html.parser import HTMLParser

import pytest

from cbgen import chain
from cbgen.analog.signals import Sine
from cbgen.analog.simulation import simulate
from cbgen.cli.main import main
from cbgen.core import design_core
from cbgen.flows.sources import core_rtl
from cbgen.flows.synth_result import SynthResult

SYSTEM = ["--n", "2", "--osr", "8"]
QUICK = ["--samples", "4096", "--runs", "2"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, text):
        self.text += text


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_page_of_a_core_and_a_capture_stands_alone_and_keeps_names_as_text(tmp_path, capsys):
    folder, capture = tmp_path / "<b>core", tmp_path / "<script>x&amp;.bin"
    core = design_core(chain(2, 8))
    core.write(folder)
    simulate(core.system, 9000, Sine(0.01, 0.5)).words.tofile(capture)
    arguments = ["--core", str(folder), "--capture", str(capture), "--title", "</title><img src=x>{{ 7*7 }}"]
    assert main(["report", *arguments, *QUICK, "-o", "page.html", "--json"]) == 0
    page, data = Page(tmp_path / "page.html"), json.loads((tmp_path / "page.json").read_text())
    assert not {"script", "b", "img", "link", "image"} & set(page.tags)
    assert all(text in page.text for text in (str(folder), str(capture), "</title><img src=x>{{ 7*7 }}"))
    ids = [value for name, value in page.attributes if name == "id"]
    assert len(ids) == len(set(ids))
    assert {value[1:] for name, value in page.attributes if name.endswith(("href", "src"))} <= set(ids)
    assert page.tags.count("svg") == len(data["figures"]) + 1 and set(data["figures"]) < set(ids)
    snr = f"{core.accuracy.core_snr:.1f} dB"
    assert page.text.index(snr) < page.text.index("Block diagram")
    assert snr in capsys.readouterr().out


def test_synthesis_results_show_only_while_they_match_the_verilog(tmp_path):
    design_core(chain(2, 8)).write(tmp_path / "core")
    digest = core_rtl(tmp_path / "core").digest()
    result = SynthResult("ecp5-25k", "cb_filter", 321, 654, 1, 0, 234.5, True, None, 0, digest)
    (tmp_path / "core/synth").mkdir()
    (tmp_path / "core/synth/ecp5-25k.json").write_text(json.dumps(result.to_dict()))

    def measured():
        assert main(["report", "--core", "core", *QUICK, "-o", "out.json"]) == 0
        return json.loads((tmp_path / "out.json").read_text())["tables"]["resources"][1:]

    assert measured() == [{"source": "ecp5-25k, routed", "luts": 321, "ffs": 654, "rams": 1, "dsps": 0, "mhz": 234.5}]
    with (tmp_path / "core/cb_filter.v").open("a") as verilog:
        verilog.write("module extra; endmodule\n")
    assert measured() == []
    manifest = (tmp_path / "core/cb_filter.json").read_bytes()
    assert main(["report", "--core", "core", "-o", "core/cb_filter.html", "--json"]) == 2
    assert (tmp_path / "core/cb_filter.json").read_bytes() == manifest


def test_the_options_reach_the_analysis_and_a_seed_repeats(tmp_path):
    def numbers(*options):
        assert main(["report", *SYSTEM, *QUICK, *options, "-o", "out.json"]) == 0
        return json.loads((tmp_path / "out.json").read_text())

    usual = numbers()
    assert numbers() == usual
    changed = numbers("--resistance", "80e3", "--temperature", "600", "--seed", "7", "--amplitude", "0.1")["values"]
    assert changed["thermal_noise_db"] == pytest.approx(usual["values"]["thermal_noise_db"] + 10)
    assert changed["snr_db"] == pytest.approx(usual["values"]["snr_db"] - 20, abs=4)
    assert changed["mismatch_gain_db"] != pytest.approx(usual["values"]["mismatch_gain_db"], abs=0.005)
    exact = numbers("--noise", "1e-3,0", "--tolerance", "0")
    assert [row["density"] for row in exact["tables"]["thermal_stages"]] == [1e-3, 0]
    assert exact["values"]["monte_carlo_worst_db"] == exact["values"]["monte_carlo_best_db"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "no converter given"),
        (["--core", "missing"], "missing"),
        ([*SYSTEM, "--capture", "missing.bin"], "missing.bin"),
        ([*SYSTEM, "--tone", "0.3"], "outside the band"),
        ([*SYSTEM, "--amplitude", "nan"], "NaN"),
        ([*SYSTEM, "--tolerance", "2"], "fraction"),
        ([*SYSTEM, "--noise", "1,2,3"], "3 values for 2 stages"),
        ([*SYSTEM, "--noise", "1e-9", "--resistance", "50"], "already"),
        ([*SYSTEM, "--temperature", "-20"], "kelvin"),
        ([*SYSTEM, "--runs", "0"], "--runs"),
        ([*SYSTEM, "--samples", "10"], "--samples"),
        ([*SYSTEM, "--on-input", "2"], "--on-input"),
        ([*SYSTEM, "--band", "0", "0.01"], "add --capture"),
        ([*SYSTEM, "-o", "page.pdf"], ".html"),
        ([*SYSTEM, "-o", "."], "folder"),
        (["--system", "report.json", "--json"], "would replace"),
    ],
)
def test_bad_input_is_refused_and_the_earlier_page_stays(arguments, message, tmp_path, capsys):
    (tmp_path / "report.html").write_text("earlier")
    assert main(["report", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_matplotlib_is_imported_only_to_draw():
    check = "import sys, cbgen.cli.report, cbgen.cli.explore; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0


def test_a_converter_behind_the_flat_filter_gets_its_warning_once(tmp_path, capsys):
    flags = "report --n 2 --osr 8 --flat --runs 2 --samples 2048 -o"
    assert main([*flags.split(), str(tmp_path / "flat.json")]) == 0
    assert json.loads((tmp_path / "flat.json").read_text())["values"]["least_gain_db"] > -0.05
    assert capsys.readouterr().err.count("the flat gain can be off") == 1
