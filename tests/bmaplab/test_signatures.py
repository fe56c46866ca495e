"""The options of a run are declared once, and must reach every door."""

import inspect
from dataclasses import fields

import pytest
import typer

import bmaplab as bl
from bmaplab.cli import app
from sim.option_table import CAMPAIGN_OPTIONS, OPTIONS
from sim.options import Options

RELEASED = dict.fromkeys(["seed", "length", "replications", "warm_up", "precision", "budget", "engine", "workers"])
RELEASED |= {"tail": (), "transient": None}
QUEUE = bl.example("buffer-partial")


@pytest.mark.parametrize(("function", "rare"), [(bl.simulate, False), (bl.validate, None)])
def test_a_function_names_each_option(function, rare):
    parameters = inspect.signature(function).parameters
    assert {name: parameters[name].default for name in RELEASED} == RELEASED
    assert parameters["rare"].default is rare
    assert {each.kind for name, each in parameters.items() if name != "queue"} == {inspect.Parameter.KEYWORD_ONLY}
    with pytest.raises(TypeError, match=rf"{function.__name__}\(\) got an unexpected keyword argument 'lenght'"):
        function(QUEUE, lenght=10)


@pytest.mark.parametrize("name", ["simulate", "validate"])
def test_a_command_has_a_flag_for_each_option(name):
    flags = {flag for each in typer.main.get_command(app).commands[name].params for flag in each.opts}
    assert {"--" + option.replace("_", "-") for option in OPTIONS} <= flags


def test_each_option_has_a_place_in_a_run():
    assert OPTIONS.keys() - {each.name for each in fields(Options)} == {"tail"}  # which is watched


@pytest.mark.parametrize("name", CAMPAIGN_OPTIONS)
def test_a_campaign_checks_each_option(tmp_path, name):
    definition = {"example": "buffer-partial", "sweep": {"capacity": [4]}, name: "much"}
    with pytest.raises(bl.BadInput, match=f'{name}: "much" is'):
        bl.campaign(definition, tmp_path)
