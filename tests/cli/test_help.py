import re

import pytest

from cbgen.cli import main


def help_of(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main.main([command, "--help"])
    return capsys.readouterr().out


@pytest.mark.parametrize("command", main.COMMANDS)
def test_help_is_grouped_with_the_advanced_options_last(command, capsys):
    usage, _, *groups = re.split(r"\n\n(?=\S)", help_of(command, capsys))
    assert usage.startswith(f"usage: cbgen {command} ") and "\n" not in usage
    advanced = [group.startswith("advanced") for group in groups]
    assert advanced == sorted(advanced)
    assert all(group.count("\n  -") <= 12 for group in groups if not group.startswith("advanced"))


@pytest.mark.parametrize("command", main.COMMANDS)
def test_every_frequency_takes_a_suffix(command, capsys):
    for flag in re.findall(r"(?m)^  (--[\w-]+) (?:M?HZ|LOW HIGH)", help_of(command, capsys)):
        assert main.main([command, flag, "32m", "32m"]) == 2
        assert "mega or milli" in capsys.readouterr().err, flag
