import pickle

import numpy as np
import pytest

from cbgen import CbgenError, CbgenWarning
from cbgen.base.errors import warn
from cbgen.base.messages import Message, Option, Placeholder, joined
from cbgen.cli.spelling import for_shell


@pytest.mark.parametrize(
    ("option", "keyword", "flag"),
    [
        (Option("max_loss"), "max_loss", "--max-loss"),
        (Option("decimate", np.int64(16)), "decimate=16", "--decimate 16"),
        (Option("snr", Placeholder("DB")), "snr=DB", "--snr DB"),
        (Option("flat", True), "flat=True", "--flat"),
        (Option("flat", False), "flat=False", "--no-flat"),
        (Option("clock", 100.0), "clock=100.0", "--clock 100"),
        (Option("threshold", -1e-5), "threshold=-1e-05", "--threshold=-1e-05"),
        (Option("columns", ["d[0]", "a b"]), "columns=['d[0]', 'a b']", "--columns 'd[0],a b'"),
        (Option("range", (0, 100), "0:100"), "range=(0, 100)", "--range 0:100"),
        (Option("tone_hz", 5), "tone_hz=5", "--tone 5"),
    ],
)
def test_a_python_caller_is_told_the_keyword_and_a_shell_user_the_flag(option, keyword, flag):
    error = CbgenError("use ", option)
    assert (str(error), for_shell(error)) == (f"use {keyword}", f"use {flag}")


def test_options_survive_nesting_renaming_and_another_process():
    remedies = joined(" or ", [Option("clock", "clk"), Option("valid", "none")])
    error = pickle.loads(pickle.dumps(CbgenError("{file}: ", Message("use ", remedies))))
    assert error.message.options == (Option("clock", "clk"), Option("valid", "none"))
    renamed = error.message.renamed({"clock": "capture_clock"})
    assert for_shell(renamed) == "{file}: use --capture-clock clk or --valid none"


def test_a_warning_keeps_its_options():
    with pytest.warns(CbgenWarning, match="add flat=True") as caught:
        warn("add ", Option("flat", True))
    assert for_shell(caught[0].message) == "add --flat"
