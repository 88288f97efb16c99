"""The reader as all these tests call it, which also checks that every option that cbgen prints works as printed."""

import argparse
import os
import re
import shlex
import warnings
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest

from cbgen.base.errors import CbgenError, CbgenWarning
from cbgen.base.messages import Option
from cbgen.captures.capture_options import CaptureOptions
from cbgen.captures.converter import Converter
from cbgen.captures.format_table import FORMATS, format_named
from cbgen.captures.parsing.compression import is_compressed
from cbgen.captures.planning.choices import Choices
from cbgen.captures.planning.shape import choose_format
from cbgen.captures.reader import open_capture, plan_capture
from cbgen.cli.capture_args import add_capture_arguments
from cbgen.cli.spelling import for_shell
from cbgen.cli.value_types import hertz

PARSER = argparse.ArgumentParser()
add_capture_arguments(PARSER)
PARSER.add_argument("--fs", type=hertz)
_TRIED = set()


def read_capture(path, controls, *, fs=None, ladder=None, nlev=None, **options):
    """Read as `cbgen.read_capture` does.

    The guesses, as they are printed, must then read the same without a guess. Each option that an error or a warning
    offers must read the file, and end that message.
    """
    converter = {"fs": fs, "ladder": ladder, "nlev": nlev}
    plan, words, told = _attempt(path, controls, converter | options)
    for each in told:
        _check_offers(each, path, controls, converter | options)
    for each in told:
        if isinstance(each, CbgenError):
            raise each
        warnings.warn(each, stacklevel=2)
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


def _attempt(path, controls, keywords):
    """The plan and the words, or None for both, and the warnings followed by any error."""
    converter = {name: keywords[name] for name in ("fs", "ladder", "nlev")}
    plan, words, errors = None, None, []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            options = CaptureOptions(**{name: value for name, value in keywords.items() if name not in converter})
            plan = plan_capture(path, controls, options, **converter)
            words = open_capture(plan, options)[:]
        except CbgenError as error:
            errors.append(error)
    return plan, words, [*(each.message for each in caught), *errors]


def offers(told):
    """The keywords of each remedy in an error or a warning, parsed from the text that a shell user would paste."""
    runs = []
    parts = told.message.parts if isinstance(told, CbgenError | CbgenWarning) else ()
    for at, part in enumerate(parts):
        if isinstance(part, Option) and part.value is not None:
            if at < 2 or parts[at - 1] != " ":
                runs.append([])
            runs[-1].append(part)
    typed = [vars(PARSER.parse_args(shlex.split(" ".join(map(for_shell, run))))) for run in runs]
    return [{part.keyword: values[part.keyword] for part in run} for run, values in zip(runs, typed, strict=True)]


def _check_format_takes(told, path, keywords):
    """An option that a message names, even without a value, must be one that the file's format takes."""
    named = {part.keyword for part in told.message.options} if isinstance(told, CbgenError | CbgenWarning) else set()
    if of_some_formats := named & {name for row in FORMATS for name in row.options} - keywords.keys():
        with suppress(CbgenError, OSError), Path(path).open("rb") as file:
            head, forced = file.read(1 << 16), keywords.get("capture_format")
            choices = Choices(Converter(1), CaptureOptions(word_bytes=keywords.get("word_bytes")))
            row = format_named(forced) if forced else choose_format(Path(path), head, choices)
            assert is_compressed(head) or of_some_formats <= row.options, f"a {row.name} file is told: {told}"


def _check_offers(told, path, controls, keywords):
    _check_format_takes(told, path, keywords)
    for offer in offers(told):
        if all(_as_flag(name, keywords.get(name)) == _as_flag(name, value) for name, value in offer.items()):
            continue  # the message only repeats what was given
        # The cases of one test often get the same offer for the same reason, and reading again takes time.
        test = os.environ.get("PYTEST_CURRENT_TEST", "").partition("[")[0]
        reason = re.sub(r"[\d.+]+", "", str(told).replace(str(path), ""))
        if (case := (test, reason, repr(offer))) in _TRIED:
            continue
        _TRIED.add(case)
        _, words, again = _attempt(path, controls, keywords | offer)
        assert str(told) not in map(str, again), f"{offer} does not end: {told}"
        # A file with two faults needs two remedies, so the next error may offer one of its own.
        if words is None:
            further = [each for each in offers(again[-1]) if not each.keys() & offer.keys()]
            assert further, f"{offer} is offered by: {told}\nbut gives: {again[-1]}"
            _check_offers(again[-1], path, controls, keywords | offer)


def _as_flag(keyword, value):
    return Option(keyword, value).as_flag()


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
