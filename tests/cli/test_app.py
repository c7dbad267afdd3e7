"""What holds for every command: its help, and standard streams that are full, closed or no longer read."""

import os
import signal
import subprocess
import sys

import pytest

COMMANDS = [
    "solve",
    "convert",
    "reproduce",
    "tune",
    "sweep",
    "plot",
    "compare",
    "machine",
    "kernel",
    "validate",
]
SOLVE = "solve example:foundry --precision exact --log --solution p.csv"

needs_full_device = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no /dev/full")


@pytest.fixture
def shell(tmp_path):
    """Runs `python ARGUMENTS` with the shell's redirections, and gives its status, output and errors."""

    def run(arguments, stdout=subprocess.PIPE):
        command = ["sh", "-c", f'"$0" {arguments}', sys.executable]
        done = subprocess.run(command, cwd=tmp_path, stdout=stdout, stderr=subprocess.PIPE, text=True)
        return done.returncode, done.stdout, done.stderr

    return run


@pytest.fixture
def unread_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


@pytest.mark.parametrize("command", ["", *COMMANDS, "bench", "bench atomic"])
def test_help_shows_no_type_beside_a_switch(cellsim, command):
    status, output, _ = cellsim(*command.split(), "--help")
    assert status == 0 and "--help" in output
    assert "<bool" not in output and "BOOLEAN" not in output


@needs_full_device
@pytest.mark.parametrize("words", ["--version", "machine --help", "machine --json", SOLVE])
def test_a_full_device_gives_one_line_and_the_files_are_written(shell, tmp_path, words):
    message = "cellsim: cannot write to standard output: No space left on device\n"
    assert shell(f"-m cellsim {words} >/dev/full") == (2, "", message)
    assert (tmp_path / "p.csv").exists() == (words == SOLVE)


@pytest.mark.parametrize(
    "redirection", ["2>&-", "<&- >&- 2>&-", pytest.param("2>/dev/full", marks=needs_full_device)]
)
def test_a_command_does_its_work_without_its_streams(shell, tmp_path, redirection):
    status, output, _ = shell(f"-m cellsim {SOLVE} --json {redirection}")
    assert status == 0 and "returns" in (tmp_path / "p.csv").read_text()
    assert output.count("\n") == (0 if " >&-" in redirection else 1)


def test_an_error_keeps_its_status_and_stays_off_standard_output_when_standard_error_is_closed(shell):
    assert shell("-m cellsim machine --machine none 2>&-") == (2, "", "")


def test_the_files_are_written_when_the_reader_of_a_pipe_has_gone(shell, tmp_path, unread_pipe):
    assert shell(f"-u -m cellsim {SOLVE}", unread_pipe) == (0, None, "")
    assert "returns" in (tmp_path / "p.csv").read_text()


@pytest.mark.parametrize(("say", "redirection"), [("print", ""), ("notice", "2>&1")])
def test_work_that_only_prints_stops_when_its_reader_has_gone(shell, tmp_path, unread_pipe, say, redirection):
    (tmp_path / "endless.py").write_text(
        "from cellsim.cli.output import guarded_streams, notice, stop_if_output_is_lost\n"
        "with guarded_streams():\n"
        "    for line in range(100_000):\n"
        f"        {say}('a line')\n"
        "        stop_if_output_is_lost()\n"
    )
    assert shell(f"endless.py {redirection}", unread_pipe) == (1, None, "")


def test_an_output_file_that_is_an_unread_pipe_does_not_stop_the_other_files(shell, tmp_path, unread_pipe):
    (tmp_path / "pipe.csv").symlink_to("/dev/stdout")
    words = "solve example:foundry --precision exact --json --solution pipe.csv --write-basis p.bas"
    assert shell(f"-m cellsim {words}", unread_pipe) == (0, None, "")
    assert "ENDATA" in (tmp_path / "p.bas").read_text()


INTERRUPTED = """
import signal
from cellsim.chip import Chip

def interrupted(chip: Chip):
    async def main(ppe):
        await (ppe.join(), signal.raise_signal(signal.SIGINT))[0]

    return chip.run(main)
"""


def test_ctrl_c_between_a_call_and_its_await_is_not_taken_for_a_forgotten_await(tmp_path):
    (tmp_path / "example.py").write_text(INTERRUPTED)
    done = subprocess.run(
        [sys.executable, "-m", "cellsim", "run", f"{tmp_path / 'example.py'}:interrupted"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    )
    assert done.returncode == 130 and "await" not in done.stderr
