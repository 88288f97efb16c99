"""The reader as all these tests call it, which also checks that every plan can be given back as options."""

import argparse
import re
import shlex
import warnings
from contextlib import contextmanager

import numpy as np
import pytest

from cbgen.base.errors import CbgenError, CbgenWarning
from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.reader import open_capture, plan_capture
from cbgen.cli.capture_args import add_capture_arguments
from cbgen.cli.spelling import for_shell

PARSER = argparse.ArgumentParser()
add_capture_arguments(PARSER)


def read_capture(path, controls, *, fs=None, ladder=None, nlev=None, **options):
    """Read as `cbgen.read_capture` does. The guesses, as they are printed, must then read the same without a guess."""
    converter = {"fs": fs, "ladder": ladder, "nlev": nlev}
    plan = plan_capture(path, controls, CaptureOptions(**options), **converter)
    words = open_capture(plan, CaptureOptions(**options))[:]
    if plan.guesses:
        typed = vars(PARSER.parse_args(shlex.split(for_shell(plan.summary()).partition("; guessed: ")[2])))
        given = CaptureOptions(**options | {guess.keyword: typed[guess.keyword] for guess in plan.guesses})
        assert given == CaptureOptions(**options | {guess.keyword: guess.value for guess in plan.guesses})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CbgenWarning)
            again = plan_capture(path, controls, given, **converter)
            assert again.guesses == ()
            assert np.array_equal(open_capture(again, given)[:], words)
    return words


@contextmanager
def refused(match):
    """Expect an error whose text, as a shell user reads it, matches. In Python's text, no option is a flag."""
    with pytest.raises(CbgenError) as caught:
        yield caught
    assert re.search(match, for_shell(caught.value)), for_shell(caught.value)
    assert not re.search(r"(?<!\S)--[a-z]", str(caught.value))


@contextmanager
def warned(match):
    """Expect a warning whose text, as a shell user reads it, matches."""
    with pytest.warns(CbgenWarning) as caught:
        yield caught
    texts = [for_shell(warning.message) for warning in caught]
    assert texts and all(re.search(match, text) for text in texts), texts
