"""However a sweep is stopped and wherever it runs, its results are those of plain solves."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time

import psutil
import pytest

from cellsim import InputError
from cellsim.experiments.sweeps import cluster
from cellsim.experiments.sweeps.points import Workload
from solvers import solve, sweep

OPTIONS = {"residency": "stream", "max_iterations": 12}
GRID = [(buffers, spes) for buffers in (1, 2, 3) for spes in (1, 2, 3, 4)]
COMMAND = [
    *(sys.executable, "-m", "cellsim", "sweep", "dense:32x64", "--spes", "1-4", "--buffers", "1,2,3"),
    *("--residency", "stream", "--max-iterations", "12", "--no-plots", "--out"),
]


def essence(record):
    return {key: value for key, value in record.items() if key not in ("host_seconds", "point", "point_id")}


def lines(folder):
    path = folder / "results.jsonl"
    return path.read_bytes().split(b"\n")[:-1] if path.exists() else []


def wait_for(condition, seconds=600):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def stopped_after(folder, count, stop):
    """Start the command, and stop it once it has so many results. None of its processes may stay."""
    command = [*COMMAND, folder, "--workers", "1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            wait_for(lambda: len(lines(folder)) >= count or process.poll() is not None)
            assert process.poll() is None, process.stderr.read()
            children = psutil.Process(process.pid).children(recursive=True)
            stop(process.pid)
            wait_for(lambda: all(map(ended, children)), 60)
            assert children
            return process.wait(60), process.stderr.read()
        finally:
            process.kill()


def test_a_sweep_that_is_interrupted_and_then_killed_resumes_to_the_same_results(tmp_path):
    unbroken = [solve("dense:32x64", buffers=b, spes=s, **OPTIONS).to_dict() for b, s in GRID]

    status, said = stopped_after(tmp_path, 2, lambda pid: os.killpg(pid, signal.SIGINT))
    first = lines(tmp_path)
    assert status == 130 and "run it again to go on" in said and "Traceback" not in said
    assert len((tmp_path / "results.csv").read_text().splitlines()) >= 2

    status, _ = stopped_after(tmp_path, len(first) + 2, lambda pid: os.kill(pid, signal.SIGKILL))
    *kept, last = lines(tmp_path)
    assert status == -signal.SIGKILL and kept[: len(first)] == first and len(kept) < len(GRID) - 1
    (tmp_path / "results.jsonl").write_bytes(b"\n".join([*kept, last[:100]]))

    done = subprocess.run([*COMMAND, tmp_path, "--workers", "2"], capture_output=True, text=True, check=True)
    assert f"already has {len(kept)} of the 12 points" in done.stderr
    assert lines(tmp_path)[: len(kept)] == kept  # with their host_seconds, so they were not run again
    assert [essence(json.loads(line)) for line in lines(tmp_path)] == list(map(essence, unbroken))


def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "from solvers import sweep\n"
        "print('started')\n"
        "print(*sweep('klee-minty:3', precision='exact').to_dataframe().objective_exact)\n"
    )
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("started\n125\n", "")
    assert os.listdir(tmp_path) == ["script.py"]


def test_a_dask_cluster_needs_none_of_the_users_files(examples, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed", reason="the extra `cluster` is not installed")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        worker_dashboard_address=None,
        local_directory=str(tmp_path / "dask"),
    ) as dask:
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
            cluster.connected(dask.scheduler_address, Workload(print, ("cellsim",), "0.0")),
        ):
            pass
        assert any("attempt" in name for name in dask.scheduler.task_prefixes)
    expected = [solve("mine.mps", **options), solve("mine.mps", precision="exact")]
    assert list(map(essence, result.records[:2])) == [essence(each.to_dict()) for each in expected]
    assert [record["error"][:9] for record in result.failed] == ["bad.mps:2"] * 2
    assert result.timeline(result.records[0]).spans


def test_a_scheduler_that_does_not_answer_is_an_error(tmp_path, monkeypatch):
    pytest.importorskip("distributed", reason="the extra `cluster` is not installed")
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            sweep("dense:4x8", out=tmp_path / "out", scheduler=f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert os.listdir(tmp_path) == []
