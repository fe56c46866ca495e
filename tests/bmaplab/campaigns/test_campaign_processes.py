"""Campaigns as real processes: interrupted, killed, short of disk, and on a Dask cluster on loopback."""

import json
import os
import re
import resource
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress

import pandas as pd
import psutil
import pytest

import bmaplab as bl
from tests.helpers import COMMAND, ROOT, command, hear_ctrl_c, messages

POINTS = 24
CAMPAIGN = f"""example = "buffer-partial"
length = 4000
measures = ["loss_probability", "mean_delay", "in_system", "at_departure", "at_customer_arrival"]
sweep.capacity = {{from = 1, to = {POINTS}}}
"""


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    file = tmp_path_factory.mktemp("campaign") / "campaign.toml"
    file.write_text(CAMPAIGN)
    return file, bl.campaign(file, workers=1).to_frame()


@contextmanager
def started(*arguments, **options):
    process = subprocess.Popen(
        [*map(str, arguments)], start_new_session=True, preexec_fn=hear_ctrl_c, text=True, **options
    )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def stored(folder):
    return len(list(folder.glob("bmaplab-store/points/*/*.json")))


def alive(processes):
    with suppress(psutil.NoSuchProcess):
        return any(each.is_running() and each.status() != psutil.STATUS_ZOMBIE for each in processes)
    return True


@pytest.mark.study
def test_ctrl_c_kill_and_a_full_disk_then_the_same_numbers(tmp_path, unbroken):
    file, expected = unbroken
    arguments = ["campaign", file, "--out", tmp_path, "--workers", 2]
    with started(*COMMAND, *arguments, stderr=subprocess.PIPE) as process:
        wait_until(lambda: stored(tmp_path) >= 2)
        os.killpg(process.pid, signal.SIGINT)
        assert (process.communicate(timeout=60)[1].splitlines()[-1], process.returncode) == ("Interrupted.", 130)
    done = stored(tmp_path)
    with started(*COMMAND, *arguments) as process:
        wait_until(lambda: stored(tmp_path) > done)
        process.send_signal(signal.SIGSTOP)
        with pytest.raises(bl.BadInput, match="another campaign is running"):
            bl.campaign(file, tmp_path)
        workers = psutil.Process(process.pid).children(recursive=True)
        process.kill()
        wait_until(lambda: not alive(workers))
    done = stored(tmp_path)
    full = command(*arguments[:-1], 1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000)))
    assert (full.returncode, len(messages(full)), stored(tmp_path)) == (2, 1, done)
    assert "cannot be written" in full.stderr
    with started(*COMMAND, *arguments, "--json", stdout=subprocess.PIPE) as process:
        wait_until(lambda: stored(tmp_path) > done)
        max(psutil.Process(process.pid).children(), key=lambda child: child.memory_info().rss).kill()
        summary = json.loads(process.communicate(timeout=200)[0])
    assert (summary["reused"], summary["computed"]) == (done, POINTS - done)
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "results.parquet"), expected, check_exact=True)


@contextmanager
def cluster(folder):
    """The commands of the manual, on free ports. Gives the scheduler's address, and a function that starts a worker."""
    manual = (ROOT / "docs" / "campaigns.md").read_text(encoding="utf-8")
    scheduler, worker = (re.search(rf"^dask {name} .*", manual, re.MULTILINE)[0] for name in ("scheduler", "worker"))
    contact, quiet = folder / "scheduler.json", {"stderr": subprocess.DEVNULL, "cwd": folder}
    with ExitStack() as stack:

        def start(line, *more, **options):
            return stack.enter_context(started(sys.executable, "-m", *line.split(), *more, **quiet | options))

        processes = [start(scheduler.replace(":8787", ":0"), "--port", 0, "--scheduler-file", contact)]
        wait_until(lambda: contact.exists() and contact.read_text().endswith("}"))
        address = json.loads(contact.read_text())["address"]

        def start_worker(*more, **options):
            processes.append(start(worker.replace("tcp://127.0.0.1:8786", address), "--nworkers", 1, *more, **options))
            return processes[-1]

        yield address, start_worker
        family = [each for one in processes if one.poll() is None for each in _with_children(psutil.Process(one.pid))]
        listening = {port.laddr.ip for each in family for port in each.net_connections() if port.status == "LISTEN"}
        assert listening == {"127.0.0.1"}


def _with_children(process):
    return [process, *process.children(recursive=True)]


@pytest.mark.study
def test_a_cluster_that_loses_a_worker_gives_the_same_numbers(tmp_path, unbroken):
    file, expected = unbroken
    with cluster(tmp_path) as (address, start_worker):
        workers = [start_worker("--no-nanny") for _ in range(2)]
        with started(*COMMAND, "campaign", file, "--out", tmp_path / "out", "--scheduler", address) as campaign:
            wait_until(lambda: stored(tmp_path / "out") >= 6 or campaign.poll() is not None)
            workers[0].kill()
            assert stored(tmp_path / "out") < POINTS
            assert campaign.wait(timeout=200) == 0
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "out" / "results.parquet"), expected, check_exact=True)


def test_an_empty_cluster_is_announced_and_a_late_worker_of_another_version_is_refused(tmp_path, unbroken):
    (tmp_path / "other" / "bmaplab").mkdir(parents=True)
    (tmp_path / "other" / "bmaplab" / "__init__.py").write_text('__version__ = "9.9"\n')
    arguments = "campaign", unbroken[0], "--out", tmp_path / "out", "--scheduler"
    with (
        cluster(tmp_path) as (address, start_worker),
        started(*COMMAND, *arguments, address, stderr=subprocess.PIPE) as campaign,
    ):
        assert "has no workers" in campaign.stderr.readline()
        start_worker(env=os.environ | {"PYTHONPATH": str(tmp_path / "other")})
        assert campaign.wait(timeout=100) == 2
        assert "has bmaplab 9.9" in campaign.stderr.read()
    assert stored(tmp_path / "out") == 0


def test_a_scheduler_that_does_not_answer_gets_one_message(tmp_path, unbroken):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        done = command(
            "campaign", unbroken[0], "--out", tmp_path, "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "--scheduler: no Dask scheduler answers" in done.stderr
