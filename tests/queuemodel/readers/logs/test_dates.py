import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bmaplab as bl
from tests.log_files import DATES, FRAME, SECONDS


def trace(folder, lines, **keys):
    (folder / "log.csv").write_text("\n".join(lines), encoding="utf-8")
    return bl.Trace(folder / "log.csv", **keys)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("time", "%m/%d/%Y %H:%M:%S"),
        ("time", "%m/%d/%Y %I:%M:%S %p"),
        ("time", "%d/%m/%Y %H:%M:%S"),
        ("Zeit;n", "%d.%m.%y %H:%M:%S,%f;x"),
        ("time", "%d-%b-%Y %H:%M:%S"),
        ("time", "%Y/%m/%d %H:%M:%S.%f"),
        ("time", '"%b %d, %Y %H:%M:%S.%f CET"'),
        ("time", "%B %d, %Y %I:%M:%S %p"),
        ("time,x", "%a %b %d %H:%M:%S +0000 %Y,a"),
        ("time,x", '"%a, %d %b %Y %H:%M:%S GMT",a'),
        ("Date,Time", "%Y-%m-%d,%H:%M:%S"),
        ("Time;Datum", "%H:%M:%S;%d.%m.%Y"),
        ("Date,Time,Duration", "%m/%d/%Y,%I:%M:%S %p,00:0%w:%S"),
        ("date\tvru_entry\tvru_exit", "%Y%m%d\t%H:%M:%S\t23:59:59"),
        ("", "%m/%d/%Y %I:%M:%S %p 1500"),
        ("", "%Y%m%d%H%M%S"),
        ("", "%Y%m%d%H%M%S000"),
        ("", "%b %d %H:%M:%S localhost sshd[242]: user 12"),
        ("", "[%a %b %d %H:%M:%S %Y] [notice] child 6"),
        ("", "%H:%M:%S.%f IP 192.0.2.1.80: Flags [.], ack 1, length 0"),
        ("date,hour,minute,second", "%Y-%m-%d,%H,%M,%S"),
        ("", "%H:%M:%S"),
        ("Time", "%H%M%S"),
    ],
)
def test_dates_as_they_are_written(tmp_path, header, form):
    assert trace(tmp_path, [header, *DATES.dt.strftime(form)]).times().tolist() == SECONDS.tolist()


@pytest.mark.parametrize(
    ("header", "form", "keys", "key_named"),
    [
        ("time", "%d/%m/%y %H:%M:%S", {"date_format": "%d/%m/%y %H:%M:%S"}, "date_format"),
        ("time", "%d/%m/%y %H:%M:%S", {"date_format": "%d/%m/%y"}, "date_format"),
        ("host,time", "a,[%d:%H:%M:%S]", {"date_format": "[%d:%H:%M:%S]"}, "date_format"),
        ("time", "%Y-%m-%d_%Hh%Mm%Ss", {"date_format": "%Y-%m-%d_%Hh%Mm%Ss"}, None),
        ("", "%y%m%d %H%M%S INFO", {"column": [1, 2], "date_format": "%y%m%d %H%M%S"}, "column"),
        ("Date,Time", "%Y-%m-%d,%H%M%S", {"column": ["Date", "Time"], "date_format": "%F %H%M%S"}, "column"),
        ("date,time", "%y%m%d,%H:%M:%S", {"column": "date,time", "date_format": "%y%m%d %H:%M:%S"}, "date_format"),
    ],
)
def test_a_key_settles_what_is_open(tmp_path, header, form, keys, key_named):
    lines = [header, *DATES.dt.strftime(form)]
    assert trace(tmp_path, lines, **keys).times().tolist() == SECONDS.tolist()
    with pytest.raises(bl.BadInput, match=key_named):
        trace(tmp_path, lines)


def test_day_or_month_is_settled_by_the_whole_column_or_does_not_matter(tmp_path):
    dates = pd.date_range("2024-03-01", periods=40_000, freq="27s")  # the 13th comes only in the last rows
    for form in ("%d/%m/%Y %H:%M:%S", "%m/%d/%Y %H:%M:%S"):
        assert trace(tmp_path, dates.strftime(form)).span == 27 * 39_999
        assert trace(tmp_path, dates[:100].strftime(form)).span == 27 * 99
        with pytest.raises(bl.BadInput, match="order of day, month and year is open"):
            trace(tmp_path, dates[:10_000].strftime(form))


def test_days_in_words_are_not_lost(tmp_path):
    assert trace(tmp_path, ["Feb 28 09:00:00 a", "Mar  2 10:00:00 b"]).span == 49 * 3600
    assert trace(tmp_path, ["Wed Feb 28 09:00:00 2024 a", "Sat Mar  2 10:00:00 2024 b"]).span == 73 * 3600


