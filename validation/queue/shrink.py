"""Makes a failing model small."""

from collections.abc import Callable, Iterator
from typing import Any

from queuemodel.errors import BadInput
from queuemodel.files.model_file import queue_from
from queuemodel.queue import Queue

MOST_ATTEMPTS = 200
OPTIONAL = (
    *("initial", "interruptions", "vacations", "patience", "drop", "bulk"),
    *("servers", "admission", "slot_order", "capacity"),
)
INNER = {
    "bulk": ("size", "minimum", "per_customer", "linger"),
    "vacations": ("time", "policy", "threshold", "close_down", "setup"),
    "interruptions": ("policy",),
    "arrivals": ("batch",),
}


def shrink(queue: Queue, fails: Callable[[Queue], bool]) -> Queue:
    """Takes any one simplification that still fails, until none does."""
    tried = {queue}
    while len(tried) < MOST_ATTEMPTS:
        for table in _simpler(queue):
            try:
                candidate = queue_from(table)
            except BadInput:
                continue
            if candidate not in tried and candidate.has_steady_state:
                tried.add(candidate)
                if fails(candidate):
                    queue = candidate
                    break
        else:
            break
    return queue


def _simpler(queue: Queue) -> Iterator[dict[str, Any]]:
    table = queue.to_dict()
    for key in OPTIONAL:
        if key in table:
            yield {name: value for name, value in table.items() if name != key}
    if "service" not in table:
        bulk = {name: value for name, value in table["bulk"].items() if name != "service"}
        yield from (table | {"bulk": bulk, "service": law} for law in table["bulk"]["service"])
    for key, ladder in (("arrivals", _simple_arrivals(queue.slotted)), ("service", _simple_services(queue.slotted))):
        for simple in ladder[: ladder.index(table[key])] if table.get(key) in ladder else ladder:
            yield table | {key: simple}
    arrivals = table["arrivals"]
    for part in arrivals.get("of", [arrivals["source"]] if "source" in arrivals else []):
        yield table | {"arrivals": part}
    for key in ("capacity", "servers"):
        for smaller in (table.get(key, 0) // 2, table.get(key, 0) - 1):
            if smaller > 0:
                yield table | {key: smaller}
    for key, names in INNER.items():
        for inner in filter(table.get(key, {}).__contains__, names):
            yield table | {key: {name: value for name, value in table[key].items() if name != inner}}


def _simple_arrivals(slotted: bool) -> list[dict[str, Any]]:
    if slotted:
        counts = [([0, 1], [0.75, 0.25]), ([0, 2], [0.875, 0.125]), ([0, 1, 3], [0.5, 0.25, 0.25])]
        return [{"kind": "independent", "count": {"kind": "pmf", "values": v, "probabilities": p}} for v, p in counts]
    pairs = {"kind": "poisson", "rate": 0.25, "batch": {"kind": "deterministic", "value": 2}}
    return [{"kind": "poisson", "rate": 0.5}, pairs]


def _simple_services(slotted: bool) -> list[dict[str, Any]]:
    if slotted:
        return [
            {"kind": "deterministic", "value": 1},
            {"kind": "deterministic", "value": 2},
            {"kind": "geometric", "mean": 2},
        ]
    return [
        {"kind": "exponential", "mean": 1},
        {"kind": "deterministic", "value": 1},
        {"kind": "erlang", "stages": 2, "mean": 1},
    ]
