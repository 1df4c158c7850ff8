"""Takes a film or another recording for a bench, and has a child process read it."""

import asyncio
import contextlib
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from aiohttp import web

import penduwatch
from penduwatch.daemon.service import Service
from penduwatch.errors import InputError
from penduwatch.recordings.options import ReadOptions
from penduwatch.web.guard import Guard, Refusal

MAX_UPLOAD_BYTES = 500 * 2**20
UPLOAD_SECONDS, STALL_SECONDS, READING_SECONDS = 600, 30, 900
# Uploads in all, of which each bench has one, and how many of them are read at once.
MAX_UPLOADS, MAX_READERS = 40, 2
# Against a bench's rate, an upload counts as so many bytes, whatever its size.
UPLOAD_COST = 20_000
CROSSINGS_PER_MESSAGE = 2000
FOLDER = "uploads"
_CHILD = (
    "import runpy, sys; sys.path.append(sys.argv[1]); "
    "runpy.run_module('penduwatch.recordings.child', run_name='__main__')"
)

Json = dict[str, Any]


class Uploads:
    """The uploads under way. Their files are in the state directory, and never outlast them."""

    def __init__(self, service: Service, guard: Guard) -> None:
        self._service = service
        self._guard = guard
        self._folder = service.settings.state_directory / FOLDER
        self._readers = asyncio.Semaphore(MAX_READERS)
        # By bench: the share that has been read, or None until its turn comes.
        self._progress: dict[str, float | None] = {}
        shutil.rmtree(self._folder, ignore_errors=True)  # What a killed daemon has left.

    def routes(self) -> list[web.RouteDef]:
        """Returns the route that takes a recording, and the one that tells how far it is."""
        path = "/api/pendulums/{name}/recordings"
        return [web.post(path, self._post), web.get(path, self._get)]

    async def _get(self, request: web.Request) -> web.Response:
        name = self._guard.pendulum_name(request)
        return web.json_response({"progress": self._progress.get(name)})

    async def _post(self, request: web.Request) -> web.Response:
        service = self._service
        limits = self._guard.authorize(request, request.match_info["name"])
        name = self._guard.pendulum_name(request)
        if service.pendulums[name].source.clock == "arrival":
            raise Refusal(409, 'This bench has clock = "arrival", and would ignore the times.')
        query: Json = dict(request.query)
        options = ReadOptions(**query).model_dump(exclude_none=True)
        self._guard.charge(request, limits, UPLOAD_COST)
        generation = self._guard.generation(name)
        settings = service.pendulums[name].settings.model_dump(exclude={"time_unit"})
        command = service.workers[name].latest_command
        settings["length"] = command.length_m or settings["length"]

        with self._place_for(name) as path:
            await self._receive(request, path)
            async with self._readers:
                job = {"path": str(path), "options": options, "settings": settings}
                found = await _read_in_child(job, lambda share: self._note_progress(name, share))
        self._guard.pendulum_name(request)
        if self._guard.generation(name) != generation:
            raise Refusal(410, "The bench was reset or deleted meanwhile.")
        told = {"length_m": command.length_m, "angle_deg": command.angle_deg}
        crossings = [told | crossing for crossing in found.pop("crossings")]
        outcome = await self._store(name, crossings)
        return web.json_response({"outcome": outcome, "crossings": len(crossings), **found})

    def _note_progress(self, name: str, share: float) -> None:
        if name in self._progress:
            self._progress[name] = share

    @contextlib.contextmanager
    def _place_for(self, name: str) -> Iterator[Path]:
        if name in self._progress or len(self._progress) >= MAX_UPLOADS:
            whose = "this bench" if name in self._progress else "other benches"
            raise Refusal(429, f"Wait for the upload of {whose}.", {"Retry-After": "5"})
        self._progress[name] = None
        try:
            self._folder.mkdir(exist_ok=True)
            with tempfile.TemporaryDirectory(dir=self._folder, ignore_cleanup_errors=True) as own:
                yield Path(own, "recording")
        except OSError as error:
            raise Refusal(507, f"The daemon cannot keep the file: {error.strerror}.") from None
        finally:
            del self._progress[name]

    async def _receive(self, request: web.Request, path: Path) -> None:
        too_large = Refusal(413, f"An upload may have {MAX_UPLOAD_BYTES >> 20} MB. Cut it shorter.")
        if (request.content_length or 0) > MAX_UPLOAD_BYTES:
            raise too_large
        reserve = self._service.settings.disk_reserve * 10**6
        try:
            async with asyncio.timeout(UPLOAD_SECONDS):
                with path.open("wb") as file:
                    while chunk := await asyncio.wait_for(request.content.readany(), STALL_SECONDS):
                        if file.tell() + len(chunk) > MAX_UPLOAD_BYTES:
                            raise too_large
                        # The journal needs the disk more.
                        if shutil.disk_usage(self._folder).free < reserve + len(chunk):
                            raise Refusal(507, "The daemon's disk has no room for the file.")
                        await asyncio.to_thread(file.write, chunk)
        except (TimeoutError, ConnectionError):
            raise Refusal(408, "The file did not come in time. Try again.") from None

    async def _store(self, name: str, crossings: list[Json]) -> str:
        """Returns "accepted", or "duplicate" if the pendulum had them all."""
        outcomes = set()
        for start in range(0, len(crossings), CROSSINGS_PER_MESSAGE):
            payload = json.dumps(crossings[start : start + CROSSINGS_PER_MESSAGE]).encode()
            result = await self._service.post(name, "crossing", payload)
            if not result or result.outcome == "rejected":
                raise InputError(result.reason if result else "It belongs to another daemon.")
            outcomes.add(result.outcome)
        return "accepted" if "accepted" in outcomes else "duplicate"


async def _read_in_child(job: Json, on_progress: Callable[[float], None]) -> Json:
    """Returns the child's answer. Raises InputError for a file that it could not read."""
    loop = asyncio.get_running_loop()
    scratch = str(Path(job["path"]).parent)
    # asyncio cannot start a process on the loop that Windows needs for MQTT.
    child = subprocess.Popen(
        [sys.executable, "-P", "-c", _CHILD, Path(penduwatch.__file__).parent.parent],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env={key: value for key, value in os.environ.items() if not key.startswith("PENDUWATCH_")}
        | {"TMPDIR": scratch},
    )

    def converse() -> Json:
        assert child.stdin and child.stdout
        with child, contextlib.suppress(OSError, ValueError):
            child.stdin.write(json.dumps(job).encode() + b"\n")
            child.stdin.flush()
            for line in child.stdout:
                answer: Json = json.loads(line)
                if "progress" not in answer:
                    return answer
                loop.call_soon_threadsafe(on_progress, answer["progress"])
        return {"error": "It is damaged, or needs more memory than an upload may have."}

    try:
        answer = await asyncio.wait_for(asyncio.to_thread(converse), READING_SECONDS)
    except TimeoutError:
        answer = {"error": f"It could not be read in {READING_SECONDS // 60} minutes."}
    finally:
        child.kill()
    if "error" in answer:
        raise InputError(answer["error"])
    return answer
