import gzip
import re

import pytest

from cbgen import CbgenError, CbgenWarning
from cbgen.flows import liberty
from cbgen.flows.liberty import read_library


def cell(name, area, function, inputs="A B", more=""):
    pins = "".join(f"pin ({it}) {{ direction : input; }}\n" for it in inputs.split())
    output = f'pin ("Y") {{ direction : "output"; function : "{function}"; timing () {{ values ("1, 2"); }} }}'
    return f"cell ({name}) {{\n area : {area}\n {more} {pins} {output} }}\n"


CELLS = {
    "NAND": cell("big", 9, "!(A B)"),
    "inverter": cell("inv", 2, "A'", "A"),
    "buffer": cell("buf", 3, "A", "A"),
    "flip-flop": cell("dff", 20, "IQ", "D C", 'ff (IQ, IQN) { next_state : "D"; clocked_on : "C"; }'),
}


def library(tmp_path, *cells):
    (tmp_path / "cells.lib").write_text(
        f'/* library (no) {{ */ library ("tiny") {{ comment : "}}"; {"".join(cells)} }}'
    )
    return tmp_path / "cells.lib"


@pytest.mark.parametrize("function", ["(!A) | (!B)", "(A * B)'", "A' + B'", "!(A&B)", "(A B) ^ 1", "!A + A !B"])
def test_the_smallest_nand_is_found_by_its_function(function, tmp_path):
    others = [cell("nor", 1, "!A !B"), cell("NAND2", 1, "!A & B"), cell("three", 1, "!(A B C)", "A B C")]
    others += [cell("banned", 1, "!(A B)", more="dont_use : true;"), cell("broken", 1, "!(A &")]
    others.append(cell("switched", 1, "!(A B)").replace("timing ()", 'three_state : "A"; timing ()'))
    found = read_library(library(tmp_path, *CELLS.values(), *others, cell("small", "4.5", function)))
    assert (found.name, found.nand, found.areas[found.nand], found.driver) == ("tiny", "small", 4.5, "buf")
    assert found.flip_flops == {"dff"}


def marked(found):
    return set(re.findall(r"cell \((\w+)\) \{\s*dont_use : true", "".join(file.text for file in found.files)))


def test_cells_that_flows_ban_and_the_users_patterns_are_left_out(tmp_path):
    banned = ["sky130_fd_sc_hd__lpflow_clkbufkapwr_1", "sky130_fd_sc_hd__probe_p_8", "HB1xp67_ASAP7_75t_R"]
    buffers = [cell(name, 1, "A", "A") for name in (*banned, "weak_1", "weak_2")]
    buffers += [
        cell("shifter", 1, "A", "A", "is_level_shifter : true;"),
        cell("plain", 2, "A", "A", "always_on : false;"),
    ]
    path = library(tmp_path, *CELLS.values(), *buffers)
    assert (marked(read_library(path)), read_library(path).driver) == ({*banned, "shifter"}, "weak_1")
    found = read_library(path, ["weak_*", "b?g"])
    assert marked(found) == {*banned, "shifter", "weak_1", "weak_2", "big"}
    assert (found.driver, found.nand, found.has_enables) == ("plain", "big", False)
    with pytest.warns(CbgenWarning, match="dont_use='weak' matches no cell"):
        read_library(path, "weak")
    with pytest.raises(CbgenError, match="dont_use leaves no flip-flop"):
        read_library(path, "d*")


def test_files_of_different_libraries_are_refused(tmp_path):
    first, other = library(tmp_path, *CELLS.values()), tmp_path / "other.lib"
    with pytest.raises(CbgenError, match="both have the cell 'big'"):
        read_library([first, first])
    other.write_text(f'library (other) {{ time_unit : "1ps"; {cell("nor", 1, "!A !B")} }}')
    with pytest.raises(CbgenError, match="is in 1ns and .*other.lib in 1ps"):
        read_library([first, other])
    with pytest.raises(CbgenError, match="names no file"):
        read_library([])


@pytest.mark.parametrize("missing", CELLS)
def test_a_missing_cell_is_named(missing, tmp_path):
    with pytest.raises(CbgenError, match=f"has no .*{missing}"):
        read_library(library(tmp_path, *(text for name, text in CELLS.items() if name != missing)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not a Liberty file"),
        (b"module NAND2 (A, B, Y); endmodule", "not a Liberty file"),
        (bytes(range(256)), "not a Liberty file"),
        (b"\x1f\x8b\x08", "damaged gzip"),
        (b"library (a) { cell (b) { area : 1;", "cut short"),
        (b"library (a) { cell (b) { area : nan; } }", "no cell an area"),
        (b"library (a) {" + b"a (b) {" * 100, "over 100 deep"),
        (b"library (a) { } library (b) { }", "2 libraries"),
    ],
)
def test_a_bad_file_gets_a_message(content, message, tmp_path):
    (tmp_path / "cells.lib").write_bytes(content)
    with pytest.raises(CbgenError, match=message):
        read_library(tmp_path / "cells.lib")
    with pytest.raises(CbgenError, match="no ordinary file"):
        read_library(tmp_path)


def test_a_library_is_unpacked_only_up_to_the_limit(tmp_path, monkeypatch):
    path = library(tmp_path, *CELLS.values(), " " * 5000)
    path.write_bytes(gzip.compress(path.read_bytes()))
    monkeypatch.setattr(liberty, "_HEAD_BYTES", 100)
    assert read_library(path).nand == "big"
    monkeypatch.setattr(liberty, "_MAX_BYTES", 4000)
    with pytest.raises(CbgenError, match="holds over"):
        read_library(path)
