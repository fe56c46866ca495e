"""Runs points on a Dask cluster, whose workers may come and go."""

import logging
import math
import socket
import time
from asyncio import CancelledError
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any

from bmaplab import __version__
from bmaplab.campaigns.workers import WORKER_DIED, Done, Task
from bmaplab.presentation.progress import notify
from queuemodel.errors import BadInput

LOOK_INTERVAL, FETCH_TIME, REMINDER_INTERVAL = 2, 20, 300  # seconds
TASKS_A_THREAD = 4


def run_on_cluster(tasks: Iterable[Task], settings: dict[str, Any], address: str, quiet: bool) -> Iterator[Done]:
    """The scheduler gives the points of a worker that dies to another."""
    import cloudpickle

    with _without_dasks_log(), _connected(address) as client:
        remaining, running, finished = iter(tasks), dict[Any, str](), SimpleQueue[Any]()
        threads, attempt = _Threads(client, address, quiet), _attempt_if_same_version()
        while True:
            window = TASKS_A_THREAD * max(threads.count(), 2)
            for key, model, rules in islice(remaining, max(window - len(running), 0)):
                task = cloudpickle.dumps((model, rules, settings))
                future = client.submit(attempt, __version__, task, pure=False)
                running[future] = key
                future.add_done_callback(finished.put)
            if not running:
                return
            try:
                future = finished.get(timeout=LOOK_INTERVAL)
                outcome = _outcome(future)
            except Empty:
                continue
            except TimeoutError:  # its result was lost with a worker, and is being computed again
                finished.put(future)
            else:
                yield running.pop(future), outcome


@contextmanager
def _without_dasks_log() -> Iterator[None]:
    """It would print tracebacks for what we say in one message."""
    import distributed  # noqa: F401  (it sets the levels of its logs)

    logs = [logging.getLogger(name) for name in ("distributed", "distributed.client")]
    levels = [log.level for log in logs]
    for log in logs:
        log.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for log, level in zip(logs, levels, strict=True):
            log.setLevel(level)


def _connected(address: str) -> Any:
    from distributed import Client
    from distributed.comm import get_address_host_port

    try:  # a client that fails to connect is slow about it, and complains again at exit
        socket.create_connection(get_address_host_port(address), timeout=10).close()
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BadInput("scheduler", f"no Dask scheduler answers at {address} ({error}). Check the address.") from None


class _Threads:
    """Those of all the workers. It says so while there are none."""

    def __init__(self, client: Any, address: str, quiet: bool) -> None:
        self.client, self.address, self.quiet = client, address, quiet
        self.known, self.counted, self.told = 0, -math.inf, -math.inf

    def count(self) -> int:
        if (now := time.monotonic()) - self.counted < LOOK_INTERVAL:
            return self.known
        try:
            self.known, self.counted = sum(self.client.nthreads().values()), now
        except Exception as error:
            raise _failed(error) from None
        if self.known:
            self.told = -math.inf
        elif now - self.told > REMINDER_INTERVAL and not self.quiet:
            self.told = now
            notify(f"The scheduler at {self.address} has no workers. Waiting for one: start it with `dask worker`.")
        return self.known


def _attempt_if_same_version() -> Callable[[str, bytes], tuple[str, str | None, Any]]:
    """An inner function travels as code, and the task as bytes, so nothing of ours is loaded before the check."""

    def attempt(version: str, task: bytes) -> tuple[str, str | None, Any]:
        import pickle

        from distributed import get_worker

        try:
            import bmaplab
        except ImportError:
            return get_worker().address, None, None
        if (found := getattr(bmaplab, "__version__", None)) != version:
            return get_worker().address, found, None
        from bmaplab.campaigns.workers import attempt_on_worker

        return get_worker().address, found, attempt_on_worker(*pickle.loads(task))

    return attempt


def _outcome(future: Any) -> Any:
    from distributed import KilledWorker

    try:
        worker, version, outcome = future.result(timeout=FETCH_TIME)
    except TimeoutError:
        raise
    except KilledWorker:
        return WORKER_DIED
    except (Exception, CancelledError) as error:
        raise _failed(error) from None
    if version != __version__:
        has = f"bmaplab {version}" if version else "no bmaplab"
        raise BadInput(
            "scheduler",
            f"the worker {worker} has {has}, and nothing of it was stored. Install bmaplab {__version__} on every "
            "worker, and run the same command again to resume.",
        )
    return outcome


def _failed(error: BaseException) -> BadInput:
    cause = str(error).partition("\n")[0].rstrip(".")
    return BadInput("scheduler", f"the cluster failed ({cause}). Run the same command again to resume.")
