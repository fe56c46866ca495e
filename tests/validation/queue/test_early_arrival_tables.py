"""A paper's table for an early arrival system, whose arbitrary epoch comes before the arrivals."""

import pytest

import bmaplab as bl

QUEUE = bl.Queue(
    bl.BMAP("{[.70 .05; .10 .40], [.10 .05; .05 .20], [.05 0; .05 .10], [.05 0; 0 .10]}"),
    bl.Pmf([1, 2, 4], [0.5, 0.3, 0.2]),
    capacity=6,
    slot_order="EAS",
)
COLUMNS = {
    "arbitrary": [0.200290, 0.124654, 0.137175, 0.144985, 0.150882, 0.167233, 0.074782],
    "pre-arrival": [0.182733, 0.120998, 0.133784, 0.143771, 0.153426, 0.180777, 0.084511],
    "post-departure": [0.134474, 0.147618, 0.165013, 0.167539, 0.180073, 0.205284, 0.0],
    "outside observer": [0.139379, 0.118700, 0.129296, 0.143840, 0.145204, 0.155814, 0.167767],
}


@pytest.fixture
def validated(tmp_path):
    def validate(columns, queue=QUEUE):
        rows = [["n", *columns], *zip(range(7), *columns.values(), strict=True)]
        (file := tmp_path / "table.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
        return bl.validate(queue, claims=file, seed=1, length=5000)

    return validate


@pytest.mark.parametrize("heading", ["outside observer", "Outside observer's epoch", "outside-observer"])
def test_the_table_agrees(validated, heading):
    result = validated({heading if name == "outside observer" else name: law for name, law in COLUMNS.items()})
    assert [check.name for check in result.checks] == [
        "before_arrivals",
        "at_batch_arrival",
        "at_departure",
        "in_system",
    ]
    assert result.verdict == "agree"


def test_a_hint_does_not_advise_what_is_set(validated):
    (hint,) = [note for note in validated({"in_system": COLUMNS["arbitrary"]}).notes if note.startswith("These match")]
    assert "Claim before_arrivals" in hint and "slot_order" not in hint


def test_the_two_epochs_the_other_way_round_get_a_hint(validated):
    result = validated({"arbitrary": COLUMNS["outside observer"]})
    assert result.verdict == "disagree" and any("outside observer's epoch" in note for note in result.notes)


def test_under_late_arrivals_the_table_points_to_the_slot_order(validated):
    late = QUEUE.replace(slot_order="LAS-DA")
    with pytest.raises(bl.BadInput, match='set slot_order = "EAS"'):
        validated(COLUMNS, late)
    assert any('Set slot_order = "EAS"' in note for note in validated({"arbitrary": COLUMNS["arbitrary"]}, late).notes)
