"""However a sweep is stopped, its results are those of plain solves."""

import json
import os
import signal
import subprocess
import sys
import time

import psutil

from solvers import solve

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
    with subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as process:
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

    status, said = stopped_after(tmp_path, len(first) + 2, lambda pid: os.kill(pid, signal.SIGKILL))
    *kept, last = lines(tmp_path)
    assert status == -signal.SIGKILL and kept[: len(first)] == first and len(kept) < len(GRID) - 1
    assert "Warning" not in said and "Traceback" not in said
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
