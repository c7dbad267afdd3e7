"""The lab's web server.

    GET  /, /FILE        the page and its files
    POST /run            a run, for the settings in the body
    POST /answer/LESSON  the answer of a lesson

A POST is answered by lines of JSON. Each has one key: `controls`, `command` or `progress`, and in the last
line `result` or `error`. The page cancels a run by closing its request.
"""

from __future__ import annotations

import asyncio
import json
import os
import socket
import threading
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.metadata import entry_points
from typing import Self

import uvicorn
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import Route

from cellsim.analysis.records import Record
from cellsim.errors import InputError, ProgramError
from cellsim.lab import limits
from cellsim.lab.assets import assets
from cellsim.lab.catalogue import Catalogue
from cellsim.lab.guard import ADDRESS, Guard
from cellsim.lab.jobs import Form, Settings
from cellsim.lab.lesson import Lesson
from cellsim.lab.worker import Ticket, Worker
from cellsim.lab.workloads import WorkloadCatalogue

USUAL_PORT = 8256
"""A bookmark of the lab works again only if the port is the same."""
_PROGRESS_SECONDS = 0.15
_RECORDS_KEPT = 8

Tell = Callable[[str, object], None]
"""Sends the page one line."""


def load_catalogues(workloads: Sequence[str] = ()) -> list[Catalogue]:
    """All that the page may run, with the user's own `workloads`."""
    return [WorkloadCatalogue(workloads), *(entry.load()() for entry in entry_points(group="cellsim.lab"))]


class Lab(uvicorn.Server):
    """The server, with its socket and its worker. It listens at once, and answers in `serve_page`."""

    def __init__(self, workloads: Sequence[str] = (), port: int | None = None) -> None:
        self._catalogues = load_catalogues(workloads)
        self._assets = assets(self._catalogues, workloads[0] if workloads else None)
        self._lessons = {lesson.name: lesson for each in self._catalogues for lesson in each.lessons}
        self._records: dict[str, Record] = {}
        """The last runs by their commands, so that a lesson's answer need not run them again."""
        self._socket = _listen(port)
        port = self._socket.getsockname()[1]
        self.address = f"http://{ADDRESS}:{port}/"
        self._worker = Worker()
        routes = [
            Route("/run", self._post_run, methods=["POST"]),
            Route("/answer/{lesson}", self._post_answer, methods=["POST"]),
            Route("/{name:path}", self._get_file),
        ]
        app = Guard(Starlette(routes=routes), port)
        super().__init__(uvicorn.Config(app, lifespan="off", ws="none", log_config=None, access_log=False))

    def serve_page(self) -> None:
        """Answer requests until Ctrl-C, or until `should_exit` is set."""
        try:
            self.run([self._socket])
        finally:
            self._worker.close()
            self._socket.close()

    @contextmanager
    def in_background(self) -> Iterator[Self]:
        """Answer requests in another thread during a `with` block, for a script that drives a browser."""
        thread = threading.Thread(target=self.serve_page)
        thread.start()
        try:
            yield self
        finally:
            self.should_exit = True
            thread.join()

    async def _get_file(self, request: Request) -> Response:
        if (asset := self._assets.get(request.path_params["name"])) is None:
            raise HTTPException(404)
        return Response(asset.text, media_type=asset.media_type)

    async def _post_run(self, request: Request) -> Response:
        sent = await _read_json(request)

        def work(tell: Tell, ticket: Ticket) -> str:
            form = Form(self._catalogues, Settings.from_json(sent))
            tell("controls", form.controls())
            tell("command", form.command())
            return self._run(form, ticket, replay="brief" not in request.query_params)[1]

        return StreamingResponse(self._lines(request, work), media_type="application/x-ndjson")

    async def _post_answer(self, request: Request) -> Response:
        await _read_json(request)
        if (lesson := self._lessons.get(request.path_params["lesson"])) is None:
            raise HTTPException(404)

        def work(tell: Tell, ticket: Ticket) -> str:
            records = []
            for form in lesson_forms(self._catalogues, lesson):
                records.append(self._records.get(form.command()) or self._run(form, ticket, replay=False)[0])
            return json.dumps(lesson.answer(*records))

        return StreamingResponse(self._lines(request, work), media_type="application/x-ndjson")

    def _run(self, form: Form, ticket: Ticket, replay: bool) -> tuple[Record, str]:
        finished = self._worker.run(form.job(replay), ticket)
        self._records = dict([*self._records.items(), (form.command(), finished.record)][-_RECORDS_KEPT:])
        return finished

    async def _lines(self, request: Request, work: Callable[[Tell, Ticket], str]) -> AsyncIterator[str]:
        """Do `work` in a thread, and give the lines of the response. It returns the result, as JSON."""
        ticket = Ticket()
        told: list[str] = []

        def last_line() -> str:
            try:
                return '{"result":' + work(lambda key, value: told.append(_line(key, value)), ticket) + "}\n"
            except (InputError, ProgramError) as error:
                return _line("error", str(error))

        task = asyncio.get_running_loop().run_in_executor(None, last_line)
        try:
            while not task.done():
                await asyncio.wait([task], timeout=_PROGRESS_SECONDS)
                while told:
                    yield told.pop(0)
                if self.should_exit or await request.is_disconnected():
                    return
                yield _line("progress", ticket.progress)
            for line in (*told, task.result()):
                yield line
        finally:
            ticket.cancelled.set()


def lesson_forms(catalogues: Sequence[Catalogue], lesson: Lesson) -> list[Form]:
    """The forms of a lesson's two runs."""
    both = lesson.options, {**lesson.options, **lesson.change}
    return [Form(catalogues, Settings(lesson.subject, options, lesson.text)) for options in both]


def _line(key: str, value: object) -> str:
    return json.dumps({key: value}) + "\n"


async def _read_json(request: Request) -> object:
    """A form of another site cannot send this media type, and a script there must first ask, in vain."""
    if request.headers.get("content-type", "").partition(";")[0].strip() != "application/json":
        raise HTTPException(415, "A request is JSON.")
    too_large = HTTPException(413, f"A request has at most {limits.REQUEST_BYTES:,} bytes.")
    if int(request.headers.get("content-length", 0)) > limits.REQUEST_BYTES:
        raise too_large
    body = b""
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > limits.REQUEST_BYTES:
                raise too_large
        return json.loads(body)
    except (ValueError, RecursionError, ClientDisconnect):
        raise HTTPException(400, "The request is not JSON.") from None


def _listen(port: int | None) -> socket.socket:
    """Without a `port`, take the usual one if that is free, and else any."""
    try:
        return socket.create_server((ADDRESS, USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None:
            return _listen(0)
        cause = os.strerror(error.errno or 0)
        raise InputError(f"cannot listen on port {port}: {cause}; --port 0 takes any that is free") from None
