"""Each public name is a reference entry: a plain signature, every parameter explained, and an example that runs."""

import doctest
import inspect
import re
import typing

import pytest

import bmaplab as bl
from queuemodel.parts.model_part import ModelPart
from queuemodel.queue.model import QueueKeys
from tests.helpers import ROOT

RESULTS = {"Campaign", "Fit", "SelfCheck", "Simulation", "Sizing", "Solution", "Traffic", "Validation"}
# In the first release, in this order.
POSITIONAL = {
    "Queue": "arrivals service servers capacity admission slot_order bulk interruptions initial",
    "MAP": "D0 D1 batch normalize",
    "Trace": "file values column slot decimal data",
    "OnOff": "sources mean_on mean_off emit switching",
    "Gamma": "shape scale mean",
    "Interruptions": "transitions available policy normalize",
}


@pytest.mark.parametrize("name", bl.__all__)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(getattr(bl, name)), {}, name, None, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    assert outcome.attempted > 1
    assert not outcome.failed


@pytest.mark.parametrize("name", sorted({*bl.__all__} - RESULTS))
def test_each_parameter_is_named_and_explained(name):
    signature = inspect.signature(getattr(bl, name))
    assert not re.search(r"\*\w|Annotated|Validator| at 0x", str(signature))
    assert typing.get_type_hints(entry.__init__ if isinstance(entry := getattr(bl, name), type) else entry)
    section = re.search(r"Parameters\n-+\n(.*?)\n\n", inspect.getdoc(getattr(bl, name)), re.DOTALL)
    explained = re.findall(r"\w+", " ".join(re.findall(r"^\S.*", section[1], re.MULTILINE))) if section else []
    assert sorted(explained) == sorted(signature.parameters)


def test_a_part_keeps_each_argument_under_its_name():
    for part in (getattr(bl, name) for name in bl.__all__):
        if isinstance(part, type) and issubclass(part, ModelPart):
            assert sorted(part.key_names()) == sorted(inspect.signature(part).parameters)
    assert list(QueueKeys.__annotations__) == list(inspect.signature(bl.Queue).parameters)


@pytest.mark.parametrize("name", POSITIONAL)
def test_released_arguments_keep_their_places(name):
    assert " ".join(inspect.signature(getattr(bl, name)).parameters).startswith(POSITIONAL[name])


def test_a_misspelt_or_missing_key_is_bad_input():
    with pytest.raises(bl.BadInput, match=r'capcity: unknown key\. Did you mean "capacity"'):
        bl.Queue(bl.PoissonArrivals(1), 1, capcity=3)
    with pytest.raises(bl.BadInput, match="D1: is missing"):
        bl.MAP([[-1]])


def test_tab_completion_offers_what_is_documented():
    queue = bl.example("mm1")
    assert {*dir(queue)} - {*queue.key_names(), "__init__"} == {
        "kendall",
        "load",
        "slotted",
        "has_steady_state",
        "kind",
        "notes",
        "replace",
        "to_dict",
    }
    for part in (queue, queue.arrivals, queue.service, bl.Trace(data=[1, 2], values="counts"), bl.TwoMoments(1, 2)):
        for name in {*dir(part)} - {*part.key_names(), "kind", "__init__"}:
            assert any(vars(base)[name].__doc__ for base in type(part).__mro__ if name in vars(base)), name


def test_the_manual_lists_each_public_name():
    listed = re.findall(r"^::: bmaplab\.(\w+)", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), re.MULTILINE)
    assert sorted(listed) == sorted(bl.__all__)
