"""The keywords that an editor and `help` show are the command's options."""

import inspect
import pydoc
import re
import typing

import pytest
from conftest import run

import georidge
from georidge import Forecaster, GeoridgeError, _keywords

CALLS = [
    (Forecaster, "train"),
    (Forecaster().fit, "train"),
    (Forecaster().predict, "forecast"),
    (Forecaster().cross_validation, "backtest"),
    (Forecaster().calibrate, "calibrate"),
    (georidge.fit, "fit"),
    (georidge.smooth, "smooth"),
    (georidge.read, "read"),
]
# Python returns what these write.
OUTPUTS = {"output", "format", "report", "series", "cases", "help"}


def options_of(command):
    """The help of each option, by its name with underscores."""
    _, *found = re.split(r"^ +(?:-\w, )?--([a-z-]+)", run(command, "--help").stdout, flags=re.MULTILINE)
    return {name.replace("-", "_"): " ".join(text.split()) for name, text in zip(found[::2], found[1::2], strict=True)}


@pytest.mark.parametrize(("call", "command"), CALLS)
def test_signatures_and_help_have_every_option_of_the_command(call, command):
    keywords = set(inspect.signature(call).parameters) - {"df", "path", "frame", "cases"}
    flags = {name.rstrip("_") for name in keywords - set(_keywords.OWN_HELP)}
    assert flags - {"time_type"} == set(options_of(command)) - OUTPUTS - {"time_type"}
    text = pydoc.plain(pydoc.render_doc(call.__init__ if call is Forecaster else call))
    assert all(f" {name}: " in text for name in keywords)
    assert not re.search(r"--[a-z]", text)


@pytest.mark.parametrize(("keywords", "command"), [(_keywords.Training, "train"), (_keywords.Backtesting, "backtest")])
def test_the_types_list_the_values_that_the_command_takes(keywords, command):
    types = typing.get_type_hints(keywords)
    choices = {name: re.search(r"possible values: (.*?)]", text) for name, text in options_of(command).items()}
    listed = {name: found[1].split(", ") for name, found in choices.items() if found and name not in OUTPUTS}
    assert len(listed) > 5
    assert {name: list(typing.get_args(typing.get_args(types[name])[0])) for name in listed} == listed


def test_errors_speak_of_keywords(storms):
    ambiguous = storms[:3].assign(time=["01/02/2020", "02/03/2020", "03/01/2020"])
    for call, words in [
        (lambda: Forecaster(prior="windw"), "'windw' for 'prior'"),
        (lambda: Forecaster(keep_strays=True, screen_covariances=True), "keep_strays"),
        (lambda: Forecaster().fit(ambiguous), "date_order="),
        (lambda: Forecaster().fit(storms.assign(lat=95.0)), "skip_bad_rows=True"),
    ]:
        with pytest.raises(GeoridgeError, match=words) as raised:
            call()
        assert "--" not in str(raised.value)
