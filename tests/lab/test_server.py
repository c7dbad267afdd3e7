import json
import os
import re
import signal
import socket
import subprocess
import sys
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from cellsim.lab import limits, worker

JSON = {"Content-Type": "application/json"}


def ask(address, method, path, body=None, headers=()):
    connection = HTTPConnection(urlsplit(address).netloc, timeout=120)
    connection.request(method, path, body, dict(headers))
    response = connection.getresponse()
    response.connection = connection
    return response


def start(lab, subject, text="", **options):
    body = json.dumps({"subject": subject, "options": options, "text": text})
    return ask(lab.address, "POST", "/run?brief", body, JSON)


def run(lab, subject, text="", **options):
    """The lines of the answer, merged."""
    return {
        key: value for line in start(lab, subject, text, **options) for key, value in json.loads(line).items()
    }


def process_of(lab, troubled):
    return run(lab, troubled)["result"]["facts"]


def test_it_listens_on_the_loopback_address_only(lab):
    assert lab._socket.getsockname()[0] == "127.0.0.1"


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Host": "localhost:{port}", "Origin": "http://localhost:{port}"}, 200),
        ({"Host": "other.example:{port}"}, 403),
        ({"Host": "127.0.0.1:1"}, 403),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_a_foreign_host_or_origin_is_refused(lab, headers, status):
    headers = {name: value.format(port=urlsplit(lab.address).port) for name, value in headers.items()}
    assert ask(lab.address, "GET", "/", None, headers).status == status
    assert ask(lab.address, "POST", "/run", "{}", JSON | headers).status == status


def test_a_request_must_be_a_little_json(lab):
    assert ask(lab.address, "POST", "/run", "{}", {"Content-Type": "text/plain"}).status == 415
    assert ask(lab.address, "POST", "/run", "[" * 5000, JSON).status == 400
    assert ask(lab.address, "POST", "/run", None, JSON | {"Content-Length": str(1 << 30)}).status == 413
    assert ask(lab.address, "POST", "/run", iter([b" " * (limits.REQUEST_BYTES + 1)]), JSON).status == 413
    assert b"a request has a subject" in ask(lab.address, "POST", "/run", "[]", JSON).read()


def test_the_page_can_name_no_file(lab, troubled, examples, tmp_path):
    script = tmp_path / "mine.py"
    script.write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    for word in (str(examples / "foundry.mps"), f"{script}:mine", troubled.replace(":troubled", ":churn")):
        assert "the lab has no" in run(lab, word)["error"]
    assert not (tmp_path / "ran").exists()
    assert "must be one of" in run(lab, "triad", machine=str(script))["error"]
    assert "no control 'path'" in run(lab, troubled, path=str(script))["error"]
    for name in ("report", "basis", "parameters", "memory.size"):
        assert f"no control {name!r}" in run(lab, "example:foundry", **{name: "1"})["error"]
    assert ask(lab.address, "GET", "/../server.py").status == 404


@pytest.mark.parametrize(
    ("subject", "options", "cause"),
    [
        ("dense:9000x9000", {}, "up to 1,024 rows"),
        ("-", {"text": "x" * 20_000}, "at most 16,384 characters"),
        ("-", {"text": "Maximize\n x +\nSubject To\n <="}, "<stdin>"),
        ("matmul", {"size": "4096"}, "to 1024"),
        ("triad", {"size": str(1 << 26)}, "to 4194304"),
        ("triad", {"memory.bandwidth": "nan"}, "memory.bandwidth must be"),
        ("example:foundry", {"precision": "exact"}, "must be one of"),
    ],
)
def test_what_is_beyond_a_limit_never_reaches_the_worker(lab, monkeypatch, subject, options, cause):
    monkeypatch.delattr(worker.Worker, "run")
    assert cause in run(lab, subject, **options)["error"]


def test_the_controls_come_from_the_declarations(lab, troubled):
    controls = {each["name"]: each for each in run(lab, troubled, machine="ps3")["controls"]}
    assert controls["fate"]["choices"][:2] == ["finish", "fail"] and controls["chip.spes"]["value"] == 6
    answer = run(lab, "example:foundry", method="revised", spes="2")
    controls = {each["name"]: each for each in answer["controls"]}
    assert "--spes must be" in answer["error"] and controls["spes"]["most"] == 1 and "buffers" not in controls


def test_a_run_that_fails_or_is_cancelled_leaves_the_worker_warm(lab, troubled):
    process = process_of(lab, troubled)
    assert "KeyError" in run(lab, troubled, fate="fail")["error"]
    assert "limit of 1,000,000,000 cycles" in run(lab, troubled, fate="race_on")["error"]
    response = start(lab, troubled, fate="crawl")
    next(line for line in response if b"at cycle" in line)
    response.connection.close()
    assert process_of(lab, troubled) == process


def test_a_worker_that_dies_or_hangs_is_replaced(lab, troubled, monkeypatch):
    assert "exited with 7" in run(lab, troubled, fate="die")["error"]
    with monkeypatch.context() as patch:
        patch.setattr(limits, "SECONDS", 0.5)
        assert "limit of 0.5 seconds" in run(lab, troubled, fate="hang")["error"]
    assert process_of(lab, troubled)


def test_the_command_serves_until_it_is_interrupted():
    words = [sys.executable, "-m", "cellsim", "lab", "--port", "0", "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    default = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen(words, text=True, start_new_session=True, **pipes, **default) as server:
        try:
            address = re.search(r"http://\S+", server.stdout.readline())[0]
            assert b"cellsim lab" in ask(address, "GET", "/").read()
        finally:
            os.kill(server.pid, signal.SIGINT)
        assert (server.wait(60), server.stderr.read()) == (0, "")


def test_the_command_explains_a_port_in_use_and_a_missing_workload(cellsim):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        status, _, errors = cellsim("lab", "--port", taken.getsockname()[1], "--no-browser")
    assert status == 2 and "cannot listen on port" in errors
    status, _, errors = cellsim("lab", "absent.py:mine", "--no-browser")
    assert status == 2 and "no such file" in errors