def test_a_clock_that_lost_its_leading_zeros_is_asked_about(tmp_path):
    lines = [str(int(date)) for date in (DATES + pd.Timedelta("2h")).dt.strftime("%H%M%S")]
    with pytest.raises(bl.BadInput, match=r'date_format = "%H%M%S".*unit'):
        trace(tmp_path, lines)
    assert trace(tmp_path, lines, date_format="%H%M%S").times().tolist() == SECONDS.tolist()
    assert trace(tmp_path, lines, unit="s").span == int(lines[-1]) - int(lines[0])


@settings(max_examples=100)
@given(st.integers(0, 2**32), st.integers(2, 300), st.sampled_from([1, 5, 10, 25, 100, 1000]), st.integers(1, 300))
def test_plain_whole_numbers_are_not_taken_for_a_clock(seed, rows, step, longest):
    times = step * np.random.default_rng(seed).integers(1, longest + 1, rows).cumsum()
    assert bl.Trace(values="timestamps", data=times).span == times[-1] - times[0]


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["2/28/2023 9:00", "2/30/2023 9:00"], "line 2: .* not a date"),
        (["13/1/2024 9:00", "1/14/2024 9:00"], "line 2: .* not a date like those above"),
        (["2024-03-01 9:00", "2024-03-01 25:00"], "line 2: .* no such hour"),
        (["2024-03-31 01:59 CET", "2024-03-31 03:00 CEST"], "line 2: .* time zone"),
        (["09:00:00", "12:00:00", "17:00:00", "09:00:00", "13:00:00"], "line 4: the time starts again"),
        ([*DATES[:100].astype(str), "1970-01-01 00:00:00", *DATES[100:].astype(str)], "line 101: this time lies"),
        (["start,sent", "2024-03-01 9:00,2024-03-01 9:05"], "several columns of times"),
    ],
)
def test_wrong_dates_are_named(tmp_path, lines, words):
    with pytest.raises(bl.BadInput, match=words):
        trace(tmp_path, lines)


ELAPSED = DATES - DATES[0]
IN_MEMORY = {
    "series": DATES,
    "seconds": DATES.dt.as_unit("s"),
    "zoned": DATES.dt.tz_localize("America/New_York"),
    "index": pd.DatetimeIndex(DATES),
    "frame": FRAME,
    "indexed frame": FRAME.set_index("timestamp"),
    "dict": {"timestamp": DATES.tolist(), "bytes": FRAME.bytes.to_numpy()},
    "arrow": DATES.astype("timestamp[us][pyarrow]"),
    "categories": DATES.astype("category"),
    "periods": DATES.dt.to_period("s"),
    "texts": DATES.astype(str),
    "python": [date.to_pydatetime() for date in DATES],
    "numpy scalars": list(DATES.to_numpy()),
    "durations": ELAPSED,
    "python durations": [datetime.timedelta(seconds=int(second)) for second in SECONDS],
} | {
    f"{kind}8[{unit}]": (DATES if kind == "M" else ELAPSED).to_numpy().astype(f"{kind}8[{unit}]")
    for kind in "Mm"
    for unit in ("s", "10ms", "us")
}


@pytest.mark.parametrize("name", IN_MEMORY)
@pytest.mark.parametrize("values", ["timestamps", None])
def test_dates_and_durations_in_memory_are_seconds_and_can_be_saved(tmp_path, name, values):
    queue = bl.Queue(bl.Trace(values=values, data=IN_MEMORY[name]), 1)
    assert queue.arrivals.times().tolist() == SECONDS.tolist()
    bl.save(queue, tmp_path / "model.toml")
    assert bl.load(tmp_path / "model.toml") == queue


def test_durations_are_seconds_wherever_a_time_is_taken(tmp_path):
    gaps = pd.Series(pd.to_timedelta([1500, 250, 86_400_000 + 1], unit="ms"), name="duration")
    seconds = [1.5, 0.25, 86_400.001]
    gaps.to_csv(tmp_path / "pandas.csv")
    (tmp_path / "python.csv").write_text("\n".join(f'"{gap.to_pytimedelta()}"' for gap in gaps))
    for keys in ({"data": gaps}, {"file": tmp_path / "pandas.csv"}, {"file": tmp_path / "python.csv"}):
        assert bl.Trace(values="interarrivals", **keys).gaps.tolist() == seconds
        assert bl.ServiceTrace(**keys).times.tolist() == seconds
    assert bl.Empirical(gaps) == bl.Empirical(gaps.to_numpy()) == bl.Empirical(list(gaps)) == bl.Empirical(seconds)
    assert bl.Exponential(np.timedelta64(250, "ms")) == bl.Exponential(gaps.min()) == bl.Exponential(0.25)
    assert bl.Trace(data=DATES, slot=pd.Timedelta("1min")).span == SECONDS[-1] // 60 + 1
    with pytest.raises(bl.BadInput, match="entry 1 is not a finite number"):
        bl.Trace(values="interarrivals", data=DATES.diff())
    with pytest.raises(bl.BadInput, match="entry 2: the date is missing"):
        bl.Trace(data=DATES.mask(DATES.index == 1))
