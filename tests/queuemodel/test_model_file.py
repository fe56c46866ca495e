import pytest
from hypothesis import given, settings

import bmaplab as bl
from bmaplab.examples import example_text
from tests.helpers import REFERENCE_NAMES, queues_with_state_dependent_rules, random_queues, reference

TEXT = example_text("mixed-continuous")


@settings(max_examples=40)
@given(queue=random_queues | queues_with_state_dependent_rules)
def test_a_saved_queue_loads_as_itself(tmp_path_factory, queue):
    for name in ("model.toml", "model.json"):
        path = tmp_path_factory.getbasetemp() / name
        bl.save(queue, path)
        assert bl.load(path) == queue


@pytest.mark.parametrize("name", [name for name in REFERENCE_NAMES if not name.startswith("rules-")])
def test_the_shipped_examples_are_the_reference_models(name):
    assert bl.example(name) == reference(name)[0]


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        ("# caf\u00e9\n" + TEXT).encode("cp1252"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace("[-", "[\u2212").encode(),
        TEXT.upper().encode(),
        TEXT.replace("complete_rejection", "Complete Rejection").replace("true", "True").encode(),
        TEXT.replace("mean = 0.25", 'mean = "1/4"').encode(),
    ],
    ids=range(10),
)
def test_a_model_as_people_save_it(tmp_path, content):
    (tmp_path / "model.toml").write_bytes(content)
    assert bl.load(tmp_path / "model.toml") == bl.example("mixed-continuous")


def test_a_queue_is_frozen_and_replace_checks_again():
    queue = bl.example("buffer-partial")
    with pytest.raises(ValueError, match="frozen"):
        queue.capacity = 3
    with pytest.raises(bl.BadInput):
        queue.replace(capacity=0)
    assert queue.replace(capacity=3).capacity == 3
