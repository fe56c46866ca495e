import csv
import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bmaplab as bl
from queuemodel.readers import text_files
from tests.log_files import DATES, FRAME, SECONDS, SIZES

COUNTS = np.array([3, 0, 0, 7, 1, 0, 2, 2, 0, 5, 9, 0, 4, 1] * 3)
MINUTES = pd.date_range("2024-03-04 09:00", periods=len(COUNTS), freq="min")
BINS = pd.DataFrame({"timestamp": MINUTES, "requests": COUNTS})


def trace(folder, content, **keys):
    text = content if isinstance(content, str) else content.to_csv(index=False)
    (folder / "log.csv").write_text(text, encoding="utf-8")
    return bl.Trace(folder / "log.csv", **keys)


@pytest.mark.parametrize("note", ['"ordered\n3, maybe more"', '"a\n\n# b\n""3"", c\n"', '5" disk', '"never closed'])
def test_a_line_break_in_quotes_begins_no_row(tmp_path, note):
    assert trace(tmp_path, f"time,note\n1,ok\n2,{note}\n4,ok\n7,ok\n").times().tolist() == [0, 1, 3, 6]


@settings(max_examples=80)
@given(
    st.lists(st.text('ab 3,;"\n#\t', max_size=8), min_size=8, max_size=40),
    st.sampled_from(",;\t"),
    st.sampled_from([32, 2**20]),
    st.booleans(),
)
def test_any_notes_that_the_csv_module_writes_leave_the_times_whole(tmp_path_factory, notes, mark, block, first):
    text = io.StringIO()
    rows = [("time", "note"), *((2.5 * row, f"n{note}") for row, note in enumerate(notes))]
    csv.writer(text, delimiter=mark, lineterminator="\n").writerows(row[:: -1 if first else 1] for row in rows)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text_files, "BLOCK", block)
        found = trace(tmp_path_factory.mktemp("notes"), text.getvalue(), values="timestamps", column="time")
    assert found.gaps.tolist() == [0] + [2.5] * (len(notes) - 1)


@settings(max_examples=40)
@given(st.lists(st.integers(0, 10**12), min_size=2, max_size=9, unique=True), st.integers(0, 9))
def test_times_since_1970_are_rounded_once_in_any_order(tmp_path_factory, ticks, digits):
    times = [Decimal(1_700_000_000) + Decimal(tick).scaleb(-digits) for tick in ticks]
    found = trace(tmp_path_factory.mktemp("exact"), "\n".join(map("{:f}".format, times)), values="timestamps", unit="s")
    assert found.times().tolist() == [float(time - min(times)) for time in sorted(times)]


def test_rows_out_of_order_are_sorted_and_counted(tmp_path):
    swapped = FRAME.iloc[[0, 2, 1, *range(3, 200)]]
    epoch = pd.DataFrame({"x": 1.7e9 + SECONDS})
    for rows, words in (
        (swapped, "2 of 200 rows moved"),
        (FRAME[::-1], "newest"),
        (epoch.sample(frac=1, random_state=0), "sorted"),
    ):
        found = trace(tmp_path, rows)
        assert found.times().tolist() == SECONDS.tolist()
        assert words in str(found.notes)


def test_shuffled_plain_times_are_not_taken_for_gaps(tmp_path):
    shuffled = pd.DataFrame({"time": SECONDS + 0.5}).sample(frac=1, random_state=0)
    with pytest.raises(bl.BadInput, match="values: these numbers may be timestamps out of order"):
        trace(tmp_path, shuffled)
    assert trace(tmp_path, shuffled, values="timestamps").times().tolist() == SECONDS.tolist()


def test_sorted_rows_keep_their_service_times(tmp_path):
    log = FRAME.assign(duration=SIZES / 20)
    waits = []
    for rows in (log, log[::-1], log.sample(frac=1, random_state=0)):
        from_file = bl.Queue(trace(tmp_path, rows), bl.ServiceTrace(tmp_path / "log.csv"))
        in_memory = bl.Queue(bl.Trace(data=rows), bl.ServiceTrace(data=rows, by_row=True))
        bl.save(in_memory, tmp_path / "model.toml")
        waits += [queue.times_by_row.tolist() for queue in (from_file, in_memory, bl.load(tmp_path / "model.toml"))]
    assert waits == [log.duration.tolist()] * 9


def test_service_times_in_another_unit_are_not_mixed_with_seconds(tmp_path):
    arrivals = trace(tmp_path, FRAME.assign(latency_ms=SIZES))
    with pytest.raises(bl.BadInput, match=r'service\.unit: .* Set unit = "ms"'):
        bl.Queue(arrivals, bl.ServiceTrace(tmp_path / "log.csv"))
    assert bl.ServiceTrace(tmp_path / "log.csv", unit="ms").times.tolist() == (SIZES / 1000).tolist()


