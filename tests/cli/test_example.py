from pathlib import Path

import pytest

from cbgen import load_system
from cbgen.cli.main import main

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.toml"))


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        assert main(["example", *arguments]) == status
        return "".join(capsys.readouterr())

    return run


def test_each_is_listed_with_a_summary(example):
    rows = dict(line.split(maxsplit=1) for line in example().split("\n\n")[0].splitlines())
    assert list(rows) == [path.stem for path in EXAMPLES]
    assert rows["leapfrog"] == "A sixth-order leapfrog for a band of 1 MHz."


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_each_is_printed_and_written(example, path):
    Path("printed.toml").write_text(example(path.stem), "utf-8")
    for name in ("my file.toml", "mine.json"):
        example(path.name, "-o", name)
    assert all(load_system(it).to_dict() == load_system(path).to_dict() for it in Path().iterdir())
    assert "--system 'my file.toml'" in Path("my file.toml").read_text("utf-8")
    assert Path("mine.json").read_text().startswith("{")


def test_refusals(example):
    assert "did you mean 'chain'" in example("chian", status=2)
    assert "name one of" in example("-o", "a.toml", status=2)
    assert example("chain", "-o", "a.toml") == example("chain", "-o", "a.toml")
    Path("a.toml").write_text("edited")
    assert "would be lost" in example("chain", "-o", "a.toml", status=2)
    assert Path("a.toml").read_text() == "edited"
