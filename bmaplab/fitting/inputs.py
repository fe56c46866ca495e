"""What `fit` is given, as the arrivals and the service times that it works on."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from queuemodel.arrays import Array
from queuemodel.arrivals import Trace
from queuemodel.arrivals.trace_keys import column_name, column_or_none
from queuemodel.checks import checked
from queuemodel.errors import BadInput, suggestion
from queuemodel.files.model_file import load
from queuemodel.parts.model_part import build
from queuemodel.readers.logs.headings import SECONDS
from queuemodel.readers.logs.service_times import read_service_sample
from queuemodel.readers.logs.sources import Keys, holds_json_lines, is_file
from queuemodel.readers.logs.units import converted

IMPLAUSIBLE = 100  # servers that the load would keep busy, where the unit of the service times is only assumed


@dataclass(frozen=True)
class Arrivals:
    """With a `width`, `trace` has a slot for each bin, and is to be fitted in continuous time."""

    trace: Trace
    width: float | None = None

    @property
    def time(self) -> str | None:
        return "continuous" if self.width else self.trace.time

    @property
    def slot(self) -> float | None:
        """Its length, where the trace is slotted and knows it."""
        return self.trace.slot or (self.trace.bins[1] if self.trace.bins else None)

    def for_replay(self) -> Trace:
        return self.trace.replace(time="continuous") if self.width else self.trace


def model_or_log(source: Any) -> Any:
    """A queue, if `source` names a model file."""
    suffix = Path(source).suffix.lower() if is_file(source) else ""
    return load(source) if suffix == ".toml" or (suffix == ".json" and not holds_json_lines(source)) else source


def arrivals_of(source: Any, keys: dict[str, Any], time: str | None) -> Arrivals:
    """`keys` are those of a Trace. Counts in bins are read as slots first, since a replay of them may be huge."""
    if isinstance(source, Trace):
        trace, wanted = source, time or source.time
        trace = trace.replace(time="slotted") if trace.bins and not trace.slotted else trace
    else:
        trace, wanted = _read(source, keys, time)
    if trace.bins and not trace.slot and wanted == "continuous":
        return Arrivals(trace, trace.bins[1])
    return Arrivals(trace)


def _read(source: Any, keys: dict[str, Any], time: str | None) -> tuple[Trace, str | None]:
    try:
        given = {"file" if is_file(source) else "data": source} | keys
        trace = build(_InSlotsIfBinned, given)
    except BadInput as error:
        raise (BadInput("", error.problem) if error.key == "file" else error) from None
    return trace, time or ("continuous" if trace.read_as == "timestamps" and not trace.slot else trace.time)


class _InSlotsIfBinned(Trace):
    def _usual_time(self) -> str:
        return "slotted" if self.bins else super()._usual_time()


@dataclass(frozen=True)
class Services:
    """`times` are in the unit of the arrivals, and NaN where a row has none."""

    times: Array
    sizes: Array | None
    notes: list[str]


def services_of(source: Any, arrivals: Arrivals, column: Any, batch_column: Any, unit: str | None) -> Services:
    trace = arrivals.trace
    if unit is not None and unit not in SECONDS:
        raise BadInput("service_unit", f'"{unit}" is unknown. {suggestion(unit, SECONDS)}')
    source = (source.file or source.data.array) if isinstance(source, Trace) else source
    keys = Keys(checked("service_column", column_name, column), "durations", trace.decimal, None, trace.header, unit)
    found = read_service_sample(source, keys, checked("batch_column", column_or_none, batch_column))
    if not np.nansum(found.times) > 0:
        raise BadInput("service_column", "it holds no time above 0. Name the column of the service times.")
    if len(found.times) == trace.rows and trace.reads(found.times):
        raise BadInput("service_column", "this is the column of the arrivals. Name that of the service times.")
    notes = [f"service: {note}" for note in found.notes if f"file: {note}" not in trace.notes]
    times = _in_unit_of(arrivals, found.times, found.unit, notes)
    if missing := int(np.isnan(times).sum()):
        notes.append(f"service: {missing:,} rows have no service time, and count only as arrivals.")
    return Services(times, found.sizes, notes)


def _in_unit_of(arrivals: Arrivals, times: Array, unit: str | None, notes: list[str]) -> Array:
    """In slots, if the arrivals are."""
    own, slotted = arrivals.trace.time_unit, arrivals.time == "slotted"
    if unit and own:
        times = converted(times, unit, own)
        notes += [f"service: the times are turned from {unit} into {own}, as the arrivals have."] * (unit != own)
    elif unit not in (None, "s"):
        raise BadInput("unit", f"the service times are in {unit}, and that of the arrivals is not known. Set it.")
    else:
        notes.append("service: the times are taken to have the unit of the arrivals. If not, set service_unit.")
    if slotted and arrivals.slot is None:
        raise BadInput("bin", "is missing. Give the width of a slot, in the unit of the service times.")
    busy = np.nanmean(times) * arrivals.trace.arrival_rate / (arrivals.slot or 1)
    if own and not unit and (busy > IMPLAUSIBLE or (own != "s" and busy < 1 / IMPLAUSIBLE)):
        raise BadInput(
            "service_unit", f"in {own}, these times would keep {busy:.3g} servers busy. Say which unit they have."
        )
    return times / (arrivals.slot or 1) if slotted else times