@pytest.mark.parametrize(
    "rows",
    [
        BINS,
        BINS[BINS.requests > 0],
        BINS[BINS.requests > 0][::-1],
        pd.concat([BINS.assign(requests=COUNTS // 2), BINS.assign(requests=COUNTS - COUNTS // 2)]),
        BINS.assign(timestamp=1.7e9 + 60 * np.arange(len(COUNTS)) + np.sin(np.arange(len(COUNTS))) / 10),
    ],
    ids=["full", "sparse", "newest first", "two rows a bin", "jitter"],
)
def test_counts_keep_their_bins(tmp_path, rows):
    for found in (trace(tmp_path, rows), bl.Trace(data=rows)):
        assert found.arrival_rate == pytest.approx(COUNTS.mean() / 60, rel=1e-12)
        assert np.bincount((found.times() // 60).astype(int)).tolist() == COUNTS.tolist()
        assert found.replace(scale=2).arrival_rate == pytest.approx(COUNTS.mean() / 30, rel=1e-12)
    assert trace(tmp_path, rows, column="requests").counts().tolist() == COUNTS.tolist()
    assert trace(tmp_path, rows, slot=120).counts().tolist() == COUNTS.reshape(-1, 2).sum(axis=1).tolist()
    assert trace(tmp_path, rows, slot=30).counts().reshape(-1, 2).sum(axis=1).tolist() == COUNTS.tolist()
    assert trace(tmp_path, rows, count_column=False).sizes.sum() == len(rows)


def test_a_replay_of_bins_ends_with_the_last_bin():
    arrivals = bl.Trace(values="counts", data=[*COUNTS, 0, 0], bin=60, time="continuous")
    for engine in ("compiled", "simpy"):
        result = bl.simulate(bl.Queue(arrivals, 1), engine=engine)
        assert (result.customers, result.length) == (COUNTS.sum(), 60 * (len(COUNTS) + 2))


def test_a_series_of_counts_keeps_the_bins_of_its_index():
    series = BINS.set_index("timestamp").requests
    assert bl.Trace(values="counts", data=series[series > 0]).counts().tolist() == COUNTS.tolist()
    times = pd.Series(SECONDS[: len(MINUTES)] + 0.5, index=MINUTES)  # the index never takes the values' place
    assert bl.Trace(data=times).times().tolist() == SECONDS[: len(MINUTES)].tolist()


def test_a_date_format_serves_the_times_beside_counts(tmp_path):
    text = "day,count\n01/02/2024,3\n03/02/2024,1\n04/02/2024,2\n"
    assert trace(tmp_path, text, column="count", date_format="%d/%m/%Y").counts().tolist() == [3, 0, 1, 2]


def test_hours_in_a_column_of_their_own_are_bins(tmp_path):
    text = "date,hour,calls\n2024-03-04,22,5\n2024-03-04,23,2\n2024-03-05,1,4\n"
    assert trace(tmp_path, text, column="calls").counts().tolist() == [5, 2, 0, 4]
    assert trace(tmp_path, text).arrival_rate == 11 / 4 / 3600


def test_numbered_slots_that_are_missing_are_empty(tmp_path):
    assert trace(tmp_path, "slot,count\n0,2\n1,1\n4,3\n", values="counts").counts().tolist() == [2, 1, 0, 0, 3]


def test_a_count_at_an_irregular_time_is_a_batch(tmp_path):
    found = trace(tmp_path, "time,count\n0.113,2\n1.72,1\n4.009,3\n")
    assert (found.sizes.tolist(), found.span) == ([2, 1, 3], 3.896)


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (BINS.rename(columns={"requests": "value"}), 'column "value" may hold their counts. Set count_column'),
        (BINS.assign(calls=1), '"requests" or "calls"'),
        (BINS.assign(requests=COUNTS.cumsum()), "running total"),
    ],
)
def test_what_may_be_counts_is_asked_about(tmp_path, rows, words):
    with pytest.raises(bl.BadInput, match=words):
        trace(tmp_path, rows)


@pytest.mark.parametrize("index", [True, False])
def test_the_heading_that_pandas_gives_is_no_data(tmp_path, index):
    gaps = np.random.default_rng(0).exponential(1, 50)
    for series in (pd.Series(1.7e9 + SECONDS), pd.Series(1_700_000_000 + SECONDS), DATES):
        assert trace(tmp_path, series.to_csv(index=index)).times().tolist() == SECONDS.tolist()
    assert trace(tmp_path, pd.Series(gaps).to_csv(index=index)).gaps.tolist() == gaps.tolist()
    assert bl.ServiceTrace(tmp_path / "log.csv").times.tolist() == gaps.tolist()
    pd.Series([2.0, 3.0, 4.0]).to_csv(tmp_path / "law.csv", index=index)
    assert bl.Empirical(tmp_path / "law.csv").values == (2, 3, 4)


def test_a_first_0_that_may_be_either_is_settled_by_header(tmp_path):
    assert "set header = true" in str(trace(tmp_path, "0\n2\n3\n4\n", values="counts").notes)
    assert "set header = true" in str(bl.Empirical(tmp_path / "log.csv").notes)
    for header, values in ((True, [2, 3, 4]), (False, [0, 2, 3, 4])):
        assert bl.Empirical(tmp_path / "log.csv", header=header) == bl.Empirical(values)
        assert bl.Trace(tmp_path / "log.csv", "counts", header=header).counts().tolist() == values


@pytest.mark.parametrize(
    "columns",
    [
        {"No.": np.arange(1, 201), "Time": SECONDS, "Length": SIZES},
        {"Timestamp": SECONDS, "Model": "a", "Request tokens": SIZES, "Total tokens": 2 * SIZES},
        {"response_time": SIZES / 7, "when": DATES},
        {"endTime": DATES + pd.Timedelta("1h"), "startTime": DATES, "retry_count": SIZES % 3},
        {"finished": DATES, "submitted_at": DATES - pd.Timedelta("1h"), "started": DATES},
        {"time": SECONDS, "source": "a", "packets": SIZES},
        {"time": SECONDS, "empty": "", "note": ["x"] + [""] * 199},
    ],
    ids=lambda columns: ",".join(columns),
)
def test_the_column_of_the_arrivals_is_found(tmp_path, columns):
    assert trace(tmp_path, pd.DataFrame(columns)).times().tolist() == SECONDS.tolist()


def test_with_no_headings_the_column_that_rises_holds_the_times(tmp_path):
    text = "".join(f"  {second + 0.25:12.6f} {size:5d}\n" for second, size in zip(SECONDS, SIZES, strict=True))
    assert trace(tmp_path, text).times().tolist() == SECONDS.tolist()
