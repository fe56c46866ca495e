"""A stored point is reused just as long as its rule does the same."""

from functools import partial

import numpy as np
import pytest

import bmaplab as bl
from bmaplab.campaigns.fingerprint import fingerprint
from tests.helpers import poisson_queue

QUEUE = poisson_queue(0.8, bl.Exponential(1))
RUN = {"run": "simulate", "seed": 1, "length": 40, "warm_up": 5, "replications": 4}
SOURCE = """
import math
import numpy as np
LIMIT, TABLE = 3, np.array([1.0, 2.0])
def helper(n): return math.floor(n) + 1
class Base:
    def scale(self): return 5
class Rule(Base):
    margin = 7
    def __call__(self, state, batch, spare=11):
        return helper(state.in_system) < LIMIT + TABLE[1] + self.margin + self.scale() + spare + sum(13 for _ in "a")
UNUSED = 17
"""


def digest_of(source):
    names = {"__name__": "__main__"}
    exec(source, names)
    return fingerprint(names["Rule"])


def losses(result):
    return result.to_frame().query("metric == 'loss_probability'")["estimate"].tolist()


@pytest.mark.parametrize(
    "edit", ["3,>4,", "2.0>2.5", "+ 1>+ 2", "floor>ceil", "5>6", "= 7>= 8", "=11>=12", "13>14", " < > <= "]
)
def test_whatever_the_rule_reaches_counts(edit):
    assert digest_of(SOURCE.replace(*edit.split(">"))) != digest_of(SOURCE)


def test_comments_and_what_it_does_not_reach_do_not():
    assert digest_of("# a remark\n\n" + SOURCE.replace("17", "18")) == digest_of(SOURCE)


def test_closures_arguments_and_files_count(tmp_path):
    def limited(limit):
        return lambda state, batch: state.in_system < limit

    def by_file(state, batch, file):
        return state.in_system < np.loadtxt(file)

    assert fingerprint(limited(3)) == fingerprint(limited(3)) != fingerprint(limited(4))
    (file := tmp_path / "limit.txt").write_text("3")
    before = fingerprint(partial(by_file, file=file))
    file.write_text("4")
    assert fingerprint(partial(by_file, file=file)) != before


def test_a_parameter_of_a_rule_is_swept_and_gives_the_numbers_of_single_runs(tmp_path):
    def below(state, batch, limit=9):
        return state.in_system < limit

    result = bl.campaign(QUEUE, tmp_path, admission=below, sweep={"rules.admission.limit": [1, 2]}, **RUN)
    options = {key: value for key, value in RUN.items() if key != "run"}
    single = bl.simulate(QUEUE, admission=partial(below, limit=2), **options)
    assert losses(result)[0] > losses(result)[1] == single.metrics["loss_probability"].estimate


def test_a_rule_in_a_file_is_run_again_only_when_it_or_its_helper_changes(tmp_path):
    bl.save(QUEUE, tmp_path / "model.toml")
    settings = "".join(f"{key} = {value!r}\n" for key, value in RUN.items())
    file = tmp_path / "campaign.toml"
    file.write_text(f'model = "model.toml"\nadmission = "mine.py:below"\n{settings}[sweep]\nservers = [1, 2]\n')
    (tmp_path / "mine.py").write_text(
        "import limits\ndef below(state, batch):\n    return state.in_system < limits.N\n"
    )
    found = []
    for limit, workers in ((2, 2), (2, 1), (3, 1)):
        (tmp_path / "limits.py").write_text(f"N = {limit}\n")
        found.append(bl.campaign(file, tmp_path / "out", workers=workers))
    assert [result.reused for result in found] == [0, 2, 0]
    assert losses(found[0]) == losses(found[1]) != losses(found[2])


def test_a_rule_that_cannot_be_traced_is_never_reused(tmp_path):
    def hidden(state, batch):
        return eval("state.in_system < 2")

    for _ in range(2):
        result = bl.campaign(QUEUE, tmp_path, admission=hidden, sweep={"servers": [1]}, **RUN)
    assert result.reused == 0
    assert "never reused" in str(result.notes)


def test_a_missing_rule_is_named(tmp_path):
    (tmp_path / "mine.py").write_text("def below(state, batch): return True\n")
    with pytest.raises(bl.BadInput, match=r'admission.*Did you mean "below"'):
        bl.campaign(QUEUE, admission=f"{tmp_path / 'mine.py'}:belwo", sweep={"servers": [1]}, **RUN)


def test_the_public_classes_keep_the_digest_that_stored_campaigns_have():
    parts = [bl.Queue, bl.Bulk, bl.Initial, bl.Vacations, bl.SemiMarkov, bl.Linger, bl.QueueState, bl.Exponential]
    assert fingerprint([*parts, bl.Solution]).startswith("fc460a17cb974404")
