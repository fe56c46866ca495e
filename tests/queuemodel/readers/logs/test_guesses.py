"""A caller who says what the values are is never refused over a column that was only guessed at."""

import pytest

import bmaplab as bl

TIMES = [round(0.37 * row + 0.01 * row**2 + 1e-7 * row**3, 7) for row in range(1, 31)]
COUNTS = [row * 7 % 5 for row in range(30)]


@pytest.fixture
def log(tmp_path):
    def write(**columns):
        rows = [columns, *zip(*columns.values(), strict=True)]
        (file := tmp_path / "log.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
        return file

    return write


@pytest.mark.parametrize(
    "times",
    [TIMES, ["", *TIMES[1:]], [f"01/{day % 12 + 1:02}/2024 {day // 12 + 9}:00" for day in range(30)]],
    ids=["no grid", "an empty cell", "day or month"],
)
def test_counts_beside_times_that_cannot_be_used_are_one_slot_a_row(log, times):
    trace = bl.Trace(log(time=times, count=COUNTS), "counts", column="count")
    assert trace.counts().tolist() == COUNTS
    assert "each row is one slot. That may be wrong" in trace.notes[-1]


@pytest.mark.parametrize("rows", [8, 30])
@pytest.mark.parametrize("values", ["timestamps", None])
def test_a_row_number_headed_n_is_no_count(log, rows, values):
    trace = bl.Trace(log(n=range(1, rows + 1), time=TIMES[:rows]), values, column="time")
    assert trace.sizes.tolist() == [1] * rows
    assert any("is taken to number the rows" in note for note in trace.notes)


@pytest.mark.parametrize(
    "counts",
    [[row**2 for row in range(30)], [0] * 30, [0.5] * 30, [-1, *COUNTS[1:]], ["", *COUNTS[1:]]],
    ids=["a running total", "zeros", "fractions", "negative", "an empty cell"],
)
def test_times_beside_numbers_that_are_no_counts_are_one_arrival_a_row(log, counts):
    file = log(time=TIMES, count=counts)
    trace = bl.Trace(file, "timestamps", column="time")
    assert trace.sizes.tolist() == [1] * 30
    assert "each row is one arrival. That may be wrong" in trace.notes[-1]
    with pytest.raises(bl.BadInput):
        bl.Trace(file, column="time")


def test_a_column_that_was_asked_for_is_still_refused(log):
    with pytest.raises(bl.BadInput, match="is not a count"):
        bl.Trace(log(time=TIMES, count=[0.5] * 30), "timestamps", column="time", count_column="count")


def test_a_note_names_the_key_for_one_arrival_a_row(log):
    file = log(time=TIMES, count=COUNTS)
    assert "count_column = false" in bl.Trace(file, "timestamps", column="time").notes[-1]
    assert bl.Trace(file, "timestamps", column="time", count_column=False).sizes.sum() == 30


def test_and_that_for_one_slot_a_row(log):
    file = log(time=[0, 60, 180, 240], count=[4, 2, 6, 1])
    trace = bl.Trace(file, "counts", column="count")
    assert trace.counts().tolist() == [4, 2, 0, 6, 1] and "set bin = 0" in trace.notes[-1]
    assert bl.Trace(file, "counts", column="count", bin=0).counts().tolist() == [4, 2, 6, 1]


def test_a_sample_may_begin_with_0(tmp_path):
    (file := tmp_path / "sample.txt").write_text("0\n2\n3\n4\n")
    law = bl.Empirical(file)
    assert law.values == (0, 2, 3, 4)
    assert "set header = true" in bl.Queue(bl.PoissonArrivals(0.1), law).notes[0]
