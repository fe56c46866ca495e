import json
import math
import re

import numpy as np
import pytest

import bmaplab as bl

MM1 = bl.example("mm1")


def report(folder):
    return (folder / "report.html").read_text(encoding="utf-8")


def test_it_names_the_model_and_opens_with_what_was_asked_for_and_varies(tmp_path):
    keys = {"sweep": {"servers": [1, 2]}, "run": "solve", "measures": "loss_probability,L,W"}
    bl.campaign(MM1.replace(time_unit="ms"), tmp_path, **keys)
    page = report(tmp_path)
    assert "<title>Mean number in system of M/M/c, by number of servers</title>" in page
    assert re.findall("<h3>(.*?)</h3>", page) == ["Mean number in system", "Mean delay"]
    assert page.index("The same at every point") < page.index("<dt>loss probability</dt><dd>0</dd>")
    assert bl.open_campaign(tmp_path).plot("mean_delay").axes[0].get_ylabel() == "mean delay (ms)"

    again = bl.campaign(MM1, tmp_path, title="<b>Mine</b>", **keys)  # neither a unit nor a title makes a point stale
    assert (again.computed, "<h1>&lt;b&gt;Mine&lt;/b&gt;</h1>" in report(tmp_path)) == (0, True)


@pytest.mark.parametrize("swept", [False, True])
def test_it_leaves_out_the_users_data(tmp_path, swept):
    times = np.random.default_rng(0).uniform(0.5, 1, 40_000)
    sweep = {"service": [bl.Empirical(times)]} if swept else {"servers": [1]}
    queue = MM1 if swept else MM1.replace(service=bl.ServiceTrace(data=times))
    bl.campaign(queue, tmp_path, sweep=sweep, run="simulate", length=20, measures="W")
    page = report(tmp_path)
    assert "40,000 numbers, left out here" in page
    assert "1 point." in page
    assert not any(repr(time)[:9] in page for time in times[5:55].tolist())


@pytest.mark.parametrize("endless", ["unlimited", math.inf])
def test_what_is_stored_is_strict_json_and_still_means_no_limit(tmp_path, endless):
    bl.campaign(MM1, tmp_path, sweep={"capacity": [3, endless]}, length=100, measures="W")
    for file in tmp_path.rglob("*.json"):
        json.loads(file.read_text(), parse_constant=pytest.fail)
    opened = bl.open_campaign(tmp_path)
    assert opened.differences({"capacity": 3}, {"capacity": math.inf})["exact"].item() > 0
    assert [tick.get_text() for tick in opened.plot().axes[0].get_xticklabels()] == ["3", "unlimited"]


def test_a_loss_that_was_never_seen_is_not_listed_as_zero(tmp_path):
    keys = {"run": "simulate", "length": 200, "measures": "loss_probability,W"}
    bl.campaign(MM1.replace(capacity=500), tmp_path, sweep={"servers": [1, 2]}, **keys)
    assert "<dt>loss probability</dt><dd>none seen, below " in report(tmp_path)
