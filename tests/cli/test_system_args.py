import argparse

import pytest

from cbgen.analog.topologies import chain, leapfrog
from cbgen.base.errors import CbgenError, CbgenWarning
from cbgen.cli.system_args import add_system_arguments, system_flags, system_from


def parse(words):
    parser = argparse.ArgumentParser()
    add_system_arguments(parser)
    return parser.parse_args(words)


@pytest.mark.parametrize(
    ("flags", "system"),
    [
        ("--n 5 --osr 32", chain(5, 32)),
        ("--n 3 --osr 12.5 --gamma 0.5 --kappa 1 --feedback", chain(3, 12.5, gamma=0.5, kappa=1, feedback=True)),
        ("--n 2 --osr 8 --fs 40kHz --beta -6.25e3,9e3 --rho 7", chain(2, 8, fs=4e4, beta=[-6250, 9e3], rho=7)),
        ("--n 2 --osr 8 --feedback 1 --bits 2 --outputs last", chain(2, 8, feedback=1.0, bits=2, outputs="last")),
        ("--topology leapfrog --n 4 --osr 16 --alpha -1e-2", leapfrog(4, 16, alpha=-0.01)),
    ],
)
@pytest.mark.filterwarnings("error")
def test_flags_give_the_system_and_can_be_given_again(flags, system):
    args = parse(flags.split())
    assert system_from(args).to_dict() == system.to_dict()
    assert parse(system_flags(args)) == args


def test_flags_come_back_in_one_order_and_spelling():
    assert system_flags(parse(["--osr", "32.0", "--n", "5"])) == ["--n", "5", "--osr", "32"]


def test_warning_when_the_states_may_not_stay_bounded():
    with pytest.warns(CbgenWarning, match="bounded.*gamma = 0.6"):
        system_from(parse("--n 5 --osr 32 --gamma 0.6".split()))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "no converter"),
        ("--n 5", "needs --osr"),
        ("--system a.toml --rho 0", "--system and --rho"),
        ("--n 5 --osr 32 --alpha 1", "--topology leapfrog"),
        ("--n 5 --osr nan", "NaN"),
        ("--system missing.toml", "cannot read missing.toml"),
    ],
)
def test_bad_flags(flags, message):
    with pytest.raises(CbgenError, match=message):
        system_from(parse(flags.split()))
