import shutil
from pathlib import Path

from cbgen.cli.main import main
from cbgen.flows.sources import core_rtl


def test_line_ends_that_git_has_changed_are_no_edit(small_core, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(small_core(decimate=4, trimmable=True), tmp_path / "core"))
    image = "coefficients . --n 2 --osr 8".split()
    assert main(image) == 0
    digest, files = core_rtl(Path()).digest(), set(Path().iterdir())
    for path in files:
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert core_rtl(Path()).digest() == digest
    assert main(image) == 0
    with Path("cb_filter_tb.v").open("ab") as file:
        file.write(b"// mine\r\n")
    assert main("--n 2 --osr 8 --decimate 2 --trimmable -o .".split()) == 0
    assert set(Path().iterdir()) - files == {Path("cb_filter_tb.v.edited")}
    assert capsys.readouterr().err.count("had been edited") == 1
