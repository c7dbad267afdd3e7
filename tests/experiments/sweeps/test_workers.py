"""Local processes and Dask workers: whatever goes wrong with a point costs only that point."""

import math
import os
import shutil
import signal
import socket
import sys
import threading

import pytest

from cellsim import InputError
from cellsim.analysis.provenance import code_version
from cellsim.experiments.sweeps import cluster
from cellsim.experiments.sweeps.driver import run_sweep
from cellsim.experiments.sweeps.points import Finished, Point, Runner
from cellsim.experiments.sweeps.result import load_sweep
from solvers import solve, sweep
from tests.experiments.sweeps.test_resuming import essence, wait_for
from tests.experiments.sweeps.test_store import BLANK, missing, points


@pytest.fixture
def runner():
    def run(task):  # A local function travels by value, so the workers need not import the tests.
        if task == "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        if task == "refuse":
            raise InputError("too large")
        if task == "exit":
            sys.exit(3)
        return Finished(BLANK | {"status": "done", "value": 1 / task})

    return Runner(run, ("json",), code_version("json"))


@pytest.fixture
def distributed():
    return pytest.importorskip("distributed", reason="the extra `cluster` is not installed")


@pytest.fixture
def local_cluster(distributed, tmp_path):
    return lambda **options: distributed.LocalCluster(
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        worker_dashboard_address=None,
        local_directory=str(tmp_path / "dask"),
        **options,
    )


def outcomes(result):
    return [record.get("value") or record["error"] for record in result]


def test_a_point_that_raises_or_kills_its_process_costs_only_itself(runner, tmp_path):
    tasks = (1, "crash", "refuse", 0, "exit", 4)
    result = run_sweep(runner, points(*tasks), out=tmp_path, workers=2, plots=False)
    assert outcomes(load_sweep(tmp_path)) == [
        1,
        "the worker process died: SIGKILL(-9)",
        "too large",
        "ZeroDivisionError: division by zero",
        "SystemExit: 3",
        0.25,
    ]
    assert "Point 3 failed: too large" in str(result)
    assert missing(tmp_path, *tasks, version=runner.version) == ["crash", "refuse", 0, "exit"]


def test_a_point_that_cannot_be_sent_or_stored_costs_only_itself(runner):
    odd = [Point("lock", {}, threading.Lock(), BLANK), Point("nan", {}, math.nan, BLANK)]
    unsent, unstored, healthy = outcomes(run_sweep(runner, [*odd, *points(2)], workers=1))
    assert "pickle" in unsent and "JSON" in unstored and healthy == 0.5


def test_a_worker_with_other_code_runs_nothing():
    assert "not 0.0" in Runner(lambda task: Finished({}), ("json",), "0.0").attempt(None).error


def test_the_version_follows_the_source(tmp_path, monkeypatch):
    (tmp_path / "toy_package").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    versions = []
    for source in ("a = 1\n", "a = 1\r\n", "a = 2\n"):
        (tmp_path / "toy_package" / "__init__.py").write_bytes(source.encode())
        versions.append(code_version.__wrapped__("toy_package"))
    assert versions[0] == versions[1] != versions[2]


@pytest.mark.parametrize(("threads", "allowed_failures"), [(1, 3), (2, 0)])
def test_a_crash_on_a_dask_worker_costs_only_its_point(runner, local_cluster, threads, allowed_failures):
    with local_cluster(n_workers=1, threads_per_worker=threads) as dask:
        dask.scheduler.allowed_failures = allowed_failures
        result = run_sweep(runner, points(1, "crash", 2, "exit", 4), scheduler=dask.scheduler_address)
    assert outcomes(result) == [1, "the worker process died, on every try", 0.5, "SystemExit: 3", 0.25]


def test_a_sweep_says_that_it_waits_when_its_last_worker_leaves(runner, local_cluster, distributed):
    notices = []
    with local_cluster(n_workers=1, processes=False) as dask, distributed.Client(dask) as client:

        def add_a_worker(text):
            notices.append(text)
            dask.scale(1)

        finishing = cluster.run_on_cluster(runner, points(1, 2), client, add_a_worker)
        assert next(finishing)[1].record["value"] == 1 and not notices
        dask.scale(0)
        wait_for(lambda: not client.nthreads() and not dask.workers)
        assert [outcome.record["value"] for _, outcome in finishing] == [0.5]
    assert notices == ["The cluster has no workers: the sweep is waiting for one."]


def test_losing_the_scheduler_is_an_error(runner, local_cluster, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 2)
    with local_cluster(n_workers=0) as dask, pytest.raises(InputError, match="scheduler was lost"):
        run_sweep(runner, points(1), scheduler=dask.scheduler_address, notify=lambda _: dask.close())


def test_a_dask_cluster_needs_none_of_the_users_files(local_cluster, examples, tmp_path, monkeypatch):
    with local_cluster(n_workers=1, threads_per_worker=2) as dask:
        # The worker is a process that stays in the former folder, where these names lead nowhere.
        monkeypatch.chdir(tmp_path)
        shutil.copy(examples / "foundry.mps", "mine.mps")
        (tmp_path / "bad.mps").write_text("ROWS\n what\n")
        (tmp_path / "slow.toml").write_text("memory.bandwidth = 3.2")
        options = {"machine": "slow.toml", "spes": 2}
        result = sweep(
            ["mine.mps", "bad.mps"], precision="double,exact", **options, scheduler=dask.scheduler_address
        )
        with (
            pytest.raises(InputError, match=r"has version .* and this is 0\.0"),
            cluster.connected(dask.scheduler_address, Runner(print, ("cellsim",), "0.0")),
        ):
            pass
        assert any("attempt" in name for name in dask.scheduler.task_prefixes)
    expected = [solve("mine.mps", **options), solve("mine.mps", precision="exact")]
    assert list(map(essence, result.records[:2])) == [essence(each.to_dict()) for each in expected]
    assert [record["error"][:9] for record in result.failed] == ["bad.mps:2"] * 2
    assert result.timeline(result.records[0]).spans


def test_a_scheduler_that_does_not_answer_is_an_error(distributed, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            sweep("dense:4x8", out=tmp_path / "out", scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert os.listdir(tmp_path) == []
