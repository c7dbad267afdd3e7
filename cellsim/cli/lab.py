"""`cellsim lab`."""

from __future__ import annotations

import threading
import webbrowser
from contextlib import suppress
from typing import Annotated

import typer


def lab(
    workloads: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[WORKLOAD]...", help="Workloads of your own, such as FILE.py:NAME, for the menu."
        ),
    ] = None,
    port: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=0, max=65535, help="The port; 0 takes any. Default: 8256, if it is free."
        ),
    ] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Open a page on which you change the chip, and watch it run."""
    from cellsim.lab.server import Lab  # This import is slow, and `--help` does not need it.

    server = Lab(workloads or (), port)
    with suppress(KeyboardInterrupt):
        print(f"The lab is at {server.address} until you press Ctrl-C.", flush=True)
        if not no_browser:  # Some browsers keep their caller waiting until they are closed.
            threading.Thread(target=webbrowser.open, args=(server.address,), daemon=True).start()
        server.serve_page()


lab.examples = ("cellsim lab", "cellsim lab mine.py:saxpy --port 9000")  # type: ignore[attr-defined]
